"""The gaps that the outcome's terms read, and those terms' coefficients."""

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
    Parameters,
    Terms,
    Units,
    Work,
)
from lcgl.location.latent.kernels.linear import (
    add_outer,
    canonical_normal,
    clear,
    dot,
)
from lcgl.numerics.compiled import Floats, Ints, lean_kernel
from lcgl.numerics.inner import inlined
from lcgl.numerics.lanes import WIDTH, load, store

SHARP = 8.0
"""A precision of the outcome, given the rest of its row, from which gaps need more moves."""
_MOST_PASSES = 8
_MOST_SHRINKS = 100  # by then the bracket is narrower than rounding error


@lean_kernel
def draw_linked_cells(
    rng: Generator,
    cells: Cells,
    terms: Terms,
    arms: Arms,
    precisions: Floats,
    coefficients: Floats,
    units: Units,
) -> None:
    """Update each by slice sampling (Neal 2003), with a slice for each factor of its density.

    One is the cell's normal conditional with the outcome integrated out, whose slice is an
    interval. The other is the density of the outcome and the arm, whose means move with the terms
    that read the cell: the interval shrinks until a point of it is in that slice too.
    """
    latent, residuals, y = units.latent, units.residuals, units.latent.shape[1] - 1
    sharpest = 0.0
    for k in range(len(precisions)):
        sharpest = max(sharpest, precisions[k, y, y])
    # A pass halves the way to a narrow peak, so an outcome with little noise needs many.
    for done in range(_MOST_PASSES):
        needed = SHARP * (2 << done) if done else 0.0
        if sharpest < needed:
            break
        for cell in cells.smooth if done else cells.linked:
            i, j = cells.row[cell], cells.column[cell]
            own = precisions[units.classes[i]]
            p_jy, p_yy, old = own[j, y], own[y, y], latent[i, j]
            if p_yy < needed:
                continue
            u_j, u_y = dot(own[j], residuals[i]), dot(own[y], residuals[i])
            inverse = 1.0 / (own[j, j] * p_yy - p_jy * p_jy)
            offset = (u_j * p_yy - p_jy * u_y) * inverse
            reach = np.sqrt(offset * offset + 2.0 * p_yy * inverse * rng.standard_exponential())
            slack = 2.0 * rng.standard_exponential() + arm_error(arms, cells, units, i) ** 2
            limit = u_y * u_y + p_yy * slack
            low, high, step, lift = -offset - reach, reach - offset, 0.0, 0.0
            for _ in range(_MOST_SHRINKS):
                step = low + (high - low) * rng.random()
                latent[i, j] = old + step
                lift += reread(terms, coefficients, units, i, terms.variable_of[j])
                misfit = (u_y + p_jy * step - p_yy * lift) ** 2
                if misfit + p_yy * arm_error(arms, cells, units, i) ** 2 <= limit:
                    break
                low, high = (step, high) if step < 0.0 else (low, step)
            residuals[i, j] += step
            residuals[i, y] -= lift


@lean_kernel
def settle_jumps(
    rng: Generator,
    rows: Ints,
    moved: Cells,
    classes: Ints,
    latent: Floats,
    cells: Cells,
    terms: Terms,
    arms: Arms,
    precisions: Floats,
    coefficients: Floats,
    units: Units,
) -> None:
    """Accept or refuse each row's proposed class and cells, which were drawn blind to the outcome.

    The Metropolis-Hastings ratio is then that of the densities of the outcome and the arm. Without
    this move a linked cell could not cross the empty space between two classes.
    """
    y = latent.shape[1] - 1
    for r, i in enumerate(rows):
        row = units.residuals[i]
        needed = _outcome_density(precisions[units.classes[i]], row) - rng.standard_exponential()
        needed -= 0.5 * arm_error(arms, cells, units, i) ** 2
        for attempt in range(2):  # the second swap undoes the first
            for cell in range(moved.runs[r, FREE], moved.runs[r, BOUNDED] - 1):
                j = moved.column[cell]
                units.residuals[i, j] += latent[r, j] - units.latent[i, j]
                units.latent[i, j], latent[r, j] = latent[r, j], units.latent[i, j]
                units.residuals[i, y] -= reread(terms, coefficients, units, i, terms.variable_of[j])
            misfit = 0.5 * arm_error(arms, cells, units, i) ** 2
            if attempt == 0 and _outcome_density(precisions[classes[r]], row) - misfit > needed:
                units.classes[i] = classes[r]
                break


@inlined
def _outcome_density(precisions: Floats, row: Floats) -> float:
    """The log density of a row's outcome given the rest of the row, but for a constant."""
    y = len(precisions) - 1
    return 0.5 * (np.log(precisions[y, y]) - dot(precisions[y], row) ** 2 / precisions[y, y])


@inlined
def arm_error(arms: Arms, cells: Cells, units: Units, i: int) -> float:
    if not len(arms.targets):
        return 0.0
    error = arms.targets[i] - dot(arms.terms, units.basis[i])
    for cell in range(cells.runs[i, LINKED], cells.runs[i, END]):
        error -= arms.gaps[cells.column[cell]] * units.latent[i, cells.column[cell]]
    return error


@inlined
def reread(terms: Terms, coefficients: Floats, units: Units, i: int, variable: int) -> float:
    """Bring row i's value of a variable, and its terms, up to date. Returns the change in g."""
    first, stop = terms.latent_starts[variable], terms.latent_starts[variable + 1]
    value = float(stop - first)
    for j in range(stop - 1, first - 1, -1):
        w, segment = units.latent[i, j], terms.segment_starts[j]
        for cut in range(terms.segment_starts[j], terms.segment_starts[j + 1] - 1):
            segment += w > terms.segments[cut, 0]
        decoded = terms.segments[segment, 1] + terms.segments[segment, 2] * w
        if stop - first == 1:
            value = decoded
        elif decoded == 0.0:  # a nominal variable takes the first level whose latent is low
            value = float(j - first)
    if value == units.values[i, variable]:
        return 0.0
    units.values[i, variable], lift = value, 0.0
    for reader in range(terms.reader_starts[variable], terms.reader_starts[variable + 1]):
        t, product = terms.readers[reader], 1.0
        for f in range(terms.orders[t]):
            x, factor = units.values[i, terms.variables[t, f]], terms.factors[t, f]
            inside = (factor[LOW] < x) & (x <= factor[HIGH])
            product *= inside * (factor[INTERCEPT] + factor[SLOPE] * x) - factor[CENTRE]
        product -= terms.centres[t]
        lift += coefficients[t] * (product - units.basis[i, t])
        units.basis[i, t] = product
    return lift


@lean_kernel
def draw_coefficients(
    rng: Generator,
    with_slopes: bool,
    prior_variance: float,
    parameters: Parameters,
    precisions: Floats,
    work: Work,
    units: Units,
) -> None:
    """A regression in which each row has its class's precision, drawn as the change.

    A term is often close to a line, and drawn in turn the two would crawl. `with_slopes` draws
    with it a shift in every class's linear regression, after which `precisions` are out of date.
    """
    basis, residuals, matrix = units.basis, units.residuals, work.matrix
    coefficients, common = parameters.term_coefficients, parameters.common_regression
    p, y = len(coefficients), units.latent.shape[1] - 1
    size, first = p + (y + 1) * with_slopes, y * (y + 1) // 2
    row = work.vector[: (size + WIDTH) & -WIDTH]
    clear(matrix, size)
    for i in range(len(basis)):
        own = precisions[units.classes[i], y]
        for at in range(0, p, WIDTH):
            store(row, (at,), load(basis, (i, at)))
        for at in range(0, y * with_slopes, WIDTH):
            store(work.vector, (p + 1 + at,), load(residuals, (i, at)))
        row[p] = 1.0
        row[size] = dot(own, residuals[i]) / own[y]
        add_outer(matrix, own[y], row, size)
    for t in range(size):
        variance = prior_variance if t < p else parameters.regression_variances[first + t - p]
        matrix[t, t] += 1.0 / variance
        matrix[t, size] -= (coefficients[t] if t < p else common[first + t - p]) / variance
    canonical_normal(rng, matrix, size, row)
    for t in range(p):
        coefficients[t] += row[t]
    for t in range(p, size):
        common[first + t - p] += row[t]
        for k in range(len(precisions)):
            parameters.regressions[k, first + t - p] += row[t]
    for i in range(len(basis)):
        residuals[i, y] -= dot(basis[i], row)
