"""The priors of the selection model that PyMC does not have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from lcgl.numerics.compiled import Floats, Ints
from lcgl.ssvs.variables import Slabs


def _group_sums(slabs: Slabs, values: Tensor) -> Tensor:
    return pt.zeros(len(slabs.sizes))[slabs.groups].inc(values)


def _slab_logp(slabs: Slabs, value: Tensor) -> Tensor:
    """By group, the multivariate Cauchy density of its standardised coefficients."""
    half = 0.5 * (slabs.sizes + 1)
    constant = special.gammaln(half) - half * np.log(np.pi) - slabs.sizes * np.log(slabs.scale)
    squares = _group_sums(slabs, (slabs.to_standard(value) / slabs.scale) ** 2)
    return constant - slabs.log_units - half * pt.log1p(squares)


class SlabTransform(Transform):
    """Samplers move a slab that exists whether or not its term is in (Kuo and Mallick).

    An excluded term's slab follows the slab prior, which integrates to one, so the coefficients
    keep their point mass at 0 while NUTS and Metropolis see a smooth density.
    """

    name = "slab"
    ndim_supp = 1

    def __init__(self, slabs: Slabs) -> None:
        self.slabs = slabs

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        included, groups = inputs[-2:]
        return pt.switch(included[groups], value, 0.0)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.switch(inputs[-2], 0.0, _slab_logp(self.slabs, value)).sum()


def spike_and_slab(name: str, included: Tensor | None, slabs: Slabs, dim: str) -> Tensor:
    """Exactly 0 for an excluded group, and Cauchy for an included one. None includes them all."""

    def logp(value: Tensor, included: Tensor, groups: Tensor) -> Tensor:
        spike = pt.switch(_group_sums(slabs, pt.abs(value)) > 0, -np.inf, 0.0)
        return pt.switch(included, _slab_logp(slabs, value), spike).sum()

    def draw(rng: Generator, included: Ints, groups: Ints) -> Floats:
        return np.where(included[groups], slabs.draw(rng), 0.0)

    parameters = (np.ones_like(slabs.sizes) if included is None else included, slabs.groups)
    transform = None if included is None else SlabTransform(slabs)
    return vector(
        name, "SpikeAndSlab", "(g),(k)->(k)", parameters, logp, draw, dims=dim, transform=transform
    )


def sorted_normal(name: str, groups: Ints, sd: float, **options: Any) -> Tensor:
    """Independent N(0, sd^2) draws, sorted within each group."""
    orderings = special.gammaln(np.bincount(groups) + 1).sum()

    def logp(value: Tensor, groups: Tensor) -> Tensor:
        rising = (value[1:] > value[:-1]) | (groups[1:] > groups[:-1])
        density = orderings + pm.logp(pm.Normal.dist(0.0, sd), value).sum()
        return pt.switch(rising.all(), density, -np.inf)

    def draw(rng: Generator, groups: Ints) -> Floats:
        values = rng.normal(0.0, sd, len(groups))
        return values[np.lexsort((values, groups))]

    return vector(name, "SortedNormal", "(k)->(k)", (groups,), logp, draw, **options)


@dataclass(frozen=True, eq=False)
class _Law:
    logp: Callable[..., Tensor]
    draw: Callable[..., Floats]


class VectorRV(RandomVariable):
    """One class for all. `pm.CustomDist` registers a class for each variable with PyMC, which
    keeps its data for ever, and which another process does not know."""

    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, *args: Any, law: _Law, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.law, self._print_name = law, (self.name, rf"\operatorname{{{self.name}}}")

    def rng_fn(self, rng: Generator, *parameters_and_size: Any) -> Floats:
        return self.law.draw(rng, *parameters_and_size[:-1])


class Vector(pm.Continuous):
    rv_type = VectorRV

    @classmethod
    def rv_op(cls, *parameters: Tensor, op: VectorRV, **kwargs: Any) -> Tensor:
        kwargs.pop("return_next_rng", None)
        rng = kwargs.pop("rng", None) or pt.random.shared_rng(seed=None)
        return op(*parameters, rng=rng, return_next_rng=True, **kwargs)[1]

    @classmethod
    def dist(cls, *parameters: Any, op: VectorRV, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(each) for each in parameters], op=op, **kwargs)

    def support_point(rv: Tensor, size: Tensor, *parameters: Tensor) -> Tensor:
        return pt.zeros(parameters[-1].shape)


@_logprob.register(VectorRV)
def _vector_logp(op: VectorRV, values: list[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    return op.law.logp(values[0], *inputs[2:])  # after the generator and the size


def vector(
    name: str,
    family: str,
    signature: str,
    parameters: tuple[Any, ...],
    logp: Any,
    draw: Any,
    transform: Transform | None = None,
    **options: Any,
) -> Tensor:
    """Declare one vector with a joint density. Its last parameter has the vector's length."""
    op = VectorRV(name=family, signature=signature, dtype="floatX", law=_Law(logp, draw))
    return Vector(name, *parameters, op=op, default_transform=transform, **options)
