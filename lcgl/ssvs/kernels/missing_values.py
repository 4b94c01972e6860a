"""Each row's missing predictors.

A row's latents z have log density -z' Omega z / 2. Eliminating its continuous gaps from that
quadratic form leaves the law of its categorical gaps with the continuous ones integrated out, and
the mean and variance of the linear predictor. The categorical gaps are drawn from that, then the
continuous gaps all at once, so that correlated gaps do not hold each other still.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lcgl.numerics.compiled import Floats, Ints
from lcgl.numerics.inner import in_place
from lcgl.ssvs.kernels.arrays import Nodes, Parameters, Rows
from lcgl.ssvs.kernels.levels import level_of
from lcgl.ssvs.kernels.variates import choose, log_normal_mass, truncated_normal


class RowForm(NamedTuple):
    """One row's gaps, the continuous first, and its quadratic form in their changes.

    With s gaps, `form` holds the upper triangle of their precision, in column s the gradient of
    the log density, and in column s + 1 the slope of the linear predictor.
    """

    gaps: Ints
    form: Floats
    values: Floats  # all the row's latents
    before: Floats  # the gaps' values on entry
    vector: Floats
    log_weights: Floats
    roots: Floats


@in_place
def latent_precision(parameters: Parameters, omega: Floats) -> None:
    """Omega = sum over the predictors' equations of psi v v', where v'z is the residual."""
    coefficients = parameters.coefficients
    for target in range(len(omega)):
        for i in range(len(omega)):
            omega[target, i] = 0.0
    for target in range(1, len(omega) - 1):
        psi = parameters.precisions[target]
        omega[target, target] += psi
        for i in range(target):
            weight = psi * coefficients[target, i]
            if weight != 0.0:
                omega[target, i] -= weight
                omega[i, target] -= weight
                for j in range(target):
                    omega[i, j] += weight * coefficients[target, j]


@in_place
def level_effects(nodes: Nodes, beta: Floats, effects: Floats) -> None:
    """What each level of each categorical node adds to the linear predictor."""
    for node in range(len(effects)):
        for level in range(effects.shape[1]):
            total = 0.0
            for column in range(nodes.starts[node], nodes.starts[node + 1]):
                total += beta[column] * nodes.coding[column, level]
            effects[node, level] = total


@in_place
def draw_gaps(
    nodes: Nodes,
    parameters: Parameters,
    rows: Rows,
    columns: Ints,
    omega: Floats,
    effects: Floats,
    work: RowForm,
    rng: Generator,
) -> None:
    """Draw each row's gaps in these columns, the continuous listed first.

    On entry `rows.forecast[0]` is the linear predictor. `complete_design` must follow.
    """
    missing, levels, latent, design, forecast = rows
    gaps, form, values, before = work.gaps, work.form, work.values, work.before
    beta, thresholds = parameters.coefficients[-1], parameters.thresholds
    noise = 1.0 / parameters.precisions[-1]
    for row in range(latent.shape[1]):
        continuous, size = 0, 0
        for column in columns:
            gaps[size] = column
            size += missing[nodes.node_of[column], row]
            continuous = continuous if nodes.bin_counts[column] else size
        forecast[1, row] = 0.0
        if size == 0:
            continue
        for column in range(len(values)):
            values[column] = latent[column, row]
        for k in range(size):
            before[k] = values[gaps[k]]
        _eliminate(omega, beta, values, gaps, form, continuous, size)
        mean, spread = forecast[0, row], 0.0
        for k in range(continuous):
            mean += form[k, size] * form[k, size + 1]
            spread += form[k, size + 1] ** 2

        weight = 0.0 if missing[-1, row] else 1.0 / (spread + noise)
        target = design[-1, row]
        mean = target - _draw_categorical(
            nodes, thresholds, effects, work, continuous, size, target - mean, weight, rng
        )
        forecast[0, row], forecast[1, row] = mean, spread
        if spread > 0.0 and weight > 0.0 and nodes.bin_counts[-1]:
            low, high = thresholds[-1, levels[-1, row]], thresholds[-1, levels[-1, row] + 1]
            target = truncated_normal(rng, mean, np.sqrt(spread + noise), low, high)
            design[-1, row] = target
        _draw_continuous(work, continuous, size, target - mean, weight, noise, rng)
        for k in range(size):
            latent[gaps[k], row] = values[gaps[k]]


@in_place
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


@in_place
def _draw_categorical(
    nodes: Nodes,
    thresholds: Floats,
    effects: Floats,
    work: RowForm,
    first: int,
    size: int,
    residual: float,
    weight: float,
    rng: Generator,
) -> float:
    """Draw the categorical gaps, given a response of this precision. Returns its new residual."""
    gaps, form = work.gaps, work.form
    if size - first > 1:
        residual = _move_together(
            nodes, thresholds, effects, work, first, size, residual, weight, rng
        )
    for i in range(first, size):
        node, slope = nodes.node_of[gaps[i]], form[i, size + 1]
        change, effect = _draw_latent(
            nodes, thresholds, effects[node], work.values, work.log_weights, gaps[i],
            (form[i, i], form[i, size], slope, residual, weight), rng,
        )  # fmt: skip
        residual -= slope * change + effect
        for j in range(i + 1, size):
            form[j, size] -= form[i, j] * change
    return residual


@in_place
def _move_together(
    nodes: Nodes,
    thresholds: Floats,
    effects: Floats,
    work: RowForm,
    first: int,
    size: int,
    residual: float,
    weight: float,
    rng: Generator,
) -> float:
    """Propose all the latents from their law before the response, and accept by its likelihood.

    One at a time, closely tied latents crawl, and two levels with large effects cannot swap.
    """
    gaps, form, values, changes = work.gaps, work.form, work.values, work.vector
    _draw_changes(form, work.roots, changes, first, size, rng)
    proposed = residual + _total_effect(nodes, thresholds, effects, work, first, size)
    for i in range(first, size):
        values[gaps[i]] += changes[i]
        proposed -= form[i, size + 1] * changes[i]
    proposed -= _total_effect(nodes, thresholds, effects, work, first, size)
    if 2.0 * rng.standard_exponential() < weight * (proposed**2 - residual**2):
        for i in range(first, size):
            values[gaps[i]] = work.before[i]
        return residual
    for i in range(first, size):
        for j in range(first, size):
            form[i, size] -= form[min(i, j), max(i, j)] * changes[j]
    return proposed


@in_place
def _draw_changes(
    form: Floats, roots: Floats, changes: Floats, first: int, size: int, rng: Generator
) -> None:
    """changes = inv(L') (inv(L) gradient + noise), with L below the diagonal and in `roots`."""
    for i in range(first, size):
        pivot, pull = form[i, i], form[i, size]
        for j in range(first, i):
            entry = form[j, i]
            for k in range(first, j):
                entry -= form[i, k] * form[j, k]
            form[i, j] = entry = entry / roots[j]
            pivot -= entry * entry
            pull -= entry * changes[j]
        roots[i] = np.sqrt(pivot)
        changes[i] = pull / roots[i]
    for i in range(size - 1, first - 1, -1):
        total = changes[i] + rng.standard_normal()
        for j in range(i + 1, size):
            total -= form[j, i] * changes[j]
        changes[i] = total / roots[i]


@in_place
def _total_effect(
    nodes: Nodes, thresholds: Floats, effects: Floats, work: RowForm, first: int, size: int
) -> float:
    """What the levels of the categorical gaps add to the linear predictor."""
    total = 0.0
    for i in range(first, size):
        column = work.gaps[i]
        node = nodes.node_of[column]
        if column == nodes.starts[node]:
            level = level_of(work.values, thresholds, column, nodes.starts[node + 1])
            total += effects[node, level]
    return total


@in_place
def _draw_latent(
    nodes: Nodes,
    thresholds: Floats,
    effects: Floats,
    values: Floats,
    log_weights: Floats,
    column: int,
    density: tuple[float, float, float, float, float],
    rng: Generator,
) -> tuple[float, float]:
    """Draw one latent. Returns its change d, and the change e in its level's effect.

    In a bin the log density is gradient d - precision d^2/2 - weight (residual - e - slope d)^2/2:
    a normal, whose integral over the bin is the bin's weight.
    """
    precision, gradient, slope, residual, weight = density
    variance = 1.0 / (precision + weight * slope * slope)
    sd, old = np.sqrt(variance), values[column]
    if effects[0] == effects[1]:  # the response does not use this predictor
        change = (gradient + weight * slope * residual) * variance + sd * rng.standard_normal()
        values[column] += change
        return change, 0.0
    node = nodes.node_of[column]
    first, end = nodes.starts[node], nodes.starts[node + 1]
    old_effect = effects[level_of(values, thresholds, first, end)]
    for k in range(nodes.bin_counts[column]):
        low, high = thresholds[column, k], thresholds[column, k + 1]
        values[column] = high
        rest = residual - (effects[level_of(values, thresholds, first, end)] - old_effect)
        centre = (gradient + weight * slope * rest) * variance
        log_weights[k] = 0.5 * (centre * centre / variance - weight * rest * rest)
        log_weights[k] += log_normal_mass((low - old - centre) / sd, (high - old - centre) / sd)
    k = choose(rng, log_weights, nodes.bin_counts[column])
    low, high = thresholds[column, k], thresholds[column, k + 1]
    values[column] = high
    effect = effects[level_of(values, thresholds, first, end)] - old_effect
    centre = (gradient + weight * slope * (residual - effect)) * variance
    values[column] = truncated_normal(rng, old + centre, sd, low, high)
    return values[column] - old, effect


@in_place
def _draw_continuous(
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
    gaps, form, values, before, changes, _, _ = work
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
