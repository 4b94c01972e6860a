"""The distributions of the mixture that PyMC does not have."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pymc.distributions.dist_math import multigammaln
from pymc.distributions.distribution import Distribution
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.op import RandomVariable
from scipy import sparse, special

from lcgl.location.specification.cells import CellModel
from lcgl.location.specification.coordinates import CellCoordinates
from lcgl.location.specification.design import locate
from lcgl.numerics.compiled import Floats, Ints

type Size = tuple[int, ...] | None


class InverseWishartRV(RandomVariable):
    name, signature, dtype = "inverse_wishart", "(),(q,q)->(q,q)", "floatX"
    _print_name = ("InverseWishart", r"\operatorname{InverseWishart}")

    @classmethod
    def rng_fn(cls, rng: Generator, degrees: Floats, scale: Floats, size: Size) -> Floats:
        from scipy.stats import invwishart  # slow to import, and sampling never needs it

        shape, count = scale.shape[-2:], int(np.prod(size or ()))
        draws = invwishart(degrees.item(), scale.reshape(shape)).rvs(count, random_state=rng)
        return np.reshape(draws, (*(size or ()), *shape))


class InverseWishart(pm.Continuous):
    rv_op = InverseWishartRV()

    @classmethod
    def dist(cls, degrees: float, scale: Floats, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(np.float64(degrees)), pt.as_tensor(scale)], **kwargs)

    def logp(value: Tensor, degrees: Tensor, scale: Tensor) -> Tensor:
        q = scale.type.shape[-1]
        root, scale_root = pt.linalg.cholesky(value), pt.linalg.cholesky(scale)
        ratio = pt.linalg.solve_triangular(root, scale_root, lower=True, b_ndim=2)
        kernel = degrees * _log_det(scale_root) - (degrees + q + 1) * _log_det(root)
        constant = 0.5 * degrees * q * np.log(2.0) + multigammaln(0.5 * degrees, q)
        return 0.5 * (kernel - pt.sum(ratio**2, axis=(-2, -1))) - constant


class ImproperRV(RandomVariable):
    """An improper prior has no draws. NaN stands for them, as PyMC draws to learn any shape."""

    signature, dtype = "(a,b)->(a,b)", "floatX"

    @classmethod
    def rng_fn(cls, rng: Generator, template: Floats, size: Size) -> Floats:
        return np.full((*(size or ()), *template.shape[-2:]), np.nan)


class FlatMeansRV(ImproperRV):
    name, _print_name = "flat_means", ("Flat", r"\operatorname{Flat}")


class JeffreysCovarianceRV(ImproperRV):
    name, _print_name = "jeffreys_covariance", ("Jeffreys", r"\operatorname{Jeffreys}")


class FlatMeans(pm.Continuous):
    rv_op = FlatMeansRV()

    @classmethod
    def dist(cls, t: int, q: int, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(np.zeros((t, q)))], **kwargs)

    def logp(value: Tensor, template: Tensor) -> Tensor:
        return pt.zeros_like(value[..., 0, 0])


class JeffreysCovariance(pm.Continuous):
    """The improper density |Sigma|^(-(q + 1) / 2)."""

    rv_op = JeffreysCovarianceRV()

    @classmethod
    def dist(cls, q: int, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(np.eye(q))], **kwargs)

    def logp(value: Tensor, template: Tensor) -> Tensor:
        return -0.5 * (template.type.shape[-1] + 1) * _log_det(pt.linalg.cholesky(value))


def _log_det(root: Tensor) -> Tensor:
    return 2.0 * pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


class _StructuredRV(RandomVariable):
    """A variable whose draws and density depend on a fixed object as well as on tensors."""

    __props__ = (*RandomVariable.__props__, "structure")

    def __init__(self, *args: Any, structure: Any = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.structure = structure


class CellProbsRV(_StructuredRV):
    name, signature, dtype = "cell_probs", "(e)->(e)", "floatX"
    _print_name = ("Dirichlet", r"\operatorname{Dirichlet}")

    def rng_fn(self, rng: Generator, shapes: Floats, size: Size) -> Floats:
        coordinates: CellCoordinates = self.structure
        draws = rng.standard_gamma(shapes, (*size, shapes.shape[-1]) if size else None)
        totals = np.add.reduceat(draws, coordinates.starts, axis=-1)
        return draws / totals[..., coordinates.distribution]


class CellProbs(pm.Continuous):
    """Dirichlet distributions end to end, each confined to its log-linear model.

    A confined one has no closed-form constant, so its density is given up to that constant. Nor
    has it direct draws: `refuse_draws` must guard it.
    """

    rv_type = CellProbsRV

    @classmethod
    def rv_op(cls, shapes: Tensor, *, structure: CellCoordinates, **kwargs: Any) -> Tensor:
        return _call(CellProbsRV(structure=structure), shapes, **kwargs)

    @classmethod
    def dist(cls, shapes: Floats, coordinates: CellCoordinates, **kwargs: Any) -> Tensor:
        return super().dist([pt.as_tensor(shapes)], structure=coordinates, **kwargs)


@_logprob.register(CellProbsRV)
def _cell_probs_logp(op: CellProbsRV, values: list[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    shapes, coordinates = inputs[-1], op.structure
    fixed = shapes.eval(mode="FAST_COMPILE").reshape(-1, shapes.type.shape[-1])
    constants = special.gammaln(np.add.reduceat(fixed, coordinates.starts, axis=1))
    constants -= np.add.reduceat(special.gammaln(fixed), coordinates.starts, axis=1)
    return ((shapes - 1.0) * pt.log(values[0])).sum(axis=-1) + constants @ coordinates.saturated


class LogLinearTransform(Transform):
    """Cell probabilities from their log-linear coefficients."""

    name = "loglinear"
    ndim_supp = 1

    def __init__(self, coordinates: CellCoordinates) -> None:
        self.coordinates = coordinates

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _times(self.coordinates.solver, pt.log(value))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        which = self.coordinates.distribution
        weights = pt.exp(_times(self.coordinates.design, value))
        totals = pt.zeros((value.shape[0], which[-1] + 1))[:, which].inc(weights)
        return weights / totals[:, which]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(self.backward(value)).sum(axis=-1)


def _times(matrix: sparse.csr_array, rows: Tensor) -> Tensor:
    """rows @ matrix.T"""
    entries = matrix.tocoo()
    out = pt.zeros((rows.shape[0], matrix.shape[0]))
    return out[:, entries.row].inc(rows[:, entries.col] * entries.data)


class LevelsRV(_StructuredRV):
    name, signature, dtype = "levels", "(k,e),(),(),(r)->(r)", "int64"
    _print_name = ("Categorical", r"\operatorname{Categorical}")

    def rng_fn(
        self, rng: Generator, probs: Floats, classes: Ints, arms: Ints, counts: Ints, size: Size
    ) -> Ints:
        cells: CellModel = self.structure
        shape = size or np.broadcast_shapes(classes.shape, arms.shape)
        probs = probs.reshape(probs.shape[-2:])
        classes = np.broadcast_to(classes, shape).ravel()
        levels = np.zeros((len(classes), 1 + counts.shape[-1]), dtype=np.int64)
        levels[:, 0] = np.broadcast_to(arms, shape).ravel()
        for factor, table in enumerate(cells.tables, start=1):
            # With the children still at level 0, a row's place is the start of its distribution.
            starts = locate(cells.factors, levels)[:, factor]
            for key in np.unique(starts * len(probs) + classes):
                start, k = divmod(key, len(probs))
                rows = np.flatnonzero((starts == start) & (classes == k))
                drawn = rng.choice(table.size, len(rows), p=probs[k, start : start + table.size])
                levels[np.ix_(rows, table.children)] = table.cells[drawn]
        return levels[:, 1:].reshape(*shape, -1)


class Levels(Distribution):
    """A unit's categorical variables, given its class and arm."""

    rv_type = LevelsRV

    @classmethod
    def rv_op(cls, *parameters: Tensor, structure: CellModel, **kwargs: Any) -> Tensor:
        return _call(LevelsRV(structure=structure), *parameters, **kwargs)

    @classmethod
    def dist(
        cls, probs: Tensor, classes: Tensor, arms: Ints, counts: Ints, cells: CellModel, **kw: Any
    ) -> Tensor:
        parameters = [pt.as_tensor(each) for each in (probs, classes, arms, counts)]
        return super().dist(parameters, structure=cells, **kw)


@_logprob.register(LevelsRV)
def _levels_logp(op: LevelsRV, values: list[Tensor], *inputs: Tensor, **_: Any) -> Tensor:
    probs, classes, arms, counts = inputs[-4:]
    value = values[0].astype("int64")
    inside = pt.clip(value, 0, counts - 1)
    entries = locate(op.structure.factors, pt.concatenate([arms[:, None], inside], axis=1))
    log_probs = pt.log(probs.reshape(probs.shape[-2:], ndim=2)[classes[:, None], entries[:, 1:]])
    return pt.switch(pt.eq(value, inside).all(axis=1), log_probs.sum(axis=1), -np.inf)


def _call(op: RandomVariable, *parameters: Tensor, **kwargs: Any) -> Tensor:
    kwargs.pop("return_next_rng", None)
    rng = kwargs.pop("rng", None) or pt.random.shared_rng(seed=None)
    return op(*parameters, rng=rng, return_next_rng=True, **kwargs)[1]
