"""A small latent mixture with every kind of variable, under a prior tame enough to simulate."""

from functools import cache

import numpy as np
import pymc as pm

from lcgl.data.columns import Column
from lcgl.location.latent.chain import Chain
from lcgl.location.latent.distributions import draw_rows
from lcgl.location.latent.margins import Margin
from lcgl.location.latent.model import declare
from lcgl.location.latent.points import Points
from lcgl.location.latent.priors import default_prior
from lcgl.location.latent.table import Layout, Table
from lcgl.location.latent.terms import Basis, Factor
from lcgl.location.latent.variables import Variable
from lcgl.location.latent.watching import Watcher
from lcgl.location.specification.shapes import Shape

SLOW_MODE = "FAST_COMPILE"  # compiling these graphs would take longer than using them
X, SPIKED, FREE, NOMINAL, ORDINAL, GROUP, ARM, Y = range(8)
_GAP_RATES = [0.3, 0.3, 0.6, 0.3, 0.5, 0, 0, 0.15]


def number(name, role, cuts=(), edges=(), intercepts=(0.0,), slopes=(1.0,)):
    margin = Margin(*(np.array(each, float) for each in (cuts, edges, intercepts, slopes)))
    shape = Shape(-np.inf, np.inf, False, None)
    return Variable(
        Column(name, "continuous"), role, (margin,), np.empty(0, int), shape, np.empty(0)
    )


def category(name, kind, counts, role="covariate", latent=True):
    codes = np.repeat(np.arange(len(counts)), counts).astype(float)
    return Variable.category(
        Column(name, kind, tuple("abc")[: len(counts)]), role, codes, latent=latent
    )


@cache
def layout():
    """The outcome has a hinge, a product with the arm, and a step times a nominal level."""
    variables = (
        number("x", "covariate", [0.5], [1.0], [0.0, -1.0], [2.0, 4.0]),
        number("spiked", "covariate", [-0.3], [1e-9], [0.0, 0.3], [0.0, 1.0]),
        number("free", "covariate"),
        category("nominal", "nominal", [4, 2, 3]),
        category("ordinal", "ordinal", [3, 4, 3]),
        category("group", "nominal", [1, 1, 1], latent=False),
        category("arm", "binary", [1, 1], "treatment", latent=False),
        number("y", "outcome", [-0.8], [-0.8 + 1e-9], [-0.8, 0.0], [0.0, 1.0]),
    )
    products = [
        [Factor(X, 0.0, np.inf, 0.0, 1.0)],
        [Factor(X, -np.inf, np.inf, 0.0, 1.0), Factor(ARM, 0.5, 1.5, 1.0, 0.0, 0.4)],
        [Factor(SPIKED, 0.2, np.inf, 1.0, 0.0), Factor(NOMINAL, 0.5, 1.5, 1.0, 0.0, 0.3)],
    ]
    values = np.random.default_rng(0).normal(0.7, 1, (200, len(variables)))
    return Layout(variables, Basis.of(products, values))


def tame(prior):
    return prior._replace(
        weight_shapes=2.0 * prior.weight_shapes,
        cell_shape=2.0,
        degrees=10.0,
        variance_shape=8.0,
        variance_rate=10.0,
        spread_shapes=np.array([5.0, 4.0]),
        spread_rates=np.array([4.0, 0.3]),
        regression_shapes=prior.regression_shapes * 0 + 4.0,
        regression_rates=prior.regression_rates * 0 + 0.4,
        effect_shapes=prior.effect_shapes * 0 + 4.0,
        effect_rates=np.linspace(0.3, 0.9, len(prior.effect_rates)),
        term_variance=0.5,
    )


class Toy:
    """The arms, clusters and gaps of n rows, for which any number of tables can be drawn."""

    def __init__(self, n, seed=0):
        rng = np.random.default_rng(seed)
        self.n, self.arms, self.clusters = n, np.arange(n) % 2, rng.integers(3, size=n)
        self.gaps = rng.random((n, len(_GAP_RATES))) < _GAP_RATES
        self.gaps[0, :5], self.gaps[1, Y], self.gaps[2] = True, True, False
        blank = self.table(np.zeros(self.gaps.shape))
        self.prior = tame(default_prior(blank, 2, 1))
        self.points = Points(blank, self.prior)

    def table(self, values):
        masked = np.where(self.gaps, np.nan, values)
        return Table(layout(), masked, self.arms, [1, 0], self.clusters, 3)

    def chain(self, parameters, rng):
        """New data given the parameters, with a chain at the true classes and latent values."""
        weights = np.array([parameters.control_weights, parameters.treated_weights])[self.arms]
        classes, known = _choose(weights, rng), np.zeros(self.gaps.shape)
        known[:, GROUP], known[:, ARM] = _choose(parameters.cell_weights[classes], rng), self.arms
        effects = np.insert(parameters.common_means, [1, 2], 0.0, axis=0)
        offsets = (
            effects[known[:, GROUP].astype(int)]
            + effects[3 + self.arms]
            + effects[5 + self.clusters]
        )
        own = parameters.regressions[classes], parameters.residual_variances[classes]
        latent = draw_rows(rng, layout(), *own, offsets, parameters.term_coefficients, known)
        return Chain(
            self.table(layout().read(latent, known)), self.prior, parameters, classes, latent
        )


def _choose(weights, rng):
    sums = weights.cumsum(axis=1)
    return (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def model_of(chain):
    points = Points(chain.table, chain.prior)
    return declare(points, Watcher(chain.table, chain.table.gaps), "cluster"), points


@cache
def prior_draws(count=1500):
    """From the PyMC model itself, as `Parameters`."""
    toy = Toy(6)
    model, points = model_of(toy.chain(toy.points.neutral, np.random.default_rng(0)))
    names = points.parameter_names
    drawn = pm.draw([model[name] for name in names], count, random_seed=1, mode=SLOW_MODE)
    return [
        points.parameters(dict(zip(names, each, strict=True))) for each in zip(*drawn, strict=True)
    ]
