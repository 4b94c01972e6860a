"""The sensitivity model's Gibbs step methods."""

import numpy as np
import pymc as pm

from lcgl.mcmc.gibbs import GibbsStep, Point, Stats, value_names
from lcgl.sensitivity.kernels import sweep
from lcgl.sensitivity.kernels.sweep import PARAMETERS, Prior
from lcgl.sensitivity.specification import Stack

_OWNED = {
    "gamma": sweep.GAMMA,
    "w_code": sweep.HIDDEN,
    "tau": sweep.COEFFICIENTS,
    "lambda": sweep.COEFFICIENTS,
    "noise_variance": sweep.NOISE,
}


def parameters_at(point: Point, keys: dict[str, str]) -> Point:
    """The free parameters of a point, with the variance off its log scale."""
    values = {name: point[keys[name]] for name in PARAMETERS if name in keys}
    return values | {"noise_variance": np.exp(values["noise_variance"])}


class SensitivityStep(GibbsStep):
    """Runs `blocks` of the compiled sweep, `thin` times a draw, from the point alone."""

    blocks: int

    def __init__(self, model: pm.Model, stack: Stack, prior: Prior, thin: int = 1) -> None:
        self.stack, self.prior, self.thin, self.keys = stack, prior, thin, value_names(model)
        super().__init__(model, [x for x in self.keys if _OWNED[x] & self.blocks])

    def draw(self, point: Point) -> tuple[Point, Stats]:
        stack, prior, keys = self.stack, self.prior, self.keys
        given = {"gamma": prior.gamma_mean, "lambda": prior.lambda_mean}
        parameters = np.empty((stack.imputations, len(PARAMETERS)))
        for name, value in (given | parameters_at(point, keys)).items():
            parameters[:, PARAMETERS.index(name)] = value
        signs, hidden = stack.signs[stack.missing], np.zeros(len(stack.missing))
        middle = len(prior.shares) - 1
        hidden[stack.missing] = signs * (point["w_code"] - middle) * prior.spacing
        pairs = stack.differences, stack.missing, stack.starts
        sweep.sweep(*pairs, prior, hidden, parameters, self.blocks, self.thin, self.rng)
        parameters[:, -1] = np.log(parameters[:, -1])
        drawn = {
            keys[name]: values.reshape(point[keys[name]].shape)
            for name, values in zip(PARAMETERS, parameters.T.copy(), strict=True)
            if name in keys and _OWNED[name] & self.blocks
        }
        codes = np.rint(signs * hidden[stack.missing] / prior.spacing) + middle
        return drawn | {"w_code": codes.astype(np.int64)}, {}


class GammaStep(SensitivityStep):
    """Gamma with the hidden differences summed out, and then those."""

    name, blocks = "gamma", sweep.GAMMA
    also_moves = ("w_code",)


class HiddenStep(SensitivityStep):
    name, blocks = "hidden", sweep.HIDDEN


class CoefficientStep(SensitivityStep):
    name, blocks = "coefficients", sweep.COEFFICIENTS


class NoiseStep(SensitivityStep):
    name, blocks = "noise", sweep.NOISE


class SweepStep(SensitivityStep):
    """Every block, without leaving compiled code between sweeps."""

    name, blocks = "sweep", sweep.EVERY_BLOCK


def block_steps(model: pm.Model, stack: Stack, prior: Prior) -> list[GibbsStep]:
    steps = [GammaStep] * (prior.gamma_sd > 0) + [HiddenStep, CoefficientStep, NoiseStep]
    return [step(model, stack, prior) for step in steps]
