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
    Cells,
    Classes,
    Jumps,
    Terms,
    Units,
)
from lcgl.location.latent.kernels.variates import canonical_normal
from lcgl.numerics.compiled import Floats, Ints, kernel
from lcgl.numerics.inner import in_place

_CHUNK = 256
_SHARP, _MOST_PASSES = 8.0, 8.0
_MOST_SHRINKS = 100  # by then the bracket is narrower than rounding error


@kernel
def draw_linked_cells(
    rng: Generator, cells: Cells, terms: Terms, derived: Classes, coefficients: Floats, units: Units
) -> None:
    """Update each by elliptical slice sampling (Murray, Adams and MacKay 2010).

    The normal part is the cell's conditional with the outcome integrated out. The likelihood is
    the outcome's conditional, whose mean moves with the terms that read the cell.
    """
    latent, residuals, y = units.latent, units.residuals, units.latent.shape[1] - 1
    means, precisions = derived.means, derived.precisions
    # A pass halves the way to a narrow peak, so an outcome with little noise needs many.
    passes = np.zeros(len(means), np.int64)
    for k in range(len(means)):
        passes[k] = min(max(np.log2(precisions[k, y, y] / _SHARP), 1.0), _MOST_PASSES)
    for i in range(len(latent)):
        k, first = units.classes[i], cells.runs[i, LINKED]
        count = cells.runs[i, END] - first
        for turn in range(count * passes[k]):
            j = cells.column[first + turn % count]
            u_j = u_y = 0.0
            for other in range(latent.shape[1]):
                deviation = residuals[i, other] - means[k, other]
                u_j += precisions[k, j, other] * deviation
                u_y += precisions[k, y, other] * deviation
            p_jy, p_yy, old = precisions[k, j, y], precisions[k, y, y], latent[i, j]
            variance = 1.0 / (precisions[k, j, j] - p_jy * p_jy / p_yy)
            offset = (u_j - p_jy * u_y / p_yy) * variance
            ellipse = np.sqrt(variance) * rng.standard_normal()
            limit = u_y * u_y + 2.0 * p_yy * rng.standard_exponential()
            angle = 2.0 * np.pi * rng.random()
            low, high, step, lift = angle - 2.0 * np.pi, angle, 0.0, 0.0
            for _ in range(_MOST_SHRINKS):
                step = offset * (np.cos(angle) - 1.0) + ellipse * np.sin(angle)
                latent[i, j] = old + step
                lift += reread(terms, coefficients, units, i, terms.variable_of[j])
                if (u_y + p_jy * step - p_yy * lift) ** 2 <= limit:
                    break
                low, high = (angle, high) if angle < 0.0 else (low, angle)
                angle = low + (high - low) * rng.random()
            residuals[i, j] += step
            residuals[i, y] -= lift


@kernel
def settle_jumps(
    rng: Generator,
    jumps: Jumps,
    terms: Terms,
    derived: Classes,
    coefficients: Floats,
    units: Units,
    classes: Ints,
    latent: Floats,
) -> None:
    """Accept or refuse each row's proposed class and cells, which were drawn blind to the outcome.

    The Metropolis-Hastings ratio is then that of the outcome's densities. Without this move a
    linked cell could not cross the empty space between two classes.
    """
    y = latent.shape[1] - 1
    for r, i in enumerate(jumps.rows):
        needed = _outcome_density(derived, units, i, units.classes[i]) - rng.standard_exponential()
        for attempt in range(2):  # the second swap undoes the first
            for cell in range(jumps.cells.runs[r, FREE], jumps.cells.runs[r, BOUNDED] - 1):
                j = jumps.cells.column[cell]
                units.residuals[i, j] += latent[r, j] - units.latent[i, j]
                units.latent[i, j], latent[r, j] = latent[r, j], units.latent[i, j]
                units.residuals[i, y] -= reread(terms, coefficients, units, i, terms.variable_of[j])
            if attempt == 0 and _outcome_density(derived, units, i, classes[r]) > needed:
                units.classes[i] = classes[r]
                break


@in_place
def _outcome_density(derived: Classes, units: Units, i: int, k: int) -> float:
    """The log density of row i's outcome given the rest of the row, but for a constant."""
    y, u = units.latent.shape[1] - 1, 0.0
    for j in range(y + 1):
        u += derived.precisions[k, y, j] * (units.residuals[i, j] - derived.means[k, j])
    return 0.5 * (np.log(derived.precisions[k, y, y]) - u * u / derived.precisions[k, y, y])


@in_place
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


@kernel
def draw_coefficients(
    rng: Generator, prior_variance: float, derived: Classes, coefficients: Floats, units: Units
) -> None:
    """A regression in which each row has its class's precision, drawn as the change."""
    basis, residuals = units.basis, units.residuals
    (n, p), y = basis.shape, residuals.shape[1] - 1
    precision, product, change = np.zeros((p, p)), np.zeros((p, p)), np.zeros((1, p))[0]
    weighted = np.zeros((_CHUNK, p))
    for t in range(p):
        precision[t, t], change[t] = 1.0 / prior_variance, -coefficients[t] / prior_variance
    for first in range(0, n, _CHUNK):
        size = min(_CHUNK, n - first)
        for i in range(first, first + size):
            k, u = units.classes[i], 0.0
            for j in range(residuals.shape[1]):
                u += derived.precisions[k, y, j] * (residuals[i, j] - derived.means[k, j])
            weight = derived.precisions[k, y, y]
            for t in range(p):
                change[t] += u * basis[i, t]
                weighted[i - first, t] = weight * basis[i, t]
        np.dot(weighted[:size].T, basis[first : first + size], product)
        for a in range(p):
            for b in range(p):
                precision[a, b] += product[a, b]
    canonical_normal(rng, precision, change)
    for t in range(p):
        coefficients[t] += change[t]
    for i in range(n):
        lift = 0.0
        for t in range(p):
            lift += change[t] * basis[i, t]
        residuals[i, y] -= lift
