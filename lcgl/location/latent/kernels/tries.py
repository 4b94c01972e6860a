"""Move all of a row's gaps at once, where the outcome has little noise.

Such an outcome can be explained by one gap being high or by another: between the two lies nothing
that a step of one cell could cross.
"""

import numpy as np
from numpy.random import Generator

from lcgl.location.latent.kernels.arrays import (
    BOUNDED,
    CENTRE,
    END,
    FREE,
    HIGH,
    INTERCEPT,
    LINKED,
    LOW,
    SLOPE,
    Arms,
    Cells,
    Terms,
    Units,
)
from lcgl.location.latent.kernels.linear import eliminate, pick, substitute
from lcgl.location.latent.kernels.outcome import arm_error, reread
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place
from lcgl.numerics.lanes import (
    WIDTH,
    Lanes,
    above,
    exp_nonpositive,
    largest,
    load,
    repeated,
    store,
)


@kernel
def try_many(
    rng: Generator,
    least_precision: float,
    cells: Cells,
    terms: Terms,
    arms: Arms,
    precisions: Floats,
    coefficients: Floats,
    units: Units,
) -> None:
    """Choose among a row's linked cells as they are and 15 draws of them, blind to the outcome.

    Each is chosen in proportion to the density of the outcome and the arm, with the free cells
    integrated out: a Gibbs step on the set of tries. The free cells are then drawn again.
    """
    latent, residuals, runs, q = units.latent, units.residuals, cells.runs, units.latent.shape[1]
    lower, columns = np.zeros((q + 2, q)), np.zeros(q, np.uint32)
    steps, values = np.zeros((q + 1, WIDTH)), np.zeros((units.values.shape[1], WIDTH))
    white, inverse, lifts, y = lower[q + 1], lower[q], steps[q], q - 1
    for i in range(len(latent)):
        own, linked = precisions[units.classes[i]], runs[i, END] - runs[i, LINKED]
        if not linked or own[y, y] < least_precision:
            continue
        free = 0
        for cell in range(runs[i, FREE], runs[i, BOUNDED]):
            columns[free] = cells.column[cell]
            free += columns[free] != y
        if free + linked < 2:
            continue
        columns[free], size = y, free + 1 + linked
        for s in range(linked):
            columns[free + 1 + s] = cells.column[runs[i, LINKED] + s]
        eliminate(own, residuals[i], columns[:size], lower)
        for s in range(size - 1, free - 1, -1):
            step = repeated(-white[s] * inverse[s])
            for t in range(s + 1, size):
                step -= lower[s, t] * load(steps, (t, 0))
            store(steps, (s, 0), step)
            if s > free:  # the outcome's place holds its expected step
                steps[s, 0], sd = 0.0, np.sqrt(inverse[s])
                for lane in range(1, WIDTH):
                    steps[s, lane] += sd * rng.standard_normal()
        _read(
            terms, latent[i], units.values[i], columns[free + 1 : size], steps[free + 1 :], values
        )
        error = load(steps, (free, 0)) + _lift(terms, coefficients, values, lifts)
        logs = error * error * (-0.5 / inverse[free])
        if len(arms.targets):
            error = arm_error(arms, cells, units, i) - _lift(terms, arms.terms, values, lifts)
            for s in range(free + 1, size):
                error -= arms.gaps[columns[s]] * load(steps, (s, 0))
            logs -= 0.5 * error * error
        store(lifts, (0,), exp_nonpositive(logs - largest(logs)))
        chosen, lift = pick(rng, lifts, np.int64(WIDTH)), 0.0
        for s in range(free + 1, size):
            white[s] = steps[s, chosen]
            latent[i, columns[s]] += white[s]
            residuals[i, columns[s]] += white[s]
        for s in range(free + 1, size):
            lift += reread(terms, coefficients, units, i, terms.variable_of[columns[s]])
        white[free] = -lift
        residuals[i, y] -= lift
        substitute(rng, lower, columns[:free], size, latent[i], residuals[i])


@in_place
def _read(
    terms: Terms, latent: Floats, known: Floats, columns: Ints, steps: Floats, values: Floats
) -> None:
    """Every variable's value in each try, as `reread` would find it."""
    for variable in range(len(known)):
        store(values, (variable, 0), repeated(known[variable]))
    value = passed = repeated(0.0)
    for s in range(len(columns)):
        j, variable = columns[s], terms.variable_of[columns[s]]
        w, segments = load(steps, (s, 0)) + latent[j], terms.segments[terms.segment_starts[j] :]
        if j == terms.latent_starts[variable]:
            value, passed = repeated(0.0), repeated(1.0)
        if terms.latent_starts[variable + 1] - terms.latent_starts[variable] > 1:
            passed *= above(w, segments[0, 0])
            value += passed
        else:
            value = segments[0, 1] + segments[0, 2] * w
            for at in range(1, terms.segment_starts[j + 1] - terms.segment_starts[j]):
                bend = (segments[at, 2] - segments[at - 1, 2]) * w
                value += above(w, segments[at - 1, 0]) * (
                    segments[at, 1] - segments[at - 1, 1] + bend
                )
        store(values, (variable, 0), value)


@in_place
def _lift(terms: Terms, coefficients: Floats, values: Floats, room: Floats) -> Lanes:
    """The terms' weighted sum in each try, less that in the first."""
    total = repeated(0.0)
    for t in range(len(terms.orders)):
        product = repeated(coefficients[t])
        for f in range(terms.orders[t]):
            x, factor = load(values, (terms.variables[t, f], 0)), terms.factors[t, f]
            inside = above(x, factor[LOW]) - above(x, factor[HIGH])
            product *= inside * (factor[INTERCEPT] + factor[SLOPE] * x) - factor[CENTRE]
        total += product
    store(room, (0,), total)
    return total - room[0]
