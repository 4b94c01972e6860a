"""The draws of a mixture whose categories follow a log-linear model of cells."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.data.columns import Column
from lcgl.data.new_rows import NewRows
from lcgl.location.chains.tracking import take_mean_scores
from lcgl.location.fit import COMPLETING, TABLES_AVERAGED, MixtureFit, Position
from lcgl.location.posterior import summaries
from lcgl.location.posterior.new_rows import NewRowDrawer
from lcgl.location.posterior.redraw import Redrawer, enumerating_redrawer
from lcgl.location.posterior.replicates import replicate_tables
from lcgl.location.posterior.scores import MainEffects
from lcgl.location.sampler import MixtureSampler
from lcgl.location.specification.estimability import MAX_REJECTION_RATE
from lcgl.location.specification.observations import Completion
from lcgl.mcmc.draws import join_draws, labelled
from lcgl.mcmc.fit import Monitor
from lcgl.mcmc.schedule import Schedule, Seed
from lcgl.numerics.compiled import Floats

if TYPE_CHECKING:
    from lcgl.location.mixture import LocationMixture

_LONGEST_RUN, _LONGEST_WITH_TWO_CLASSES = 4, 16


class CellFit(MixtureFit, kind="mixture_fit"):
    """It keeps parameters only, and draws its imputations again from them and its seed."""

    _advice = (
        "For means and shapes, try more classes, or a transform or bins in the Study; for "
        "counts, an interaction in cells=."
    )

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
        self._mean_scores = mean_scores

    @classmethod
    def sample(
        cls, mixture: "LocationMixture", schedule: Schedule, seed: int, track_scores: bool
    ) -> Self:
        """For `LocationMixture.fit`."""
        idata = _sampler(mixture, track_scores).run(schedule, seed)
        return cls(mixture, idata, schedule.thin, schedule.tune, seed, take_mean_scores(idata))

    def _scores(self) -> Floats:
        return super()._scores() if self._mean_scores is None else self._mean_scores

    def _likeness(self) -> Floats:
        positions, total = self._positions(TABLES_AVERAGED), np.zeros(self.study.n)
        for position, (drawn, redrawer, _) in zip(positions, self._redraw(positions), strict=True):
            total += redrawer.variables.likeness(self._parameters(position))[drawn.classes]
        return total / len(positions)

    def _pointwise(self) -> Floats:
        sampler = self.mixture.sampler
        redrawer = enumerating_redrawer(sampler.structure, sampler.prior)
        logs = np.empty((self.chains, self.draws, self.study.n))
        for chain, draw in np.ndindex(logs.shape[:2]):
            redrawer.set_parameters(self._parameters((chain, draw)))
            logs[chain, draw] = redrawer.log_likelihood()
        return logs

    def _run_on(self, schedule: Schedule, random_seed: Seed) -> Self:
        sampler = _sampler(self.mixture, self._mean_scores is not None)
        later = sampler.run_on(self.idata, schedule, self._seed, random_seed)
        if (scores := take_mean_scores(later)) is not None:
            lengths = [self.draws, schedule.draws]
            scores = np.average([self._mean_scores, scores], axis=0, weights=lengths)
        idata = join_draws(self.idata, later)
        return type(self)(self.mixture, idata, self.thin, self.tune, self._seed, scores)

    def _facts(self) -> dict[str, str]:
        return summaries.facts(self.mixture.representation, self.mixture.settings)

    def _description(self) -> str:
        return summaries.description(self.mixture.settings)

    def _longest_run(self) -> int:
        is_cheap = self.mixture.sampler.structure.classes <= 2
        return _LONGEST_WITH_TWO_CLASSES if is_cheap else _LONGEST_RUN

    def _modelled(self) -> list[tuple[Column, Floats]]:
        return [(each.column, each.values) for each in self.mixture.representation.columns]

    def _positions(self, m: int) -> list[Position]:
        """The i-th is from chain i % chains; within a chain they lie as far apart as they can."""
        each = -(-m // self.chains)
        return [
            (i % self.chains, ((i // self.chains + 1) * self.draws - 1) // each) for i in range(m)
        ]

    def _redraw(
        self, positions: Sequence[Position]
    ) -> Iterator[tuple[Completion, Redrawer, np.random.Generator]]:
        redrawer = Redrawer(self.mixture.sampler.structure, self.mixture.sampler.prior)
        for i, position in enumerate(positions):
            rng = np.random.default_rng([self._seed, COMPLETING, i, *position])
            redrawer.set_parameters(self._parameters(position))
            yield redrawer.completion(rng), redrawer, rng

    def _completions(self, m: int) -> Iterator[Floats]:
        representation = self.mixture.representation
        for completion, redrawer, rng in self._redraw(self._positions(m)):
            redraws = (
                redrawer.each_cell_again(completion, rng) if representation.keep_shapes else None
            )
            yield representation.restore(completion, redraws, rng)

    def _new_completions(self, rows: NewRows, turns: range, rng: Generator) -> Iterator[Floats]:
        sampler = self.mixture.sampler
        drawer = NewRowDrawer(self.mixture.representation, sampler.structure, sampler.prior, rows)
        for position in self._positions(turns.stop)[turns.start :]:
            yield drawer.completed(self._parameters(position), rng)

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

    def _state_(self) -> dict[str, Any]:
        return super()._state_() | {"mean_scores": self._mean_scores}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        keys = ("mixture", "idata", "thin", "tune", "seed", "mean_scores")
        return cls(*(state[key] for key in keys))


def _sampler(mixture: "LocationMixture", track_scores: bool) -> MixtureSampler:
    if not track_scores or mixture.representation.study is not mixture.study:
        return mixture.sampler
    return mixture.sampler.tracking(MainEffects(mixture.study).for_tracking(mixture.representation))
