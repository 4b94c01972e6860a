"""A problem, joined into a PyMC model with its steps."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.ssvs.levels import complete_design
from lcgl.ssvs.problem import Problem
from lcgl.ssvs.redraw import follow, run
from lcgl.ssvs.sweep import LATENT
from lcgl.ssvs.variables import PREDICTOR_MODEL, Values, Variables

# PyMC is imported where it is used: a loaded fit predicts without it.
if TYPE_CHECKING:
    import pymc as pm

    from lcgl.core.gibbs import GibbsStep, Point
    from lcgl.core.sampling import Schedule


_SWEEPS_A_REPLICATE = 5


class Sampler:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.variables = Variables(problem)

    def __reduce__(self) -> tuple[type, tuple[Problem]]:
        return Sampler, (self.problem,)  # a PyMC model does not pickle, and is cheap to declare

    @cached_property
    def model(self) -> "pm.Model":
        from lcgl.ssvs.model import declare

        return declare(self.variables, self.start(np.random.default_rng(0)))

    def start(self, rng: Generator) -> Values:
        """Gaps from their margins, and some of the response's terms with random coefficients."""
        state, terms = self.problem.state(), self.variables.terms
        complete_design(state.nodes, state.parameters.thresholds, state.rows)
        run(state, LATENT, 1, rng)
        values = self.variables.read(state, self.variables.blocks)
        values["included"] |= rng.random(len(terms.sizes)) < 0.5
        standard = rng.normal(0.0, len(terms.groups) ** -0.5, len(terms.groups))
        values["coefficients"] = terms.to_user(standard) * values["included"][terms.groups]
        return values

    def resume(self, draw: Values, rng: Generator) -> Values:
        """A stored draw, with latents to go on from."""
        state = next(follow(self.variables, self.problem.values, [draw], 0, rng))
        return self.variables.read(state, self.variables.blocks)

    def steps(self, *, fused: bool, thin: int = 1) -> list["GibbsStep"]:
        from lcgl.ssvs.steps import BLOCK_STEPS, SweepStep

        if fused:
            return [SweepStep(self.model, self.variables, thin)]
        wanted = (step for step in BLOCK_STEPS if self.variables.in_blocks(step.blocks))
        return [step(self.model, self.variables) for step in wanted]

    def sample(self, schedule: "Schedule", starts: list[Values], rng: Generator) -> xr.DataTree:
        """Run the fused step. The predictors' equations go in a group of their own."""
        from lcgl.core.gibbs import value_names
        from lcgl.core.sampling import sample

        variables, keys = self.variables, value_names(self.model)

        def record(point: "Point") -> Values:
            values = variables.from_point(
                {name: point[keys[name]] for name in variables.blocks if name != "latent"}
            )
            if "edge_included" in values:
                values["edge_included"] = values["edge_included"].astype(np.int8)
            return values | variables.derived(values)

        example = {keys[name]: value for name, value in variables.to_point(starts[0], rng).items()}
        steps = self.steps(fused=True, thin=schedule.thin)
        idata = sample(self.model, steps, record, example, schedule, rng, starts)
        drawn = idata["posterior"].to_dataset()
        equations = [name for name in drawn.data_vars if name in PREDICTOR_MODEL]
        groups = {
            "posterior": drawn[[name for name in drawn.data_vars if name not in equations]],
            "predictor_model": drawn[equations],
            "observed_data": idata["observed_data"].to_dataset()[["response"]],
        }
        return xr.DataTree.from_dict(groups)

    def replicate(self, draws: list[Values], rng: Generator) -> xr.DataTree:
        """The posterior predictive, from draws made whole again with their latents."""
        import pymc as pm

        variables = self.variables
        states = follow(variables, self.problem.values, draws, _SWEEPS_A_REPLICATE, rng)
        whole = [variables.read(state, variables.blocks) for state in states]
        posterior = xr.Dataset(
            {
                name: (
                    ("chain", "draw", *self.model.named_vars_to_dims.get(name, ())),
                    np.stack([values[name] for values in whole])[None],
                )
                for name in variables.blocks
            },
            coords={"chain": [0], "draw": np.arange(len(whole))} | variables.coords(),
        )
        return pm.sample_posterior_predictive(
            posterior,
            self.model,
            random_seed=rng,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},  # compiling would take longer than drawing
        )
