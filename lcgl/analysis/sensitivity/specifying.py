"""From Lu and Ashmead's design and the user's beliefs to what the PyMC model is made from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from lcgl.analysis.sensitivity.design import Design
from lcgl.data.study import Study
from lcgl.sensitivity.bounds import Pairs
from lcgl.sensitivity.kernels.sweep import Prior
from lcgl.sensitivity.specification import Specification, Stack


class Prepared(NamedTuple):
    """What comes of the completed tables, which are not kept."""

    design: Design
    prior: Prior
    hidden_values: str | None  # their distribution in words; format 1 has none


def stack_of(design: Design) -> Stack:
    missing = (each.missing for each in design.comparisons)
    return Stack.of([*map(Pairs, design.adjusted, missing)])


def specify(
    study: Study, position: int, prepared: Prepared, beliefs: Mapping[str, Any]
) -> Specification:
    covariate, (design, prior, hidden_values) = study.covariates[position], prepared
    doubts = [
        f"The model ignores the {role} {name!r}. Rely on summary(), which allows for them."
        for role, name in (("survey weights", study.weights), ("clusters", study.clusters))
        if name is not None
    ]
    if hidden_values is None and study.columns[position].kind != "binary":
        doubts.append(
            "This was saved by lcgl 0.1.0, whose model lets two hidden values differ by the "
            f"whole range or not at all. That is wrong for {covariate}, which is not "
            "binary. Make a new MNARSensitivity, and fit that."
        )
    words = hidden_values or "at either end of the range, as lcgl 0.1.0 had them"
    if prior.unequal:
        words += f"; unequal in {prior.unequal:.0%} of the pairs that lack {covariate}"
    return Specification(
        stack_of(design),
        prior,
        treatment=str(study.treatment),
        outcome=str(study.outcome),
        covariate=covariate,
        has_binary_outcome=study.outcome_kind == "binary",
        stand_ins=tuple(name for name in ("gamma", "lambda_") if beliefs[name] is None),
        hidden_values=words,
        doubts=(*design.doubts, *doubts),
    )
