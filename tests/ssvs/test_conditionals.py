"""Each block's conditional against the declared model's logp.

The sweep runs as plain Python on scripted random numbers, which reveals the law that it draws from.
For two values of a block, that law's log densities must differ as the model's do.
"""

from copy import deepcopy

import numpy as np
import pytest
from scipy import special, stats

from lcgl.ssvs.kernels import missing_values, probit, regression, sweep
from lcgl.ssvs.kernels.arrays import CONSTANT
from tests.ssvs.tables import KINDS, declare, mixed_table

RESPONSE = 6  # the node; the constant is 0, and age, sex, region, grade and weight are 1 to 5
GAPS = {0: ["age", "sex", "weight"], 1: ["age", "region"], 2: ["grade", "weight"]}


class Script:
    """Stands in for a generator: gives these normals and then zeros, and notes gamma shapes."""

    def __init__(self, normals=(), uniform=0.5):
        self.normals, self.uniform, self.used, self.shapes = list(normals), uniform, 0, []

    def standard_normal(self):
        self.used += 1
        return self.normals.pop(0) if self.normals else 0.0

    def standard_gamma(self, shape):
        self.shapes.append(shape)
        return 1.0

    def standard_exponential(self):
        return np.inf

    def random(self):
        return self.uniform


def normal_law(draw):
    """The law of a function that is affine in its normal variates."""
    script = Script()
    mean = draw(script)
    root = np.array([draw(Script(unit)) - mean for unit in np.eye(script.used)])
    return stats.multivariate_normal(mean, root.T @ root)


class Case:
    """A model, and a state in which every term is included but a few."""

    def __init__(self, kind):
        table = mixed_table(kind, 40, missing=0)
        for row, names in GAPS.items():
            table.loc[row, names] = np.nan
        table.loc[5, "y"] = np.nan
        ssvs = declare(table, beta_binomial=(2, 3), always="age", prior_edge=0.3, slab_scale=0.8)
        self.kind, self.model, self.variables = kind, ssvs.model, ssvs.sampler.variables
        self._logp = self.model.compile_logp(jacobian=False, mode="FAST_COMPILE")
        self.rng = rng = np.random.default_rng(1)
        self.state = state = self.variables.structure.state()
        sweep.run(state, sweep.DECODE | sweep.EVERY_BLOCK, 20, rng)
        included = state.parameters.included
        included[:, 1:] = np.tril(np.ones_like(included), -1)[:, 1:]
        included[RESPONSE, 5] = included[4, 2] = False
        open_to_selection = state.parameters.log_odds.copy()
        state.parameters.log_odds[:] = np.inf
        sweep.run(state, sweep.EVERY_BLOCK & ~sweep.INCLUSION_RATE, 3, rng)
        state.parameters.log_odds[:] = open_to_selection

    def after(self, blocks, rng, state=None):
        state = deepcopy(self.state if state is None else state)
        sweep._sweep.py_func(state, blocks, 1, 1, rng)
        return state

    def read(self, state, name):
        return self.variables.read(state, [name])[name]

    def changed(self, state=None, **values):
        state = deepcopy(self.state if state is None else state)
        self.variables.write(state, values)
        sweep.run(state, sweep.DECODE, 0, self.rng)
        return state

    def logp(self, state):
        """The model's, with the density of a probit response's latents given the response."""
        point = self.variables.to_point(self.variables.read(state, self.variables.blocks), self.rng)
        total = self._logp({self.model.rvs_to_values[self.model[k]].name: point[k] for k in point})
        if self.kind != "continuous":
            answered, design = ~state.rows.missing[-1], state.rows.design
            means = (state.parameters.coefficients[-1] @ design)[answered]
            cuts, levels = state.parameters.thresholds[-1], state.rows.levels[-1, answered]
            total += stats.truncnorm.logpdf(
                design[-1, answered], cuts[levels] - means, cuts[levels + 1] - means, means
            ).sum()
        assert np.isfinite(total)
        return total


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    return Case(request.param)


@pytest.fixture(autouse=True)
def hold_latents(case, monkeypatch):
    """Keep the columns of latents as they are, and list the laws they would be drawn from."""
    laws = []
    monkeypatch.setattr(sweep, "draw_latents", lambda *law: laws.append(deepcopy(law[1:3])))
    return laws


def assert_constant(differences):
    assert len(differences) > 1
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize(
    ("block", "name"),
    [(sweep.VARIANCE, "residual_variance"), (sweep.PREDICTOR_VARIANCES, "predictor_variances")],
)
def test_variances(case, block, name):
    script = Script()
    state = case.after(block, script)
    if name not in case.variables.blocks:
        assert state.parameters.precisions[-1] == 1
        return
    scales = case.read(state, name)
    law = stats.invgamma(np.reshape(script.shapes, scales.shape), scale=scales)
    values = [law.rvs(random_state=case.rng) for _ in range(3)]
    assert_constant([case.logp(case.changed(**{name: x})) - law.logpdf(x).sum() for x in values])


def test_inclusion_rate(case):
    script = Script()
    case.after(sweep.INCLUSION_RATE, script)
    law = stats.beta(*script.shapes)
    assert_constant([case.logp(case.changed(inclusion_rate=x)) - law.logpdf(x) for x in (0.2, 0.7)])


def slab_precision_logp(state, node):
    """The density of the state's slab precisions under the law that the kernel draws them from."""
    drawn, starts = deepcopy(state.parameters), state.nodes.starts

    def precisions(normals):
        script = Script(normals)
        regression.draw_slab_precisions(starts, state.prior, drawn, node, script)
        return drawn.slab_precisions[node, 1:node].copy(), script.used

    by_normal = np.array([precisions(unit)[0] for unit in np.eye(precisions(())[1])])
    law = stats.chi2((by_normal > 0).sum(axis=0), scale=by_normal.max(axis=0))
    return law.logpdf(state.parameters.slab_precisions[node, 1:node]).sum()


def marginal_logp(case, state, node, rng):
    """The joint density over the coefficients' conditional: constant if that is the right one."""
    state = deepcopy(state)
    starts, parameters, rows = state.nodes.starts, state.parameters, state.rows
    matrix = rows.design[:, ~rows.missing[-1]] if node == RESPONSE else rows.latent
    active = np.flatnonzero(parameters.included[node][state.nodes.node_of])
    places = np.ix_(range(starts[node], starts[node + 1]), active)

    def draw(script):
        regression.draw_coefficients(matrix @ matrix.T, starts, parameters, node, script)
        return parameters.coefficients[places].ravel()

    law = normal_law(draw) if len(active) else None
    value = draw(rng)
    conditional = law.logpdf(value) if law else 0.0
    slabs, name = (
        (case.variables.terms, "included")
        if node == RESPONSE
        else (case.variables.edges, "edge_included")
    )
    in_user_units = slabs.log_units @ case.read(state, name)
    return case.logp(state) + in_user_units + slab_precision_logp(state, node) - conditional


@pytest.mark.parametrize("node", [RESPONSE, 3, 5])
def test_coefficients_and_their_slab_precisions(case, node):
    assert case.state.parameters.slab_precisions[node, CONSTANT] == pytest.approx(0.01)
    assert_constant([marginal_logp(case, case.state, node, case.rng) for _ in range(3)])


@pytest.mark.parametrize("node", [RESPONSE, 3, 4])
def test_indicators_and_swaps(case, node, monkeypatch):
    odds_against, choices = [], []

    class Refusal:
        """A uniform draw that notes the odds it is weighed against, and changes nothing."""

        def __mul__(self, one_plus_odds):
            odds_against.append(one_plus_odds - 1)
            return np.inf

    def choose_first_included(rng, log_weights, count):
        choices.append(log_weights[:count].copy())
        return int(np.argmax(choices[0]))

    monkeypatch.setattr(regression, "choose", choose_first_included)
    state = deepcopy(case.state)
    state.parameters.included[node, 2] = node == RESPONSE
    rows, terms = state.rows, np.flatnonzero(np.isfinite(state.parameters.log_odds[node]))
    matrix = rows.design[:, ~rows.missing[-1]] if node == RESPONSE else rows.latent
    regression.draw_included(
        matrix @ matrix.T, state.nodes.starts, state.parameters, node, Script(uniform=Refusal())
    )

    def toggled(*chosen):
        other = deepcopy(state)
        other.parameters.included[node, list(chosen)] ^= True
        return marginal_logp(case, other, node, case.rng)

    flips = [toggled(term) - toggled() for term in terms]
    np.testing.assert_allclose(special.expit(flips), 1 / (1 + np.array(odds_against)), atol=1e-7)
    leaving, offered = terms[np.argmax(choices[0])], np.isfinite(choices[1])
    swaps = [toggled(*({leaving} ^ {term})) for term in terms[offered]]
    assert_constant(swaps - choices[1][offered])


def test_observed_levels_latents(case, hold_latents):
    case.after(sweep.PREDICTOR_THRESHOLDS, Script(uniform=0.5), _without_moves(case.state))
    column, row = 2, 10  # the first categorical column, before any threshold has moved
    means, precision = hold_latents[0]
    law, differences = stats.norm(means[row], precision**-0.5), []
    cut = case.state.parameters.thresholds[column, 1]
    for stretch in (0.5, 2.0):
        state = deepcopy(case.state)
        state.rows.latent[column, row] = value = cut + stretch * (
            state.rows.latent[column, row] - cut
        )
        differences.append(case.logp(state) - law.logpdf(value))
    assert_constant(differences)


def _without_moves(state):
    """Treat every categorical column as binary, so that no slice sampler runs."""
    return state._replace(nodes=state.nodes._replace(bin_counts=state.nodes.bin_counts.clip(0, 2)))


def threshold_arguments(state, column):
    """What the threshold moves are given for the response, or for the ordinal predictor."""
    rows, parameters = state.rows, state.parameters
    if column == -1:
        values, means, precision = rows.design[-1], parameters.coefficients[-1] @ rows.design, 1.0
    else:
        omega = np.empty_like(parameters.coefficients)
        missing_values.latent_precision(parameters, omega)
        values, precision = rows.latent[column], omega[column, column]
        means = values - omega[column] @ rows.latent / precision
    cuts = parameters.thresholds[column, : state.nodes.bin_counts[column] + 1]
    return values, means, precision, rows.levels[state.nodes.node_of[column]], cuts, 0.01


def test_threshold_shifts(case):
    for column in [5] if case.kind == "continuous" else [5, -1]:
        differences = []
        for normal in (-1.0, 0.3, 2.0):
            state = deepcopy(case.state)
            probit.shift_thresholds(*threshold_arguments(state, column), Script([normal]))
            differences.append(case.logp(state) - stats.norm.logpdf(normal))
        assert_constant(differences)


def test_threshold_stretches(case, monkeypatch):
    def stretch(column, moves):
        laws, state = [], deepcopy(case.state)
        monkeypatch.setattr(probit, "_slice_move", lambda *law: laws.append(law) or moves.pop(0))
        arguments = threshold_arguments(state, column)
        probit.stretch_thresholds(*arguments, np.empty(len(arguments[0])), None)
        return case.logp(state), laws

    for column in [5, -1] if case.kind == "ordinal" else [5]:
        for k, moves in enumerate(0.03 * np.eye(3)):
            logp, laws = stretch(column, list(moves))
            curvature, slope = laws[k][:2]
            expected = slope * moves[k] - 0.5 * curvature * moves[k] ** 2
            assert logp - case.logp(case.state) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("row", "column", "width"), [(0, 2, 2), (1, 3, 2), (2, 5, 4)])
def test_a_rows_gaps_together(case, monkeypatch, row, column, width):
    """The level, its latent with the continuous gaps integrated out, and then those gaps."""
    state = deepcopy(case.state)
    state.rows.missing[:-1, np.arange(40) != row] = False
    state.rows.latent[4, 1] = state.parameters.thresholds[4, 1] + 0.5  # region's second latent
    state = case.changed(state)
    nodes, cuts = state.nodes, state.parameters.thresholds[column]
    continuous = np.flatnonzero(state.rows.missing[nodes.node_of, row] & (nodes.bin_counts == 0))
    listed = np.array([*continuous, column])
    monkeypatch.setattr(sweep, "_list_columns", lambda *given: _write(given[-1], listed))

    def logp_less_conditional(level):
        value = np.mean([max(cuts[level], cuts[1] - 1), min(cuts[level + 1], cuts[width - 1] + 1)])
        seen = {}

        def choose(rng, log_weights, count):
            seen["level"] = special.log_softmax(log_weights[:count])[level]
            return level

        def truncated_normal(rng, mean, sd, low, high):
            if "latent" in seen:
                return state.rows.design[-1, row]
            seen["latent"] = stats.truncnorm.logpdf(
                value, (low - mean) / sd, (high - mean) / sd, mean, sd
            )
            return value

        def draw(rng):
            seen.clear()
            return case.after(sweep.LATENT, rng, state)

        monkeypatch.setattr(missing_values, "choose", choose)
        monkeypatch.setattr(missing_values, "truncated_normal", truncated_normal)
        law = normal_law(lambda script: draw(script).rows.latent[continuous, row])
        drawn = draw(case.rng)
        conditional = law.logpdf(drawn.rows.latent[continuous, row]) + sum(seen.values())
        return case.logp(drawn) - conditional

    assert_constant([logp_less_conditional(level) for level in [0, *range(width)]])


def _write(columns, listed):
    columns[: len(listed)] = listed
    return len(listed)
