"""First proof: each block's conditional is the declared model's, and the kernels draw from it."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lcgl.location.chains.chain import Chain
from lcgl.location.kernels.sweep import CELL_PROBS, CLASS_WEIGHTS, LOCATIONS, UNITS
from lcgl.mcmc.gibbs import value_names
from tests.location import exact
from tests.location.toy import TOYS, Toy
from tests.monte_carlo import (
    assert_frequencies,
    assert_mean,
    assert_small,
    assert_standard_normal,
    mean_and_error,
)

CASES = {
    **TOYS,
    "Jeffreys, two classes": Toy(prior="jeffreys", rows=90, missing=0.1),
    "Jeffreys, one class": Toy(prior="jeffreys", outside=0, rows=30, missing=0.1),
}
DRAWS = 3000


class Case:
    def __init__(self, toy):
        self.sampler = toy.sampler()
        self.structure, model = self.sampler.structure, self.sampler.model
        self._logp = model.compile_logp(jacobian=False, mode="FAST_COMPILE")
        self._names, self._example = value_names(model), model.initial_point()

    def chain(self):
        self.rng = np.random.default_rng(1)
        chain = Chain(self.structure, self.sampler.prior)
        chain.set_completion(self.sampler.start, self.rng)
        chain.run(self.rng, sweeps=3)
        return chain

    def logp(self, chain):
        values = self.sampler.variables.read(chain, self._names)
        return self._logp(
            {
                key: values[name].reshape(self._example[key].shape)
                for name, key in self._names.items()
            }
        )

    def assert_conditional(self, chain, move, log_density):
        before = self.logp(chain), log_density()
        move()
        after = self.logp(chain), log_density()
        assert abs(after[0] - before[0]) > 1e-3, "the block did not move"
        assert_allclose(after[1] - before[1], after[0] - before[0], atol=1e-7)

    def draws(self, chain, block, read):
        return np.array([(chain.run(self.rng, blocks=block), read())[1] for _ in range(DRAWS)])


_cases = {}


def cases(wanted=lambda toy: True):
    return pytest.mark.parametrize(
        "case", [name for name, toy in CASES.items() if wanted(toy)], indirect=True
    )


@pytest.fixture
def case(request):
    if request.param not in _cases:
        _cases[request.param] = Case(CASES[request.param])
    return _cases[request.param]


@cases(lambda toy: toy.shared + toy.outside > 1)
def test_class_weights(case):
    chain = case.chain()
    for arm in range(1 + (case.structure.shared > 1)):
        conditional = stats.dirichlet(exact.weight_shapes(case.sampler, chain.completion(), arm))
        logs = chain.parameters.log_probs[: len(conditional.alpha), arm]

        def move(logs=logs, conditional=conditional):
            logs[:] = np.log(conditional.rvs(random_state=case.rng)[0])

        case.assert_conditional(chain, move, lambda d=conditional, x=logs: d.logpdf(np.exp(x)))
        draws = np.exp(case.draws(chain, CLASS_WEIGHTS, logs.copy))
        assert_mean(draws, conditional.mean())
        assert_mean((draws - conditional.mean()) ** 2, conditional.var())


@cases(lambda toy: toy.levels)
def test_cell_probs(case):
    chain, cells = case.chain(), case.structure.cells
    shapes, logs = exact.cell_shapes(case.sampler, chain.completion()), chain.parameters.log_probs
    possible = cells.possible_entries
    case.assert_conditional(
        chain,
        lambda: chain.run(case.rng, blocks=CELL_PROBS),
        lambda: ((shapes[:, possible] - 1) * logs[:, possible]).sum(),
    )
    # Each margin of a Dirichlet distribution confined to a log-linear model is Dirichlet.
    probs = np.exp(case.draws(chain, CELL_PROBS, logs.copy))
    errors = []
    for table in cells.tables:
        for margin in table.margins:
            adder = np.eye(table.size)[table.margin_of_cells(margin)]
            for start, _ in table.contexts():
                span = slice(start, start + table.size)
                total = shapes[:, span].sum(axis=1, keepdims=True)
                mean = shapes[:, span] @ adder / total
                offsets = probs[None, :, :, span] @ adder - mean
                excess = offsets**2 - mean * (1 - mean) / (total + 1)
                errors += [np.reshape(mean_and_error(each), (2, -1)) for each in (offsets, excess)]
    assert_small(*np.hstack(errors))


@cases(lambda toy: toy.q)
def test_locations(case):
    chain = case.chain()
    parameters, centre = chain.parameters, chain.parameters.common_means.copy()
    chain.state = chain.state._replace(prior=chain.state.prior._replace(hierarchical=False))
    conditionals = [
        exact.location_conditional(case.sampler, chain.completion(), centre, k)
        for k in range(case.structure.classes)
    ]

    def log_density():
        return sum(
            wishart.logpdf(root @ root.T)
            + stats.matrix_normal(mean, spread, root @ root.T).logpdf(means)
            for (wishart, mean, spread), means, root in zip(
                conditionals, parameters.means, parameters.roots, strict=True
            )
        )

    case.assert_conditional(chain, lambda: chain.run(case.rng, blocks=LOCATIONS), log_density)

    draws = case.draws(chain, LOCATIONS, lambda: np.hstack([parameters.roots, parameters.means]))
    q = case.structure.sizes[2]
    for k, (wishart, mean, spread) in enumerate(conditionals):
        whiteners = np.linalg.inv(draws[:, k, :q])
        precisions, expected = whiteners.mT @ whiteners, wishart.df * np.linalg.inv(wishart.scale)
        assert_mean(precisions, expected)
        variance = (expected**2 + np.outer(*[np.diag(expected)] * 2)) / wishart.df
        assert_mean((precisions - expected) ** 2, variance)
        noise = np.linalg.solve(np.linalg.cholesky(spread), draws[:, k, q:] - mean) @ whiteners.mT
        assert_standard_normal(noise.reshape(DRAWS, -1))


@cases(lambda toy: toy.prior == "hierarchical")
def test_common_means(case):
    """The kernel interleaves two moves, so its draws are left to the joint-distribution test."""
    chain = case.chain()
    for j, row in enumerate(chain.parameters.common_means):
        conditional = exact.common_conditional(case.sampler, chain.parameters, j)
        case.assert_conditional(
            chain,
            lambda row=row, d=conditional: np.copyto(row, d.rvs(random_state=case.rng)),
            lambda row=row, d=conditional: d.logpdf(row),
        )


@cases()
def test_units(case):
    chain, data = case.chain(), case.structure.data
    parameters = deepcopy(chain.parameters)
    rows = [exact.RowConditional(case.structure, parameters, i) for i in range(len(data.levels))]

    def log_density():
        return sum(row.logpdf(*now) for row, *now in zip(rows, *chain.completion(), strict=True))

    case.assert_conditional(chain, lambda: chain.run(case.rng, 5, UNITS), log_density)

    enumerated = Chain(case.structure, case.sampler.prior, limit=1000)
    enumerated.state = enumerated.state._replace(parameters=parameters)
    enumerated.set_completion(case.sampler.start, case.rng)
    enumerated.run(case.rng, blocks=UNITS, likelihood=True)
    expected = [row.log_likelihood for row in rows]
    assert_allclose(enumerated.row_log_likelihood(), expected, atol=1e-10)

    chain.state = chain.state._replace(prior=chain.state.prior._replace(restricted=False))
    draws = [chain.redraw(case.rng) for _ in range(DRAWS)]
    classes, levels, values = map(np.array, zip(*draws, strict=True))
    noise = []
    for i, row in enumerate(rows[:12]):
        drawn = zip(classes[:, i].tolist(), map(tuple, levels[:, i].tolist()), strict=True)
        options = [row.options.index(each) for each in drawn]
        assert_frequencies(np.bincount(options, minlength=len(row.options)), np.exp(row.log_probs))
        noise.append(row.whiten(options, values[:, i]))
    assert_standard_normal(np.hstack(noise))


def test_the_model_rules_out_an_inestimable_class():
    sampler = CASES["Jeffreys, two classes"].sampler()
    point, logp = sampler.model.initial_point(), sampler.model.compile_logp(mode="FAST_COMPILE")
    assert np.isfinite(logp(point))
    assert logp(point | {"z": point["z"] * (sampler.structure.data.levels[:, 2] != 1)}) == -np.inf
