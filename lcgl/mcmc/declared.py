"""A declared model, made to survive PyMC's copying and to be told from what a user adds to it."""

from collections.abc import Callable
from typing import Any, cast
from uuid import uuid4

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import LogTransform, SimplexTransform
from pytensor.tensor import TensorVariable as Tensor

from lcgl.errors import DataError


class NoForwardDraws(DataError, NotImplementedError):
    """A variable cannot be drawn from its prior. PyMC expects the second base of `pm.Flat`."""


def _log_ratios(weights: np.ndarray) -> np.ndarray:
    logs = np.log(weights)
    return logs[..., :-1] - logs.mean(axis=-1, keepdims=True)


_TRANSFORMS: dict[type, Callable[[np.ndarray], np.ndarray]] = {
    type(None): np.array,
    LogTransform: np.log,
    SimplexTransform: _log_ratios,
}


class StartedModel(pm.Model):
    """A model that finds its initial point in NumPy, if every variable has a start in numbers.

    PyMC would compile a function for each chain to do the same. It still does so for anything
    else: jitter, another transform, or a variable that the user added.
    """

    def _make_initial_point(
        self, *, overrides: Any = None, jitter_rvs: Any = None, return_transformed: bool = True
    ) -> Callable[[Any], dict[str, np.ndarray]]:
        starts: dict[str, Any] = {
            rv.name: getattr(rv.owner.op, "start", None) if given is None else given
            for rv, given in self.rvs_to_initial_values.items()
        } | dict(overrides or {})
        forward = [_TRANSFORMS.get(type(self.rvs_to_transforms[rv])) for rv in self.free_RVs]
        is_plain = list(starts) == [rv.name for rv in self.free_RVs] and all(
            isinstance(each, np.ndarray) for each in starts.values()
        )
        if jitter_rvs or not (is_plain and return_transformed and all(forward)):
            return super()._make_initial_point(
                overrides=overrides, jitter_rvs=jitter_rvs, return_transformed=return_transformed
            )
        checked = {rv: rv.type.filter(starts[rv.name].astype(rv.dtype)) for rv in self.free_RVs}
        return lambda seed: {
            self.rvs_to_values[rv].name: np.asarray(transform(start))
            for (rv, start), transform in zip(checked.items(), filter(None, forward), strict=True)
        }


def seal(model: pm.Model) -> pm.Model:
    """Mark the model's variables as lcgl's, and turn their initial values into support points.

    PyMC refuses to copy a model that has initial values, and `pm.do`, `pm.observe` and
    `pm.compute_log_likelihood` all copy. Support points and tags go along with every copy.
    """
    declaration = uuid4().hex
    for variable in model.named_vars.values():
        variable.tag.lcgl_declaration = declaration
    for rv, start in list(model.rvs_to_initial_values.items()):
        if start is not None:
            _mix_in(rv, _Started, start=np.asarray(start, dtype=rv.dtype))
            model.set_initval(rv, None)
    return model


def refuse_draws(rv: Tensor, reason: str) -> Tensor:
    """Make prior and posterior predictive sampling raise, if it has to draw this variable."""
    _mix_in(rv, _Refusing, reason=reason)
    return rv


def declaration_of(variable: Tensor) -> str | None:
    """What a sealed model's variables, and their copies, have in common; None for any other."""
    return getattr(variable.tag, "lcgl_declaration", None)


def factors(model: pm.Model) -> list[Tensor]:
    """The terms of the joint density."""
    return [*model.basic_RVs, *model.potentials]


def added(model: pm.Model, variables: list[Tensor]) -> list[Tensor]:
    """Those of a model's `variables` that were not there when it was sealed."""
    if not any(map(declaration_of, model.named_vars.values())):
        return []
    return [each for each in variables if declaration_of(each) is None]


def is_copy(other: pm.Model, model: pm.Model) -> bool:
    """Whether `other` is the sealed `model`, or was made from it by PyMC's transformations."""
    own = {declaration_of(each) for each in factors(model)} - {None}
    return any(declaration_of(each) in own for each in factors(other))


class _Started:
    """Mixed into the class of one variable's Op, on which PyMC looks up its support point."""

    start: np.ndarray


@_support_point.register(_Started)
def _started_support_point(op: _Started, rv: Tensor, *_: Any) -> Tensor:
    return pt.as_tensor(op.start)


class _Refusing:
    """Mixed into the class of an Op whose draws would be wrong."""

    reason: str
    inplace: bool

    def rng_fn(self, *args: Any, **kwargs: Any) -> np.ndarray:
        # PyMC's sampling functions advance the generator in place. `model_to_graphviz` does not:
        # it draws only to learn a shape, and any value will do.
        if self.inplace:
            raise NoForwardDraws(self.reason)
        return cast(Any, super()).rng_fn(*args, **kwargs)


def _mix_in(rv: Tensor, mixin: type, **attributes: Any) -> None:
    # Rewrites make an Op again from its class, so the attributes belong to the class.
    plain = rv.owner.op
    rv.owner.op = object.__new__(type(type(plain).__name__, (mixin, type(plain)), attributes))
    vars(rv.owner.op).update(vars(plain))
