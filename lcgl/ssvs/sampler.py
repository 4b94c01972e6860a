"""A structure, joined into a PyMC model with its steps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import batched
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.random import Generator

from lcgl.mcmc.quiet import quiet_pymc
from lcgl.mcmc.sampler import Sampler
from lcgl.mcmc.schedule import Schedule
from lcgl.numerics.compiled import Floats
from lcgl.ssvs.kernels.sweep import DECODE, LATENT, run
from lcgl.ssvs.posterior.redraw import follow
from lcgl.ssvs.specification.structure import Structure
from lcgl.ssvs.variables import PREDICTOR_MODEL, Values, Variables

# PyMC is imported where it is used: a loaded fit predicts without it.
if TYPE_CHECKING:
    import pymc as pm

    from lcgl.mcmc.gibbs import GibbsStep, Point


_EXTENDING = 5  # a random stream under the fit's seed; the fit has 1 to 4
_SWEEPS_A_REPLICATE = 5
_CELLS_A_BATCH = 10_000_000


class SelectionSampler(Sampler):
    seed_bits = 63

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.variables = Variables(structure)

    def declare(self) -> "pm.Model":
        from lcgl.ssvs.model import declare

        return declare(self.variables, self.start(np.random.default_rng(0)))

    def start(self, rng: Generator) -> Values:
        """Gaps from their margins, and some of the response's terms with random coefficients."""
        state, terms = self.structure.state(), self.variables.terms
        run(state, DECODE | LATENT, 1, rng)
        values = self.variables.read(state, self.variables.blocks)
        values["included"] |= rng.random(len(terms.sizes)) < 0.5
        standard = rng.normal(0.0, len(terms.groups) ** -0.5, len(terms.groups))
        values["coefficients"] = terms.to_user(standard) * values["included"][terms.groups]
        return values

    def resume(self, draw: Values, rng: Generator) -> Values:
        """A stored draw, with latents to go on from."""
        state = next(follow(self.variables, self.structure.values, [draw], 0, rng))
        return self.variables.read(state, self.variables.blocks)

    def continuation(self, seed: int, draws: int) -> list[int]:
        return [self.new_seed(np.random.default_rng([seed, _EXTENDING])), draws]

    def block_steps(self) -> list["GibbsStep"]:
        from lcgl.ssvs.steps import BLOCK_STEPS

        wanted = (step for step in BLOCK_STEPS if self.variables.in_blocks(step.blocks))
        return [step(self.model, self.variables) for step in wanted]

    def fused_step(self, thin: int) -> "GibbsStep":
        from lcgl.ssvs.steps import SweepStep

        return SweepStep(self.model, self.variables, thin)

    def sample(
        self, schedule: Schedule, rng: Generator, starts: list[Values] | None = None
    ) -> xr.DataTree:
        """Run the fused step. The predictors' equations go in a group of their own."""
        from lcgl.mcmc.gibbs import value_names
        from lcgl.mcmc.sampling import sample

        variables, keys = self.variables, value_names(self.model)
        starts = starts or [self.start(rng) for _ in range(schedule.chains)]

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

    def replicate_response(self, draws: list[Values], rng: Generator) -> xr.DataTree:
        """The response again for the same rows, from draws made whole with their latents."""
        variables = self.variables
        states = follow(variables, self.structure.values, draws, _SWEEPS_A_REPLICATE, rng)
        whole = [variables.read(state, variables.blocks) for state in states]
        return _forward(self.model, whole, ["response"], rng)

    def replicate_tables(self, draws: list[Values], rng: Generator) -> Iterator[Floats]:
        """Whole new tables: the posterior predictive of one in which every predictor is a gap."""
        from lcgl.ssvs.model import declare

        values = np.full_like(self.structure.values, np.nan)
        values[:, -1] = 0.0  # an observed response, for PyMC to replicate
        variables = Variables(replace(self.structure, values=values))
        model, state = declare(variables, None), variables.structure.state()
        for batch in batched(draws, max(1, _CELLS_A_BATCH // values.size)):
            drawn = _forward(model, batch, ["latent", "response"], rng)["posterior_predictive"]
            latents, responses = drawn["latent"].to_numpy()[0], drawn["response"].to_numpy()[0]
            for draw, latent, response in zip(batch, latents, responses, strict=True):
                variables.write(state, draw | {"latent": latent})
                run(state, DECODE, 0, rng)
                yield np.column_stack([variables.structure.completed(state.rows), response])


def _forward(
    model: "pm.Model", draws: Sequence[Values], names: list[str], rng: Generator
) -> xr.DataTree:
    import pymc as pm

    variables = {
        name: (
            ("chain", "draw", *model.named_vars_to_dims.get(name, ())),
            np.stack([values[name] for values in draws])[None],
        )
        for name in draws[0]
    }
    coords = {dim: list(model.coords[dim]) for dims, _ in variables.values() for dim in dims[2:]}
    with quiet_pymc():
        return pm.sample_posterior_predictive(
            xr.Dataset(variables, coords | {"chain": [0], "draw": np.arange(len(draws))}),
            model,
            var_names=names,
            random_seed=rng,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},  # compiling would take longer than drawing
        )
