"""The arrays that the kernels take: n rows, q latent columns, K classes and p outcome terms.

An axis that is marked * is padded to whole lanes (`lcgl.numerics.lanes`).
"""

from typing import NamedTuple

from lcgl.numerics.compiled import Floats, Ints

FREE, BOUNDED, LINKED, END = range(4)
"""A row's latent cells come in three runs: those that may take any value, those confined to an
interval, and gaps whose value enters the outcome's terms."""

ROWS_IN_CACHE = 256
"""Each order of work finishes with so many rows before it takes up the next."""

LOW, HIGH, INTERCEPT, SLOPE, CENTRE = range(5)
"""A factor of a term is 1(low < x <= high) (intercept + slope x) - centre."""


class Cells(NamedTuple):
    """The cells that are not known exactly, row by row."""

    runs: Ints  # n x 4: where each of the row's runs starts, and where the last ends
    row: Ints
    column: Ints
    low: Floats
    high: Floats
    # Orders of work, in which like follows like and the processor can foresee its branches.
    rows_by_gaps: Ints
    bounded: Ints
    linked: Ints
    smooth: Ints  # the linked cells of numbers


class Groups(NamedTuple):
    """What is known of every row: its arm, its complete categories and its cluster."""

    arms: Ints  # n
    levels: Ints  # n x complete categories: places in `cell_probs`
    level_starts: Ints  # where each category's levels start in `cell_probs`
    effect_starts: Ints  # where each factor's effects start
    member_starts: Ints  # where each effect's rows start in `members`
    members: Ints


class Jumps(NamedTuple):
    """The rows that have linked cells, as a table in which a few gaps and the outcome are free."""

    rows: Ints
    cells: Cells
    groups: Groups


class Terms(NamedTuple):
    """The terms of the last column, and the way from a latent cell to the value that they read."""

    orders: Ints  # p: the number of factors
    variables: Ints  # p x 3
    factors: Floats  # p x 3 x 5
    centres: Floats  # p
    reader_starts: Ints  # where the terms that read each variable start in `readers`
    readers: Ints
    variable_of: Ints  # q
    latent_starts: Ints  # where each variable's latent columns start
    segment_starts: Ints  # where each latent column's segments start
    segments: Floats  # the upper end, intercept and slope of each


class Arms(NamedTuple):
    """An `Assignment` in units of its deviation. Without one, `targets` is empty."""

    targets: Floats  # n: the arm, less the part of its mean that no gap moves
    terms: Floats  # p*
    gaps: Floats  # q


class Prior(NamedTuple):
    """A shape and a rate are those of an inverse gamma distribution, unless it says otherwise."""

    weight_shapes: Floats  # Dirichlet, 2 x K by arm; 0 for a class that is closed to the arm
    cell_shape: float  # Dirichlet
    degrees: float  # of a class's residual variance about the common one
    variance_shape: float  # gamma, of a common residual variance
    variance_rate: float
    spread_shapes: Floats  # 2: for the intercepts and for the slopes
    spread_rates: Floats
    regression_shapes: Floats  # for each coefficient
    regression_rates: Floats
    effect_shapes: Floats  # for each factor
    effect_rates: Floats
    term_variance: float


class Parameters(NamedTuple):
    """Column j's regression, from place j (j + 1) / 2: its intercept, and then its slopes."""

    control_weights: Floats  # K
    treated_weights: Floats  # K
    cell_weights: Floats  # K x levels: probabilities, once each category's are scaled to sum to 1
    regressions: Floats  # K x coefficients
    residual_variances: Floats  # K x q
    common_regression: Floats  # coefficients
    common_means: Floats  # effects x q
    term_coefficients: Floats  # p
    common_variances: Floats  # q
    spreads: Floats  # q x 2: the variance of a class's intercept and slopes about the common ones
    regression_variances: Floats  # coefficients
    effect_variances: Floats  # factors x q


class Classes(NamedTuple):
    """What follows from the parameters, in the form that rows are drawn from."""

    log_weights: Floats  # 2 x K*, with half the log determinant of the precision added
    log_cell_probs: Floats  # levels x K*
    roots: Floats  # q x (q + 1) x K*: times a row of `residuals`, its standardised errors
    precisions: Floats  # K x q x (q + 1)*: P, and -P mu beside it; times such a row, P (e - mu)
    side_by_side: Floats  # q x (q + 1) x K*: the same


class Units(NamedTuple):
    classes: Ints  # n
    latent: Floats  # n x q
    residuals: Floats  # n x (q + 1)*: `latent` less the effects and the outcome's terms, and a 1
    values: Floats  # n x variables, kept current where a term reads them
    basis: Floats  # n x p*: each term's value


class Work(NamedTuple):
    """Room for the kernels' sums, none of which outlasts a call."""

    logs: Floats  # a multiple of four rows x K*
    weights: Floats  # the same
    sums: Floats  # K x (q + 1) x (q + 1)*
    moments: Floats  # (q + 1) x (q + 1) x K*
    square: Floats  # (q + 1) x (q + 1) x one set of lanes
    matrix: Floats  # (p + q + 2) x (p + q + 1)*
    vector: Floats  # (p + q + 1)*, and one more set of lanes
