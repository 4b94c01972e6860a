"""The arrays that the kernels work on, all on the standardised scale.

The model is a sequence of G nodes: the constant, the predictors in order, then the response. Each
node is regressed on those before it. A node has one column, or L - 1 if it is nominal with L
levels: D columns in all. Predictors are regressed on `latent`, and the response on `design`.
"""

from typing import NamedTuple

from lcgl.numerics.compiled import Bools, Floats, Ints

CONSTANT = 0  # its node and its column
FREE = -1  # the bin of a latent value that nothing observed confines


class Nodes(NamedTuple):
    starts: Ints  # each node's first column, and the end of the last
    node_of: Ints  # by column
    bin_counts: Ints  # by column: the intervals that its thresholds make; 0 if continuous
    coding: Floats  # D x levels: a categorical column's entry in the design, by level


class Prior(NamedTuple):
    slab_scale: float  # of the Cauchy slabs
    location_scale: float = 10.0  # standard deviation of intercepts and thresholds
    variance_shape: float = 0.1  # an inverse gamma close to Jeffreys' prior
    variance_scale: float = 0.001
    rate_in: float = 0.0  # the beta prior on the inclusion rate; both 0 if the rate is fixed
    rate_out: float = 0.0


class Parameters(NamedTuple):
    coefficients: Floats  # D x D: row on column, 0 where excluded
    included: Bools  # G x G
    log_odds: Floats  # G x G: prior odds of inclusion, infinite for what is always in or out
    slab_precisions: Floats  # G x G: the normal scale mixture's, drawn afresh before each use
    precisions: Floats  # by column: of the residual; 1 for a probit
    thresholds: Floats  # D x bins: -inf, the thresholds, then +inf
    inclusion_rate: Floats  # one number


class Rows(NamedTuple):
    """The n rows run along the last axis, so that work on one column is contiguous."""

    missing: Bools  # G x n
    levels: Ints  # G x n: of categorical nodes, completed; FREE for a missing response
    latent: Floats  # D x n: continuous values, completed, and the predictors' probit latents
    design: Floats  # D x n: the response's regressors, then the response or its probit latent
    forecast: Floats  # 2 x n: the linear predictor's mean and variance over the continuous gaps


class State(NamedTuple):
    nodes: Nodes
    prior: Prior
    parameters: Parameters
    rows: Rows
