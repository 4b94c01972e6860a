"""Which of lcgl's variables no longer have the conditionals that the Gibbs steps draw from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable, ViewOp
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import SpecifyShape

from lcgl.mcmc.declared import declaration_of, factors
from lcgl.mcmc.forward import can_be_drawn
from lcgl.mcmc.gibbs import Point


@dataclass(frozen=True)
class Changes:
    """How a model differs from the one that lcgl declared.

    Attributes
    ----------
    touched
        For each of lcgl's variables whose conditional has changed, the name of a cause.
    fixed
        The values, as a point holds them, of those that `pm.do` or `pm.observe` has fixed.
    predictions
        Added variables on which no data or potential depends, and which so inform nothing.
    """

    touched: dict[str, str]
    fixed: Point
    predictions: list[Tensor]


def changes(declared: pm.Model, model: pm.Model) -> Changes:
    """Compare `model` with the sealed part of `declared`, which it is or was copied from."""
    own = [each for each in factors(declared) if declaration_of(each)]
    free = [each.name for each in own if each in declared.free_RVs]
    touched: dict[str, str] = {}
    fixed: Point = {}
    for factor in own if model is not declared else ():
        name, counterpart = factor.name, model.named_vars.get(factor.name)
        is_kept = counterpart in factors(model) and _same(factor, counterpart, declared, model)
        if is_kept and _same_value(factor, counterpart, declared, model):
            continue
        value = _fixed_value(factor, counterpart, declared, model) if name in free else None
        if value is None:  # no step can so much as read this model's points
            return Changes(dict.fromkeys(free, name), {}, [])
        fixed[declared.rvs_to_values[factor].name], touched[name] = value, name
        if not is_kept:  # `pm.do` also takes its density out of its parents' conditionals
            touched |= {parent.name: name for parent in _parents(factor.owner.inputs, declared)}
    new = [each for each in factors(model) if each.name not in {x.name for x in own}]
    predictions = _predictions(new, model)
    for factor in new:
        if factor not in predictions:
            touched |= dict.fromkeys(_arguments(factor, model), factor.name)
    return Changes({name: touched[name] for name in free if name in touched}, fixed, predictions)


def _parents(variables: Iterable[Variable], model: pm.Model) -> list[Tensor]:
    """The free variables that these are, or are computed from."""
    found = ancestors(variables, blockers=model.basic_RVs)
    parents = [model.values_to_rvs.get(each, each) for each in found]
    return [each for each in parents if each in model.free_RVs]


def _arguments(factor: Tensor, model: pm.Model) -> list[str]:
    """Read from its density, since a transform can bring in more variables than its parents."""
    return [each.name for each in _parents(model.logp([factor], sum=False), model)]


def _predictions(new: list[Tensor], model: pm.Model) -> list[Tensor]:
    free = [each for each in new if each in model.free_RVs and can_be_drawn(each, model)]
    informing = [each for each in factors(model) if each not in free]
    if not free:
        return []
    # An added variable is informed if it lies above any other term, however far.
    reached = ancestors([*informing, *(model.rvs_to_values.get(x, x) for x in informing)])
    informed = {model.values_to_rvs.get(each, each) for each in reached}
    informed |= set(ancestors([each for each in informed if each in free]))
    return [each for each in free if each not in informed]


def _fixed_value(
    rv: Tensor, counterpart: Tensor | None, declared: pm.Model, model: pm.Model
) -> np.ndarray | None:
    """None unless `counterpart` is a fixed value that a point can hold exactly."""
    if counterpart is None or counterpart in model.free_RVs:
        return None
    given = model.rvs_to_values.get(counterpart, counterpart)
    if _parents([given], model):
        return None
    natural = np.asarray(given.eval(mode="FAST_COMPILE"), dtype=rv.dtype)
    if (transform := declared.rvs_to_transforms[rv]) is None:
        return natural
    value = transform.forward(rv.type.filter_variable(natural), *rv.owner.inputs)
    again = transform.backward(value, *rv.owner.inputs)
    if _parents([again], declared) or not np.allclose(again.eval(mode="FAST_COMPILE"), natural):
        return None
    return np.asarray(value.eval(mode="FAST_COMPILE"))


def _same_value(factor: Tensor, counterpart: Tensor, declared: pm.Model, model: pm.Model) -> bool:
    """Both are potentials, or free on the same scale, or observed to be the same."""
    if factor in declared.potentials:
        return True
    ours, theirs = declared.rvs_to_values[factor], model.rvs_to_values[counterpart]
    if factor in declared.observed_RVs:
        return _same(ours, theirs, declared, model)
    is_alike = declared.rvs_to_transforms[factor] is model.rvs_to_transforms[counterpart]
    return is_alike and counterpart in model.free_RVs


def _same(first: Variable, second: Variable, declared: pm.Model, model: pm.Model) -> bool:
    """Whether two graphs compute the same from their own models' variables."""
    pending, seen = [(first, second)], set()
    while pending:
        ours, theirs = pair = pending.pop()
        if pair in seen:
            continue
        seen.add(pair)
        ours = _viewed(ours)
        if ours is not first and ours in declared.basic_RVs:
            if ours.name not in model or _viewed(model[ours.name]) is not _viewed(theirs):
                return False
            continue
        theirs = _viewed(theirs)
        if ours.owner is None or theirs.owner is None:
            if not _same_input(ours, theirs):
                return False
        elif ours.owner.op == theirs.owner.op and ours.index == theirs.index:
            pending += zip(ours.owner.inputs, theirs.owner.inputs, strict=True)
        else:
            return False
    return True


def _viewed(variable: Variable) -> Variable:
    while variable.owner and isinstance(variable.owner.op, ViewOp | SpecifyShape):
        variable = variable.owner.inputs[0]
    return variable


def _same_input(ours: Variable, theirs: Variable) -> bool:
    if isinstance(ours, Constant):
        return isinstance(theirs, Constant) and (ours is theirs or ours.equals(theirs))
    if not isinstance(ours, SharedVariable) or not isinstance(theirs, SharedVariable):
        return False
    return isinstance(ours.type, RandomType) or np.array_equal(ours.get_value(), theirs.get_value())
