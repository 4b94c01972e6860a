"""The public face of two-level stochastic search variable selection."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.data.encoding import Declared, Names, Orders, as_pandas, require_table
from lcgl.data.notes import Notes
from lcgl.display.views import Block, Caution, Table, View
from lcgl.errors import DataError, require_choice
from lcgl.mcmc.model import GibbsModel
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.ssvs.fit import SelectionFit
from lcgl.ssvs.posterior.summaries import facts
from lcgl.ssvs.sampler import SelectionSampler
from lcgl.ssvs.specification import specify
from lcgl.ssvs.specification.screening import screen
from lcgl.ssvs.specification.structure import Structure

# A sweep costs in proportion to the table's cells, and the default lengths allow for that.
_CELLS_A_DRAW = 20_000
_MOST_THIN = 5
_LARGE_TABLE = 200_000


class TwoLevelSSVS(GibbsModel, kind="two_level_ssvs"):
    """Variable selection in a normal or probit regression whose predictors have gaps.

    The response's coefficients have a point mass at 0 and a Cauchy slab. The predictors follow a
    sequence of normal and probit regressions with a selection of their own, from which their gaps
    are drawn inside the sampler. Values are assumed missing at random. No row is dropped.

    Parameters
    ----------
    table : pandas.DataFrame
    response : str
        A continuous, binary or ordinal column.
    predictors : list of str, optional
        By default every other column.
    levels : {2, 1}
        With 1, every term is kept in the predictors' regressions.
    always : list of str, optional
        Predictors that are in every model.
    prior_inclusion : float or dict, optional
        The prior probability that a predictor is in, for all or by name. The default is 0.5.
    beta_binomial : (float, float), optional
        In place of `prior_inclusion`: the shapes of a beta prior on a common inclusion rate.
        ``(1, 1)`` makes every model size equally likely, which corrects for multiplicity.
    prior_edge : float
        The prior probability that one predictor is in another's regression.
    slab_scale : float
        The Cauchy scale of an effect of one standard deviation, or of one level against another,
        in standard deviations of a continuous response or on the probit scale.
    order : list of str, optional
        The sequence in which predictors are modelled. Those not named follow in their own order.
    categorical, continuous : list of str, optional
        Override the inferred kind of a predictor or of the response.
    ordinal : list of str or dict, optional
        Ordered columns, or their levels from lowest to highest by name. An ordinal predictor has
        one coefficient, for each step up; a nominal one has a coefficient for each level but the
        first, and one indicator for them all.
    positive : optional
        The level of a binary response that counts as 1. By default the later one.

    Attributes
    ----------
    table : pandas.DataFrame
        The columns in use.
    notes : tuple of str
        What was recoded, or is doubtful.

    Examples
    --------
    >>> selection = lcgl.TwoLevelSSVS(table, response="y").fit(random_seed=1)  # doctest: +SKIP
    >>> selection.inclusion  # doctest: +SKIP
    """

    sampler: SelectionSampler

    def __init__(
        self,
        table: pd.DataFrame,
        response: str,
        predictors: Names = None,
        *,
        levels: int = 2,
        always: Names = None,
        prior_inclusion: float | Mapping[str, float] | None = None,
        beta_binomial: tuple[float, float] | None = None,
        prior_edge: float = 0.5,
        slab_scale: float = 1.0,
        order: Names = None,
        categorical: Names = None,
        continuous: Names = None,
        ordinal: Orders = None,
        positive: Any = None,
    ) -> None:
        require_table(table := as_pandas(table))
        require_choice("levels", levels, (1, 2))
        if prior_inclusion is not None and beta_binomial is not None:
            raise DataError("Give prior_inclusion or beta_binomial, not both.")
        prior = specify.read_prior(slab_scale, beta_binomial)
        prior_edge = specify.probability("prior_edge", prior_edge)
        table, notes = table.rename(columns=str), Notes()
        declared = Declared(categorical, continuous, ordinal)
        columns, values = specify.read_columns(
            table, str(response), predictors, declared, positive, notes
        )
        names = [column.name for column in columns]
        sequence = specify.read_order(names[:-1], order)
        inclusion = specify.read_inclusion(names[:-1], prior_inclusion, always)
        screen(columns, values, notes)
        edges = prior_edge if levels == 2 else 1.0
        self.table = table.loc[:, table.columns.isin(names)]
        self.notes = tuple(notes)
        self.sampler = SelectionSampler(
            Structure(columns, values, sequence, inclusion, edges, prior, values)
        )

    @property
    def response(self) -> str:
        """The name of the response."""
        return self.sampler.structure.response.name

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the predictors."""
        return tuple(column.name for column in self.sampler.structure.predictors)

    @property
    def levels(self) -> int:
        """2 if the predictors' regressions have a selection of their own, else 1."""
        return 1 if self.sampler.structure.edge_inclusion == 1 else 2

    def fit(
        self,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        *,
        cores: int | None = None,
        thin: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> SelectionFit:
        """Sample the posterior, with each chain started from a different random model.

        Parameters
        ----------
        draws, tune
            Draws kept from each chain, and draws discarded before them. By default 1,000 and 250,
            or half of each for a table of over 200,000 cells.
        chains, cores
            The result does not depend on `cores`, which is by default all of them.
        thin
            Sweeps for each draw. By default from 5 for a small table to 1 for a large one.
        random_seed : int or numpy.random.Generator, optional
        progressbar
            Whether to show progress, on standard error.
        mp_ctx : {"fork", "forkserver", "spawn"}, optional
            How worker processes start.
        """
        cells = len(self.table) * len(self.sampler.structure.nodes.node_of)
        length = 500 if cells > _LARGE_TABLE else 1000
        draws, tune = length if draws is None else draws, length // 4 if tune is None else tune
        if thin is None:
            thin = int(np.clip(_CELLS_A_DRAW // cells, 1, _MOST_THIN))
        schedule = Schedule(draws, tune, chains, cores, thin, progressbar, mp_ctx)
        seed = self.sampler.new_seed(random_seed)
        return SelectionFit(self, self.sampler.run(schedule, seed), thin, tune, seed)

    def _view_(self) -> View:
        structure = self.sampler.structure
        described = pd.DataFrame(
            {
                "kind": [column.kind for column in structure.predictors],
                "missing": np.isnan(structure.values[:, :-1]).sum(axis=0),
                "always in": np.where(structure.inclusion == 1, "yes", ""),
            },
            index=list(self.predictors),
        )
        blocks: list[Block] = [facts(structure), Table("Predictors", described)]
        return View("Two-level SSVS", [*blocks, *map(Caution, self.notes)])

    def _state_(self) -> dict[str, Any]:
        self._warn_of_unsaved_terms()
        structure = self.sampler.structure.to_state()
        return {"table": self.table, "notes": self.notes, "problem": structure}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        self = object.__new__(cls)
        self.table, self.notes = state["table"], tuple(state["notes"])
        self.sampler = SelectionSampler(Structure.from_state(state["problem"]))
        return self
