"""The distribution of a row of latent values, and what such a row says, as PyTensor graphs."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.random import Generator
from pymc.distributions.distribution import Distribution
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable

from lcgl.location.latent.kernels.arrays import CENTRE, HIGH, INTERCEPT, LOW, SLOPE
from lcgl.location.latent.table import Layout
from lcgl.location.latent.terms import MOST_FACTORS
from lcgl.numerics.compiled import Floats


def draw_rows(
    rng: Generator,
    layout: Layout,
    regressions: Floats,
    variances: Floats,
    offsets: Floats,
    coefficients: Floats,
    known: Floats,
) -> Floats:
    """Each argument has a row for each unit. `known` has the factors' ranks, and 0 elsewhere."""
    residuals = np.sqrt(variances) * rng.standard_normal(offsets.shape)
    for j in range(layout.width):
        own = regressions[:, j * (j + 1) // 2 : (j + 1) * (j + 2) // 2]
        residuals[:, j] += own[:, 0] + np.einsum("ij,ij->i", own[:, 1:], residuals[:, :j])
    latent = residuals + offsets
    if len(layout.basis):
        latent[:, -1] += (layout.basis.at(layout.read(latent, known)) * coefficients).sum(axis=1)
    return latent


def _padded_segments(layout: Layout) -> Floats:
    """Upper ends, intercepts and slopes, each q x the most segments that a column has."""
    terms = layout.terms
    starts, stops = terms.segment_starts[:-1, None], terms.segment_starts[1:, None]
    places = np.minimum(starts + np.arange((stops - starts).max()), stops - 1)
    return terms.segments[places].transpose(2, 0, 1)


def segments_of(layout: Layout, latent: Tensor, columns: np.ndarray) -> Tensor:
    """The segment of its column's margin in which each latent value falls."""
    return pt.gt(latent[..., None], _padded_segments(layout)[0][columns]).sum(axis=-1)


def values_of(layout: Layout, latent: Tensor, known: Tensor) -> Tensor:
    """`Layout.read` as a graph."""
    columns, variable = np.arange(layout.width), layout.terms.variable_of
    _, intercepts, slopes = map(pt.as_tensor, _padded_segments(layout))
    segments = segments_of(layout, latent, columns)
    decoded = intercepts[columns, segments] + slopes[columns, segments] * latent
    # A nominal variable's rank is the number of thresholds that it passes before it fails one.
    earlier = np.triu(variable[:, None] == variable, 1).astype(float)
    is_reached = pt.eq(pt.eq(decoded, 0.0).astype("float64") @ earlier, 0.0)
    return known + (decoded * is_reached) @ np.eye(len(layout.variables))[variable]


def basis_of(layout: Layout, values: Tensor) -> Tensor:
    basis = layout.basis
    x, factors = values[:, basis.variables], basis.factors.transpose(2, 0, 1)
    inside = pt.gt(x, factors[LOW]) * pt.le(x, factors[HIGH])
    each = inside * (factors[INTERCEPT] + factors[SLOPE] * x) - factors[CENTRE]
    each = pt.switch(np.arange(MOST_FACTORS) < basis.orders[:, None], each, 1.0)
    return each[:, :, 0] * each[:, :, 1] * each[:, :, 2] - basis.centres


class LatentRowRV(RandomVariable):
    name, signature, dtype = "latent_row", "(c),(q),(q),(p),(v)->(q)", "float64"
    _print_name = ("LatentNormal", r"\operatorname{LatentNormal}")
    __props__ = (*RandomVariable.__props__, "layout")

    def __init__(self, *args: Any, layout: Any = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.layout = layout

    def _supp_shape_from_params(self, *_: Any, **__: Any) -> tuple[int]:
        return (self.layout.width,)

    def rng_fn(self, rng: Generator, *arguments: Any) -> Floats:
        *parameters, size = arguments
        shape = size or np.broadcast_shapes(*(each.shape[:-1] for each in parameters))
        rows = int(np.prod(shape))
        flat = [
            np.broadcast_to(x, (*shape, x.shape[-1])).reshape(rows, x.shape[-1]) for x in parameters
        ]
        return draw_rows(rng, self.layout, *flat).reshape(*shape, -1)


class LatentRow(Distribution):
    """Normal regressions, each column on those before it; the last also has the layout's terms."""

    rv_type = LatentRowRV

    @classmethod
    def rv_op(cls, *parameters: Tensor, layout: Layout, **kwargs: Any) -> Tensor:
        kwargs.pop("return_next_rng", None)
        rng = kwargs.pop("rng", None) or pt.random.shared_rng(seed=None)
        return LatentRowRV(layout=layout)(*parameters, rng=rng, return_next_rng=True, **kwargs)[1]

    @classmethod
    def dist(cls, layout: Layout, *parameters: Tensor, **kwargs: Any) -> Tensor:
        """The parameters are those of `draw_rows`."""
        return super().dist([pt.as_tensor(each) for each in parameters], layout=layout, **kwargs)


@_logprob.register(LatentRowRV)
def _row_logp(op: LatentRowRV, values: list[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    regressions, variances, offsets, coefficients, known = inputs[-5:]
    layout, residuals = op.layout, values[0] - offsets
    if len(layout.basis):
        lift = (basis_of(layout, values_of(layout, values[0], known)) * coefficients).sum(axis=1)
        residuals = residuals[:, -1].inc(-lift)
    columns, places = np.tril_indices(layout.width)
    regressors = pt.concatenate([pt.ones_like(residuals[:, :1]), residuals], axis=1)
    errors = residuals - (regressions * regressors[:, places]) @ np.eye(layout.width)[columns]
    return -0.5 * (errors**2 / variances + pt.log(2 * np.pi * variances)).sum(axis=1)
