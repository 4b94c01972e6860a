"""The mixture's Gibbs step methods."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.random import Generator

from lcgl.location.chains.chain import Chain
from lcgl.location.chains.starts import search_start
from lcgl.location.chains.tracking import ScoreDesign, ScoreSum
from lcgl.location.kernels.arrays import Prior
from lcgl.location.kernels.sweep import CELL_PROBS, CLASS_WEIGHTS, EVERY_BLOCK, LOCATIONS, UNITS
from lcgl.location.specification.observations import Completion
from lcgl.location.variables import Values, Variables
from lcgl.mcmc.gibbs import GibbsStep, Point, Stats, value_names
from lcgl.numerics.compiled import Floats


class ChainAtPoint:
    """A chain's arrays, kept in step with PyMC's point. The steps of one sampler share it.

    Sorting rows and summing their statistics costs more than a draw, so it is done only when
    some other step method has changed the point.
    """

    def __init__(
        self, model: pm.Model, variables: Variables, prior: Prior, pilot: Completion
    ) -> None:
        self.variables, self.prior, self.pilot = variables, prior, pilot
        self.point_names = value_names(model)
        self._chain: Chain | None = None
        self._held: Values = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_chain": None, "_held": {}}

    @property
    def chain(self) -> Chain:
        if self._chain is None:
            self._chain = Chain(self.variables.structure, self.prior)
        return self._chain

    def forget(self) -> None:
        self._held = {}

    def load(self, point: Point, rng: Generator) -> None:
        first = not self._held
        if values := self._changed(point, self.variables.parameter_names):
            self.variables.write_parameters(self.chain, values)
        if (values := self._changed(point, self.variables.in_blocks(UNITS))) or first:
            culprit = self.chain.set_completion(self.variables.completion(values), rng)
            if culprit >= 0:
                name = self.variables.structure.feature_names[culprit]
                raise ValueError(f"This z leaves a class unable to estimate {name!r}.")

    def export(self, point: Point, names: tuple[str, ...]) -> Point:
        values = self.variables.read(self.chain, names)
        shaped = {
            name: value.reshape(point[self.point_names[name]].shape)
            for name, value in values.items()
        }
        self._held.update(shaped)
        return {self.point_names[name]: value for name, value in shaped.items()}

    def is_default_start(self, point: Point) -> bool:
        return "z" in point and np.array_equal(point["z"], self.pilot.classes)

    def _changed(self, point: Point, names: tuple[str, ...]) -> Values:
        """These variables' values if any of them differs from what the chain holds."""
        values = {name: point[self.point_names[name]] for name in names}
        if all(np.array_equal(value, self._held.get(name, ())) for name, value in values.items()):
            return {}
        self._held.update({name: np.array(value) for name, value in values.items()})
        return values


class MixtureStep(GibbsStep):
    """Runs `blocks` of the compiled sweep, `thin` times a draw."""

    blocks: int
    counts = ("rejections",)

    def __init__(self, model: pm.Model, shared: ChainAtPoint, thin: int = 1) -> None:
        self.shared, self.thin = shared, thin
        self.owned = shared.variables.in_blocks(self.blocks)
        data = shared.variables.structure.data
        self._log_scale = float((~np.isnan(data.values)).sum(axis=0) @ np.log(data.scale))
        self._may_search = False
        super().__init__(model, self.owned, self._declared_stats())

    def _declared_stats(self) -> dict[str, type]:
        if not self.blocks & UNITS:
            return {}
        stats: dict[str, type] = {"total_log_likelihood": np.float64}
        if self.shared.prior.restricted:
            stats |= {"rejections": np.int64, "inestimable_column": np.int64}
        return stats

    def setup_chain(self, rng: Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.shared.forget()
        self._may_search = tune > 0 and bool(self.blocks & UNITS)

    def draw(self, point: Point) -> tuple[Point, Stats]:
        shared = self.shared
        searching = self._may_search and shared.is_default_start(point)
        self._may_search = False
        shared.load(point, self.rng)
        if searching:
            search_start(shared.chain, shared.pilot, self.rng)
        if searching and self.blocks != EVERY_BLOCK:
            # The point's parameters know nothing of this start yet, and would undo it.
            shared.forget()
            rejections, culprit = 0, -1
        else:
            rejections, culprit = self._run()
        stats = {
            "total_log_likelihood": shared.chain.state.units.log_likelihood.sum() - self._log_scale,
            "rejections": rejections,
            "inestimable_column": culprit,
        }
        declared = {name: stats[name] for name in self.stats_dtypes[0] if name in stats}
        return shared.export(point, self.owned), declared

    def _run(self) -> tuple[int, int]:
        return self.shared.chain.run(self.rng, self.thin, self.blocks, likelihood=True)


class UnitStep(MixtureStep):
    """Each row's class and missing categories together, and then its missing values."""

    name, blocks = "units", UNITS


class ClassWeightStep(MixtureStep):
    name, blocks = "class_weights", CLASS_WEIGHTS


class CellStep(MixtureStep):
    name, blocks = "cell_probs", CELL_PROBS


class LocationStep(MixtureStep):
    """Each class's means and covariance, and the means' common centre if there is one."""

    name, blocks = "locations", LOCATIONS


class SweepStep(MixtureStep):
    """Every block, without leaving compiled code between sweeps."""

    name, blocks = "sweep", EVERY_BLOCK


class ScoringSweepStep(SweepStep):
    """Also refits the score after each sweep past warm-up. The last draw carries the average."""

    def __init__(self, model: pm.Model, shared: ChainAtPoint, thin: int, design: ScoreDesign):
        super().__init__(model, shared, thin)
        self.design = design
        self._scores: ScoreSum | None = None
        self._warm_up_left = self._draws_left = 0

    def _declared_stats(self) -> dict[str, type]:
        return super()._declared_stats() | {"mean_scores": object}

    def setup_chain(self, rng: Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self._scores, self._warm_up_left, self._draws_left = None, tune, draws

    def draw(self, point: Point) -> tuple[Point, Stats]:
        values, stats = super().draw(point)
        # In a dict, since PyMC would try to stack arrays from all the draws.
        carried: dict[str, Floats] = {}
        if self._scores is not None and not self._draws_left:
            carried["scores"] = self._scores.mean()
        return values, stats | {"mean_scores": carried}

    def _run(self) -> tuple[int, int]:
        if self._warm_up_left:
            self._warm_up_left -= 1
            return super()._run()
        self._scores = self._scores or ScoreSum(self.design, self.shared.chain)
        self._draws_left -= 1
        return self._scores.run(self.rng, self.thin)


BLOCK_STEPS = (UnitStep, ClassWeightStep, CellStep, LocationStep)
