"""The selection model's Gibbs step methods."""

from typing import Any

import pymc as pm

from lcgl.mcmc.gibbs import GibbsStep, Point, Stats, value_names
from lcgl.ssvs.kernels import sweep
from lcgl.ssvs.kernels.arrays import State
from lcgl.ssvs.variables import Variables


class SsvsStep(GibbsStep):
    """Runs `blocks` of the compiled sweep, `thin` times a draw.

    A draw depends on the point and the generator alone, so any other step method may run between.
    """

    blocks: int
    carries = 0  # the blocks whose variables this one moves along with its own

    def __init__(self, model: pm.Model, variables: Variables, thin: int = 1) -> None:
        self.variables, self.thin = variables, thin
        self.point_names = value_names(model)
        self.written = variables.in_blocks(self.blocks | self.carries)
        self.also_moves = variables.in_blocks(self.carries)
        has_probits = "predictor_thresholds" in variables.blocks
        if has_probits and self.blocks in (sweep.LATENT, sweep.PREDICTOR_THRESHOLDS):
            self.irreplaceable = "each observed level walls its latent value in between thresholds"
        self.groups = sweep.group_count(variables.structure.state())
        self._state: State | None = None
        super().__init__(model, variables.in_blocks(self.blocks))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_state": None}

    def draw(self, point: Point) -> tuple[Point, Stats]:
        variables, keys = self.variables, self.point_names
        state = self._state = self._state or variables.structure.state()
        variables.write(state, variables.from_point({name: point[keys[name]] for name in keys}))
        sweep.run(state, self.blocks | sweep.DECODE, self.thin, self.rng, self.groups)
        values = variables.to_point(variables.read(state, self.written), self.rng)
        return {keys[name]: value for name, value in values.items()}, {}


class SelectionStep(SsvsStep):
    """The response's indicators with its coefficients integrated out, then the coefficients."""

    name, blocks = "selection", sweep.SELECTION


class InclusionRateStep(SsvsStep):
    name, blocks = "inclusion_rate", sweep.INCLUSION_RATE


class VarianceStep(SsvsStep):
    name, blocks = "residual_variance", sweep.VARIANCE


class ThresholdStep(SsvsStep):
    """An ordinal response's thresholds, or a binary response's intercept."""

    name, blocks = "thresholds", sweep.THRESHOLDS


class GraphStep(SsvsStep):
    """As `SelectionStep`, for each predictor's equation."""

    name, blocks = "graph", sweep.GRAPH


class PredictorVarianceStep(SsvsStep):
    name, blocks = "predictor_variances", sweep.PREDICTOR_VARIANCES


class PredictorThresholdStep(SsvsStep):
    """The categorical predictors' thresholds, which drag their latents along."""

    name, blocks, carries = "predictor_thresholds", sweep.PREDICTOR_THRESHOLDS, sweep.LATENT


class LatentStep(SsvsStep):
    """The categorical predictors' latents, and every missing predictor."""

    name, blocks = "latent", sweep.LATENT


class SweepStep(SsvsStep):
    """Every block and the rescaling moves, without leaving compiled code between sweeps."""

    name, blocks = "sweep", sweep.EVERY_BLOCK


BLOCK_STEPS = (
    SelectionStep,
    InclusionRateStep,
    VarianceStep,
    ThresholdStep,
    GraphStep,
    PredictorVarianceStep,
    PredictorThresholdStep,
    LatentStep,
)
