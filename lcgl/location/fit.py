"""The draws of a mixture, and the tables and scores that follow from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from lcgl.data.study import Study
from lcgl.display.views import Block, Table, View
from lcgl.errors import DataError, require_count
from lcgl.location.mixture import LocationMixture
from lcgl.location.posterior.redraw import Redrawer, enumerating_redrawer
from lcgl.location.posterior.replicates import replicate_tables
from lcgl.location.posterior.scores import MainEffects
from lcgl.location.specification.estimability import MAX_REJECTION_RATE
from lcgl.location.specification.observations import Completion
from lcgl.location.variables import Values
from lcgl.mcmc.fit import Fit, Monitor, join_draws, labelled, last_draws
from lcgl.mcmc.sampling import Schedule, Seed
from lcgl.numerics.compiled import Floats
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Section

type Position = tuple[int, int]
"""A chain, and a draw of it."""

_TABLES_AVERAGED = 400
_LIKELIHOOD_BYTES = 2e9
# Each use of randomness has its own stream under the fit's seed.
_SAMPLING, _COMPLETING = range(2)


@dataclass(repr=False, eq=False)
class MixtureFit(Fit):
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

    mixture: LocationMixture
    idata: xr.DataTree
    thin: int
    tune: int
    _seed: int
    _mean_scores: Floats | None = None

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
        probabilities = np.where(self.mixture._structure.treated, 1.0, total / len(positions))
        return pd.Series(probabilities, self.study.table.index, name="treated_like")

    def log_likelihood(self) -> xr.DataTree:
        """Add each unit's observed-data log likelihood to `idata`, and return that for `az.loo`.

        Classes and gaps are summed or integrated out. Compare only models that agree in their
        covariates, transforms, `use_outcome` and `keep_shapes`, as those decide what is modelled.
        """
        shape = (self.chains, self.draws, self.study.n)
        if 8 * np.prod(shape, dtype=float) > _LIKELIHOOD_BYTES:
            raise DataError(
                f"A log likelihood for {shape[2]:,} units in {shape[0] * shape[1]:,} draws would "
                f"pass {_LIKELIHOOD_BYTES / 1e9:.0f} GB. Fit with fewer draws and a larger thin."
            )
        redrawer = enumerating_redrawer(self.mixture._structure, self.mixture._prior)
        pointwise = np.empty(shape)
        for chain, draw in np.ndindex(shape[:2]):
            redrawer.set_parameters(self._parameters((chain, draw)))
            pointwise[chain, draw] = redrawer.log_likelihood()
        posterior = self.idata["posterior"]
        coords = {"chain": posterior["chain"], "draw": posterior["draw"], "unit": range(shape[2])}
        self.idata["log_likelihood"] = xr.Dataset({"observed": (list(coords), pointwise)}, coords)
        return self.idata

    def extend(
        self,
        draws: int,
        *,
        cores: int | None = None,
        progressbar: bool = True,
        mp_ctx: str | None = None,
    ) -> Self:
        """Return a fit in which every chain has gone on for `draws` more draws."""
        schedule = Schedule(draws, 0, self.chains, cores, self.thin, progressbar, mp_ctx)
        rng = np.random.default_rng([self._seed, _SAMPLING, self.draws])
        starts = [self.mixture._sampler.resume_from(each, rng) for each in last_draws(self.idata)]
        tracked = self._mean_scores is not None
        later, scores = _run(self.mixture, schedule, rng, tracked, starts)
        if scores is not None:
            scores = np.average([self._mean_scores, scores], axis=0, weights=[self.draws, draws])
        idata = join_draws(self.idata, later)
        return type(self)(self.mixture, idata, self.thin, self.tune, self._seed, scores)

    @classmethod
    def _sample(
        cls, mixture: LocationMixture, schedule: Schedule, seed: int, track_scores: bool
    ) -> Self:
        idata, scores = _run(
            mixture, schedule, np.random.default_rng([seed, _SAMPLING]), track_scores
        )
        return cls(mixture, idata, schedule.thin, schedule.tune, seed, scores)

    @property
    def _was_interrupted(self) -> bool:
        return bool(self.idata["posterior"].attrs.get("interrupted"))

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
        redrawer = Redrawer(self.mixture._structure, self.mixture._prior)
        for i, position in enumerate(positions):
            rng = np.random.default_rng([self._seed, _COMPLETING, i, *position])
            redrawer.set_parameters(self._parameters(position))
            yield redrawer.completion(rng), redrawer, rng

    def _completed_at(self, positions: Sequence[Position]) -> Iterator[Floats]:
        representation = self.mixture._representation
        for completion, redrawer, rng in self._redraw(positions):
            redraws = (
                redrawer.each_cell_again(completion, rng) if representation.keep_shapes else None
            )
            yield representation.restore(completion, redraws, rng)

    def _replicated_at(self, positions: Sequence[Position], random_seed: Seed) -> Iterator[Floats]:
        """Whole new tables of the modelled columns, restored as imputations are."""
        representation = self.mixture._representation
        seed = int(np.random.default_rng(random_seed).integers(2**62))
        posterior = self.idata["posterior"].to_dataset()
        tables = replicate_tables(self.mixture._sampler, posterior, positions, seed)
        for table, (completion, redrawer, rng) in zip(tables, self._redraw(positions), strict=True):
            redraws = (
                redrawer.each_cell_again(completion, rng) if representation.keep_shapes else None
            )
            yield representation.restore(table, redraws, rng, gaps_only=False)

    def _rejections(self) -> tuple[float, str]:
        """The worst chain's share of rejected class assignments, and the usual cause."""
        stats = self.idata["sample_stats"]
        if "rejections" not in stats or not stats["rejections"].any():
            return 0.0, ""
        columns = stats["inestimable_column"].to_numpy()
        name = self.mixture._structure.feature_names[np.bincount(columns[columns >= 0]).argmax()]
        return float(stats["rejections"].to_numpy().mean(axis=1).max() / self.thin), name

    def _monitor(self) -> Monitor:
        posterior, likelihood = self.idata["posterior"].to_dataset(), "log likelihood"
        quantities = {likelihood: self.idata["sample_stats"]["total_log_likelihood"].to_numpy()}
        for name in ("treated_like_share", "imputed_means"):
            if name in posterior:
                quantities |= labelled(posterior[name])
        # Many classes can describe one table in several ways that impute alike.
        many = self.mixture._structure.classes > 2 and "imputed_means" in posterior
        rate, column = self._rejections()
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
        blocks: list[Block] = [self.mixture._facts() | {"Draws": run}, *self.notes]
        if "imputed_means" in self.idata["posterior"]:
            means = self.idata["posterior"]["imputed_means"]
            summary = {"mean": means.mean(["chain", "draw"]), "sd": means.std(["chain", "draw"])}
            frame = pd.DataFrame({name: each.to_series() for name, each in summary.items()})
            blocks.append(Table("Imputed values: their mean, or share at a level", frame))
        return View("Mixture fit", [*blocks, *self._convergence_blocks()])

    def _incomplete_(self) -> IncompleteTable:
        return IncompleteTable.of(self.study, self.iter_completed)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections

        view, diagnostics = super()._sections_()
        return [view, sections.missing_values(self._incomplete_()), diagnostics]

    def _state_(self) -> dict[str, Any]:
        return {
            "mixture": self.mixture,
            "idata": self.idata,
            "thin": self.thin,
            "tune": self.tune,
            "seed": self._seed,
            "mean_scores": self._mean_scores,
        }

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        keys = ("mixture", "idata", "thin", "tune", "seed", "mean_scores")
        return cls(*(state[key] for key in keys))


def _run(
    mixture: LocationMixture,
    schedule: Schedule,
    rng: np.random.Generator,
    track_scores: bool,
    starts: list[Values] | None = None,
) -> tuple[xr.DataTree, Floats | None]:
    """Sample, and take the chains' averaged scores out of their statistics."""
    design = (
        MainEffects(mixture.study).for_tracking(mixture._representation) if track_scores else None
    )
    idata = mixture._sampler.sample(schedule, rng, design, starts)
    if design is None:
        return idata, None
    carried = idata["sample_stats"]["mean_scores"].to_numpy()[:, -1].ravel()
    del idata["sample_stats"]["mean_scores"]
    # An interrupted chain never reaches the draw that carries its average.
    return idata, np.mean([each["scores"] for each in carried], axis=0) if all(carried) else None
