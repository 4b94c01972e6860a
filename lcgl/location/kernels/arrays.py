"""The arrays that the kernels work on.

Sizes: n rows, K classes, q continuous and r categorical variables, t columns in the design u of
the means. Categorical variable 0 is always the arm, and continuous values are standardised.
"""

from typing import NamedTuple

from lcgl.numerics.compiled import Bools, Floats, Ints

# The first entries of the table of log probabilities; the cell probabilities follow them.
CONTROL_WEIGHT, TREATED_WEIGHT, IMPOSSIBLE, FIRST_CELL = range(4)

# Rows are stored in three groups: no gap; gaps drawn at once; too many categories for that.
COMPLETE, ENUMERATED, WIDE = range(3)


class Places(NamedTuple):
    """Turns a row's levels v into one place for each term: offset + strides . v[variables]."""

    variables: Ints
    strides: Ints
    offsets: Ints


class Indexing(NamedTuple):
    level_counts: Ints
    terms: Places  # of the means
    term_columns: Ints  # the column of u that a term's place sets to 1; 0 for a reference level
    factors: Places  # in the table of log probabilities
    leaves: Bools  # beside `factors.variables`: those that the factor gives, and no other uses


class Patterns(NamedTuple):
    """Rows sorted by missingness pattern, with a candidate for every way to fill their categories.

    A run is a stretch of rows that lack the same continuous values. A chunk is a stretch of runs
    whose candidates are whitened by one matrix product.
    """

    indexing: Indexing
    features: Floats  # candidate x (u, w), with 0 for a missing w; then rows for lanes to overrun
    by_column: Floats  # `features` in tiles of (u, w) x lanes: see `first_tile`
    entries: Ints  # candidate x factor: places in the table of log probabilities
    levels: Ints  # candidate x r
    missing_levels: Bools  # n x r
    row_candidates: Ints  # each row's first candidate, and the end of the last
    run_rows: Ints
    run_gaps: Ints  # run x q: the missing continuous variables, then padding
    run_gap_counts: Ints
    chunk_runs: Ints
    group_chunks: Ints


class Units(NamedTuple):
    """What is latent about each row."""

    classes: Ints
    chosen: Ints  # the candidate that holds the row's levels
    continuous: Floats  # n x q, completed
    log_likelihood: Floats  # of the row's observed values


class Statistics(NamedTuple):
    """Sufficient statistics by class."""

    gram: Floats  # K x (t + q) x (t + q): the sum of (u, w)(u, w)'
    counts: Floats  # K x entries


class Parameters(NamedTuple):
    log_probs: Floats  # K x entries: class weights by arm, then cell probabilities
    means: Floats  # K x t x q
    roots: Floats  # K x q x q: lower L, with Sigma = L L'
    whiteners: Floats  # inv(L)
    common_means: Floats  # t x q: the centre of the prior on each class's means


class Margins(NamedTuple):
    """The Dirichlet draws that update the cell probabilities, one for each margin of a table."""

    starts: Ints  # the table's first entry
    sizes: Ints  # its cells
    map_starts: Ints  # where `cell_to_margin` describes this margin; -1 if it is the whole table
    cell_to_margin: Ints


class Prior(NamedTuple):
    """Jeffreys' prior is the limit with zero `mean_weights` and `scale`, and `degrees` -t."""

    shapes: Floats  # K x entries: Dirichlet parameters, 0 for what cannot occur
    centre: Floats  # t x q
    mean_weights: Floats  # t: rows' worth of weight on each row of the means
    scale: Floats
    degrees: float
    centre_precision: Floats  # of the common means around `centre`
    hierarchical: bool
    restricted: bool  # every class must be estimable from its complete rows


class Workspace(NamedTuple):
    """Scratch space, so that the work on rows allocates nothing."""

    projection: Floats  # Kq x (t + q): maps features to whitened residuals
    whitened: Floats  # Kq x candidates of a chunk, padded
    weights: Floats  # K x candidates
    largest: Floats
    totals: Floats
    along_gaps: Floats  # K x q x candidates
    gap_roots: Floats  # K x q x q
    gap_basis: Floats  # q x q
    vector: Floats
    of_class: Floats
    batches: Floats  # K x batch x (t + q), padded
    products: Floats  # K x (t + q) x (t + q), padded: the batches' share of the Gram matrices
    batch_sizes: Ints
    square: Floats  # (t + q) x (t + q)
    complete_gram: Floats  # the statistics of the complete rows, summed over classes
    complete_counts: Floats
    saved_classes: Ints
    row_levels: Ints
    block: Ints
    free_cells: Ints  # by factor
