"""Turn the user's options, which speak of columns and levels, into a structure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcgl.data.formula.terms import formula_terms
from lcgl.data.notes import listed
from lcgl.errors import DataError, nearest_hint
from lcgl.location.specification.cells import CellModel
from lcgl.location.specification.design import Term, Zero, mean_design
from lcgl.location.specification.representation import Representation
from lcgl.location.specification.settings import Settings
from lcgl.location.specification.structure import Structure


def specify(representation: Representation, settings: Settings) -> Structure:
    data, anchors = representation.data, representation.anchors
    covariates = {
        variable.column.name: j
        for j, variable in enumerate(representation.categorical)
        if variable.position is not None
    }
    zeros = [_zero(each, representation, covariates) for each in settings.structural_zeros]
    margins = _terms("cells", settings.cells, representation, covariates)
    cells = CellModel(data, margins, zeros, anchors)

    for_means = covariates | {data.categorical_names[j]: j for j in anchors}
    terms = _terms("means", settings.means, representation, for_means)
    saturated = settings.means == "saturated"
    if not saturated:
        terms += [(j,) for j in anchors]
    design = mean_design(data, terms if data.values.shape[1] else [], zeros, saturated=saturated)
    return Structure(data, design, cells, settings.shared_classes, settings.outside_classes)


def _terms(
    option: str, formula: str, representation: Representation, usable: Mapping[str, int]
) -> list[Term]:
    if formula == "main-effects":
        return [(j,) for j in usable.values()]
    if formula == "saturated":
        return [tuple(sorted(usable.values()))] if usable else []
    names = list(dict.fromkeys([*usable, *representation.study.covariates]))
    return [
        tuple(sorted(_variable(option, name, usable) for name in term))
        for term in formula_terms(formula, names)
    ]


def _variable(option: str, name: str, usable: Mapping[str, int]) -> int:
    if name not in usable:
        raise DataError(
            f"{option} takes categorical covariates ({listed(usable) or 'there are none'}), and "
            f"{name!r} is not one.{nearest_hint(name, usable)} Declare it categorical or bin it "
            "in the Study, or leave it out."
        )
    return usable[name]


def _zero(
    combination: Mapping[str, Any], representation: Representation, usable: Mapping[str, int]
) -> Zero:
    if len(combination) < 2:
        raise DataError(f"A structural zero combines two or more columns; got {combination!r}.")
    zero = {}
    for name, wanted in combination.items():
        j = _variable("structural_zeros", name, usable)
        levels = representation.categorical[j].levels
        wanted = list(wanted) if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
        for level in wanted:
            if level not in levels:
                raise DataError(
                    f"structural_zeros names the level {level!r} of {name!r}, whose levels are "
                    f"{listed(levels)}."
                )
        zero[j] = tuple(levels.index(level) for level in wanted)
    return zero
