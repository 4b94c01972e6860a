"""Each row's missing predictors.

A row's latents z have log density -z' Omega z / 2. Eliminating its continuous gaps from that
quadratic form leaves the law of its categorical gaps with the continuous ones integrated out, and
the mean and variance of the linear predictor. The categorical gaps are drawn from that, then the
continuous gaps all at once, so that correlated gaps do not hold each other still.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lcgl.core.compiled import Floats, Ints, kernel
from lcgl.ssvs.arrays import Nodes, Parameters, Rows
from lcgl.ssvs.levels import level_of
from lcgl.ssvs.variates import choose, log_normal_mass, truncated_normal


class RowForm(NamedTuple):
    """One row's gaps, the continuous first, and its quadratic form in their changes.

    With s gaps, `form` holds the upper triangle of their precision, in column s the gradient of
    the log density, and in column s + 1 the slope of the linear predictor.
    """

    gaps: Ints
    form: Floats
    before: Floats  # the gaps' values on entry
    vector: Floats
    log_weights: Floats


@kernel
def latent_precision(parameters: Parameters) -> Floats:
    """Omega = sum over the predictors' equations of psi v v', where v'z is the residual."""
    coefficients, size = parameters.coefficients, len(parameters.coefficients)
    omega = np.zeros((size, size))
    for target in range(1, size - 1):
        psi = parameters.precisions[target]
        omega[target, target] += psi
        for i in range(target):
            weight = psi * coefficients[target, i]
            if weight != 0.0:
                omega[target, i] -= weight
                omega[i, target] -= weight
                for j in range(target):
                    omega[i, j] += weight * coefficients[target, j]
    return omega


@kernel
def draw_gaps(
    nodes: Nodes, parameters: Parameters, rows: Rows, omega: Floats, rng: Generator
) -> None:
    """Draw the latents of all missing predictors. `complete_design` must follow."""
    missing, levels, latent, design, forecast = rows
    response, beta = len(omega) - 1, parameters.coefficients[-1]
    thresholds, noise = parameters.thresholds, 1.0 / parameters.precisions[-1]
    effects = _level_effects(nodes, beta)
    work = RowForm(
        np.empty(response, np.int64),
        np.empty((response, response + 2)),
        np.empty(response),
        np.empty(response),
        np.empty(thresholds.shape[1]),
    )
    gaps, form, before = work.gaps, work.form, work.before
    for row in range(len(latent)):
        values, mean, spread = latent[row], 0.0, 0.0
        for column in range(response):
            mean += beta[column] * design[row, column]
        continuous, size, influential = 0, 0, 0
        # Later predictors first: eliminating a child before its parents creates few new entries.
        for categorical in (False, True):
            continuous = size
            for column in range(response - 1, 0, -1):
                if missing[row, nodes.node_of[column]] & (
                    (nodes.bin_counts[column] > 0) == categorical
                ):
                    gaps[size], before[size] = column, values[column]
                    size += 1
                    influential += categorical & (beta[column] != 0.0)
        _eliminate(omega, beta, values, gaps, form, continuous, size)
        for k in range(continuous):
            mean += form[k, size] * form[k, size + 1]
            spread += form[k, size + 1] ** 2

        weight = 0.0 if missing[row, -1] else 1.0 / (spread + noise)
        target = design[row, response]
        if size > continuous:
            mean = target - _draw_categorical(
                nodes, thresholds, effects, values, work, continuous, size,
                target - mean, weight, influential > 1, rng,
            )  # fmt: skip
        forecast[0, row], forecast[1, row] = mean, spread
        if continuous:
            if weight > 0.0 and nodes.bin_counts[response]:
                level = levels[row, -1]
                low, high = thresholds[response, level], thresholds[response, level + 1]
                target = design[row, response] = truncated_normal(
                    rng, mean, weight**-0.5, low, high
                )
            _draw_continuous(values, work, continuous, size, target - mean, weight, noise, rng)


@kernel
def _level_effects(nodes: Nodes, beta: Floats) -> Floats:
    """What each level of each categorical node adds to the linear predictor."""
    effects = np.zeros((len(nodes.starts) - 1, nodes.coding.shape[1]))
    for column in range(len(beta)):
        for level in range(nodes.coding.shape[1]):
            effects[nodes.node_of[column], level] += beta[column] * nodes.coding[column, level]
    return effects


@kernel
def _eliminate(
    omega: Floats,
    beta: Floats,
    values: Floats,
    gaps: Ints,
    form: Floats,
    continuous: int,
    size: int,
) -> None:
    """Fill in the form, and turn its continuous rows into those of its Cholesky factor U."""
    for i in range(size):
        column, gradient = gaps[i], 0.0
        for j in range(len(values)):
            gradient -= omega[column, j] * values[j]
        for j in range(i, size):
            form[i, j] = omega[column, gaps[j]]
        form[i, size] = gradient
        form[i, size + 1] = beta[column] if i < continuous else 0.0
    end = np.uintp(size + 2)  # unsigned indices let the loops vectorise
    for k in range(continuous):
        inverse_root = 1.0 / np.sqrt(form[k, k])
        for place in range(np.uintp(k), end):
            form[k, place] *= inverse_root
        for i in range(k + 1, size):
            factor = form[k, i]
            if factor != 0.0:
                for place in range(np.uintp(i), end):
                    form[i, place] -= factor * form[k, place]


@kernel
def _draw_categorical(
    nodes: Nodes,
    thresholds: Floats,
    effects: Floats,
    values: Floats,
    work: RowForm,
    first: int,
    size: int,
    residual: float,
    weight: float,
    jointly: bool,
    rng: Generator,
) -> float:
    """Draw the categorical gaps, given a response of this precision. Returns its new residual.

    Two levels with large effects may be able to change only together. So, if `jointly`, first
    propose a scan that ignores the response, in a random direction to make it reversible, and
    accept it by the response's likelihood ratio.
    """
    gaps, form, before, gradients, log_weights = work
    for proposing in (True, False):
        if proposing and not (jointly and weight > 0.0):
            continue
        backwards = proposing and rng.random() < 0.5
        start = residual
        for i in range(first, size):
            gradients[i] = form[i, size]
        for turn in range(first, size):
            i = first + size - 1 - turn if backwards else turn
            column, slope = gaps[i], form[i, size + 1]
            node = nodes.node_of[column]
            change, effect = _draw_latent(
                values, thresholds, effects, nodes.starts, node, column, nodes.bin_counts[column],
                form[i, i], gradients[i], slope, residual, 0.0 if proposing else weight,
                log_weights, rng,
            )  # fmt: skip
            residual -= slope * change + effect
            for j in range(first, size):
                gradients[j] -= form[min(i, j), max(i, j)] * change
        if proposing and 2.0 * rng.standard_exponential() < weight * (residual**2 - start**2):
            residual = start
            for i in range(first, size):
                values[gaps[i]] = before[i]
        else:
            for i in range(first, size):
                form[i, size] = gradients[i]
    return residual


@kernel
def _draw_latent(
    values: Floats,
    thresholds: Floats,
    effects: Floats,
    starts: Ints,
    node: int,
    column: int,
    bin_count: int,
    precision: float,
    gradient: float,
    slope: float,
    residual: float,
    weight: float,
    log_weights: Floats,
    rng: Generator,
) -> tuple[float, float]:
    """Draw one latent. Returns its change d, and the change e in its level's effect.

    In a bin the log density is gradient d - precision d^2/2 - weight (residual - e - slope d)^2/2:
    a normal, whose integral over the bin is the bin's weight.
    """
    first, end, old = starts[node], starts[node + 1], values[column]
    old_effect = effects[node, level_of(values, thresholds, first, end)]
    variance = 1.0 / (precision + weight * slope * slope)
    sd = np.sqrt(variance)
    low, high, effect = -np.inf, np.inf, 0.0
    if weight > 0.0 and effects[node, 0] != effects[node, 1]:
        for k in range(bin_count):
            low, high = thresholds[column, k], thresholds[column, k + 1]
            values[column] = high
            rest = residual - (effects[node, level_of(values, thresholds, first, end)] - old_effect)
            centre = (gradient + weight * slope * rest) * variance
            log_weights[k] = 0.5 * (centre * centre / variance - weight * rest * rest)
            log_weights[k] += log_normal_mass((low - old - centre) / sd, (high - old - centre) / sd)
        k = choose(rng, log_weights, bin_count)
        low, high = thresholds[column, k], thresholds[column, k + 1]
        values[column] = high
        effect = effects[node, level_of(values, thresholds, first, end)] - old_effect
    centre = (gradient + weight * slope * (residual - effect)) * variance
    values[column] = truncated_normal(rng, old + centre, sd, low, high)
    effect = effects[node, level_of(values, thresholds, first, end)] - old_effect
    return values[column] - old, effect


@kernel
def _draw_continuous(
    values: Floats,
    work: RowForm,
    continuous: int,
    size: int,
    residual: float,
    weight: float,
    noise: float,
    rng: Generator,
) -> None:
    """Draw whitened gaps u that ignore the response, correct them for it, and solve with U.

    The response's residual is b'u plus noise, so u + weight b (residual - b'u - simulated noise)
    has the conditional law.
    """
    gaps, form, before, changes, _ = work
    surprise = residual - np.sqrt(noise) * rng.standard_normal()
    for k in range(continuous):
        changes[k] = rng.standard_normal()
        surprise -= form[k, size + 1] * changes[k]
    for k in range(continuous, size):
        changes[k] = values[gaps[k]] - before[k]
    for k in range(continuous - 1, -1, -1):
        total = form[k, size] + changes[k] + weight * surprise * form[k, size + 1]
        for j in range(np.uintp(k + 1), np.uintp(size)):
            total -= form[k, j] * changes[j]
        changes[k] = total / form[k, k]
        values[gaps[k]] += changes[k]
