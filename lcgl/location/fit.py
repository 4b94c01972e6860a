"""The draws of a mixture, and the tables and scores that follow from them."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from lcgl.checks.checked import CheckedFit
from lcgl.checks.predictive import Replication
from lcgl.data.study import Study
from lcgl.display.views import Block, Table, View
from lcgl.errors import require_count
from lcgl.location.chains.tracking import take_mean_scores
from lcgl.location.posterior import summaries
from lcgl.location.posterior.redraw import Redrawer, enumerating_redrawer
from lcgl.location.posterior.replicates import replicate_tables
from lcgl.location.posterior.scores import MainEffects
from lcgl.location.sampler import MixtureSampler
from lcgl.location.specification.estimability import MAX_REJECTION_RATE
from lcgl.location.specification.observations import Completion
from lcgl.location.variables import Values
from lcgl.mcmc.draws import join_draws, labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.imputation import Imputation, ImputingFit, Tables
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.compiled import Floats
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Section

if TYPE_CHECKING:
    from lcgl.location.mixture import LocationMixture

type Position = tuple[int, int]
"""A chain, and a draw of it."""

_TABLES_AVERAGED = 400
_COMPLETING = 1  # a random stream under the fit's seed; sampling has 0
_LONGEST_RUN, _LONGEST_WITH_TWO_CLASSES = 4, 16


class MixtureFit(ImputingFit["LocationMixture"], CheckedFit["LocationMixture"], kind="mixture_fit"):
    """What `LocationMixture.fit` returns.

    Attributes
    ----------
    mixture : LocationMixture
        The model that was sampled.
    idata : xarray.DataTree
        The parameters, and summaries of the imputations that do not depend on class labels.
    thin, tune : int
        Sweeps for each draw, and the warm-up draws that were dropped.
    """

    _model_key = "mixture"

    def __init__(
        self,
        mixture: "LocationMixture",
        idata: xr.DataTree,
        thin: int,
        tune: int,
        seed: int,
        mean_scores: Floats | None = None,
    ) -> None:
        super().__init__(mixture, idata, thin, tune, seed)
        self.mixture, self._mean_scores = mixture, mean_scores

    @classmethod
    def sample(
        cls, mixture: "LocationMixture", schedule: Schedule, seed: int, track_scores: bool
    ) -> Self:
        """For `LocationMixture.fit`."""
        idata = _sampler(mixture, track_scores).run(schedule, seed)
        return cls(mixture, idata, schedule.thin, schedule.tune, seed, take_mean_scores(idata))

    @property
    def study(self) -> Study:
        return self.mixture.study

    @property
    def notes(self) -> tuple[str, ...]:
        return self.mixture.notes

    def imputations(self, m: int = 20) -> list[pd.DataFrame]:
        """Return `m` completed tables, from draws spread evenly over the chains.

        They keep the study's index, names, dtypes, scale and observed cells. The outcome's gaps
        stay gaps. The same fit always gives the same tables.
        """
        return [self.study.complete(values) for values in self.iter_completed(m)]

    def iter_completed(self, m: int = 20) -> Iterator[Floats]:
        """Yield the covariates of `imputations` one table at a time, coded as `study.values`."""
        return self._completed_at(self._positions(m))

    def propensity(self) -> pd.Series:
        """Each unit's main-effects logistic score, averaged over imputations.

        The average is over every sweep if the fit tracked scores, and else over 400 tables.
        """
        if self._mean_scores is None:
            m = _TABLES_AVERAGED if np.isnan(self.study.values).any() else 1
            scores = MainEffects(self.study).mean_score(self.iter_completed(m))
        else:
            scores = self._mean_scores
        return pd.Series(scores, self.study.table.index, name="propensity")

    def treated_like(self) -> pd.Series:
        """Each unit's probability of coming from the treated units' distribution.

        In the paper's model this is the probability of the shared class. With more classes, one
        that is rarer among treated units than among controls counts in that proportion.
        """
        positions, total = self._positions(_TABLES_AVERAGED), np.zeros(self.study.n)
        for position, (drawn, redrawer, _) in zip(positions, self._redraw(positions), strict=True):
            total += redrawer.variables.likeness(self._parameters(position))[drawn.classes]
        probabilities = np.where(
            self.mixture.sampler.structure.treated, 1.0, total / len(positions)
        )
        return pd.Series(probabilities, self.study.table.index, name="treated_like")

    def log_likelihood(self) -> xr.DataTree:
        """Add each unit's observed-data log likelihood to `idata`, and return that for `az.loo`.

        Classes and gaps are summed or integrated out. Compare only models that agree in their
        covariates, transforms, `use_outcome` and `keep_shapes`, as those decide what is modelled.
        """

        def pointwise() -> Floats:
            sampler = self.mixture.sampler
            redrawer = enumerating_redrawer(sampler.structure, sampler.prior)
            logs = np.empty((self.chains, self.draws, self.study.n))
            for chain, draw in np.ndindex(logs.shape[:2]):
                redrawer.set_parameters(self._parameters((chain, draw)))
                logs[chain, draw] = redrawer.log_likelihood()
            return logs

        return self._add_log_likelihood("observed", "unit", range(self.study.n), pointwise)

    def _run_on(self, schedule: Schedule, random_seed: Seed) -> Self:
        sampler = _sampler(self.mixture, self._mean_scores is not None)
        later = sampler.run_on(self.idata, schedule, self._seed, random_seed)
        if (scores := take_mean_scores(later)) is not None:
            lengths = [self.draws, schedule.draws]
            scores = np.average([self._mean_scores, scores], axis=0, weights=lengths)
        idata = join_draws(self.idata, later)
        return type(self)(self.mixture, idata, self.thin, self.tune, self._seed, scores)

    def _imputation_(self) -> Imputation:
        mixture, study, settings = self.mixture, self.study, self.mixture.settings

        def tables_for(other: Study) -> Tables:
            mixture._require_study_(other)
            return self.iter_completed

        def fit_to_values(values: Floats, **sampling: Any) -> "MixtureFit":
            other = copy.copy(study)
            other.values = values
            return mixture.with_study(other).fit(**sampling)

        is_cheap = settings.shared_classes + settings.outside_classes <= 2
        return Imputation(
            description=summaries.description(settings),
            citation="Mitra and Reiter 2011",
            ignores_outcome=not settings.use_outcome,
            columns=study.columns,
            values=study.values,
            tables_for=tables_for,
            fit_to_values=fit_to_values,
            model_for=partial(type(mixture), **asdict(settings)),
            longest_run=_LONGEST_WITH_TWO_CLASSES if is_cheap else _LONGEST_RUN,
        )

    def _replication_(self) -> Replication:
        study, modelled = self.study, self.mixture.representation.columns
        groups = np.full(study.n, "all")
        if study.is_treated is not None:
            groups = np.where(study.is_treated, "treated", "control")
        advice = (
            "For means and shapes, try more classes, or a transform or bins in the Study; for "
            "counts, an interaction in cells=."
        )
        if study.is_treated is not None and not self.mixture.settings.use_treatment:
            advice += " With use_treatment=True the arms may differ within a class."
        values = np.column_stack([each.values for each in modelled])
        return Replication([x.column for x in modelled], values, groups, self._replicated, advice)

    def _positions(self, m: int) -> list[Position]:
        """The i-th is from chain i % chains; within a chain they lie as far apart as they can."""
        require_count("m", m)
        each = -(-m // self.chains)
        return [
            (i % self.chains, ((i // self.chains + 1) * self.draws - 1) // each) for i in range(m)
        ]

    @cached_property
    def _draws_by_name(self) -> Values:
        return {str(name): each.values for name, each in self.idata["posterior"].data_vars.items()}

    def _parameters(self, position: Position) -> Values:
        return {name: draws[position] for name, draws in self._draws_by_name.items()}

    def _redraw(
        self, positions: Sequence[Position]
    ) -> Iterator[tuple[Completion, Redrawer, np.random.Generator]]:
        redrawer = Redrawer(self.mixture.sampler.structure, self.mixture.sampler.prior)
        for i, position in enumerate(positions):
            rng = np.random.default_rng([self._seed, _COMPLETING, i, *position])
            redrawer.set_parameters(self._parameters(position))
            yield redrawer.completion(rng), redrawer, rng

    def _completed_at(self, positions: Sequence[Position]) -> Iterator[Floats]:
        representation = self.mixture.representation
        for completion, redrawer, rng in self._redraw(positions):
            redraws = (
                redrawer.each_cell_again(completion, rng) if representation.keep_shapes else None
            )
            yield representation.restore(completion, redraws, rng)

    def _replicated(self, count: int, random_seed: Seed) -> Iterator[Floats]:
        """Whole new tables of the modelled columns, restored as imputations are."""
        representation, positions = self.mixture.representation, self._positions(count)
        seed = int(np.random.default_rng(random_seed).integers(2**62))
        posterior = self.idata["posterior"].to_dataset()
        tables = replicate_tables(self.mixture.sampler, posterior, positions, seed)
        for table, (completion, redrawer, rng) in zip(tables, self._redraw(positions), strict=True):
            redraws = (
                redrawer.each_cell_again(completion, rng) if representation.keep_shapes else None
            )
            yield representation.restore(table, redraws, rng, gaps_only=False)

    def _monitor(self) -> Monitor:
        posterior, likelihood = self.idata["posterior"].to_dataset(), "log likelihood"
        quantities = {likelihood: self.idata["sample_stats"]["total_log_likelihood"].to_numpy()}
        for name in ("treated_like_share", "imputed_means"):
            if name in posterior:
                quantities |= labelled(posterior[name])
        # Many classes can describe one table in several ways that impute alike.
        many = self.mixture.sampler.structure.classes > 2 and "imputed_means" in posterior
        rate, column = summaries.worst_rejections(
            self.idata, self.thin, self.mixture.sampler.structure
        )
        rejected = (
            f"Up to {rate:.0%} of a chain's class assignments were rejected, for leaving "
            f"{column!r} inestimable. prior='conjugate' rejects none."
        )
        return Monitor(
            quantities,
            informative=[likelihood, "treated_like_share"] if many else [],
            problems=[rejected] if rate > MAX_REJECTION_RATE else [],
            remarks=[rejected] if 0.01 <= rate <= MAX_REJECTION_RATE else [],
            modes_cure="See whether the effect differs by chain, or try other numbers of classes.",
        )

    def _view_(self) -> View:
        run = f"{self.chains} chain(s) of {self.draws:,} draws, {self.thin:,} sweep(s) each"
        facts = summaries.facts(self.mixture.representation, self.mixture.settings)
        blocks: list[Block] = [facts | {"Draws": run}, *self.notes]
        if "imputed_means" in self.idata["posterior"]:
            means = self.idata["posterior"]["imputed_means"]
            summary = {"mean": means.mean(["chain", "draw"]), "sd": means.std(["chain", "draw"])}
            frame = pd.DataFrame({name: each.to_series() for name, each in summary.items()})
            blocks.append(Table("Imputed values: their mean, or share at a level", frame))
        return View("Mixture fit", [*blocks, *self._convergence_blocks()])

    def _incomplete_(self) -> IncompleteTable:
        return IncompleteTable.of(self.study, self.iter_completed)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections  # matplotlib is slow to import

        view, diagnostics = super()._sections_()
        return [view, sections.missing_values(self._incomplete_()), diagnostics]

    def _state_(self) -> dict[str, Any]:
        return super()._state_() | {"mean_scores": self._mean_scores}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        keys = ("mixture", "idata", "thin", "tune", "seed", "mean_scores")
        return cls(*(state[key] for key in keys))


def _sampler(mixture: "LocationMixture", track_scores: bool) -> MixtureSampler:
    if not track_scores:
        return mixture.sampler
    return mixture.sampler.tracking(MainEffects(mixture.study).for_tracking(mixture.representation))
