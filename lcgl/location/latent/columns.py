"""The columns of a study that the latent mixture models."""

from typing import NamedTuple

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.errors import DataError
from lcgl.location.latent.variables import Role
from lcgl.location.specification.representation import cumulative_hazard
from lcgl.numerics.compiled import Floats


class Source(NamedTuple):
    column: Column
    role: Role
    values: Floats
    position: int | None = None  # among the study's covariates


def sources_of(study: Study, *, use_treatment: bool, use_outcome: bool) -> list[Source]:
    """In the order of the regressions: numbers before categories, whole before incomplete.

    The outcome is last. A survival outcome has two columns, and the more telling one is last.
    """
    sources = [Source(c, "covariate", study.values[:, j], j) for j, c in enumerate(study.columns)]
    for name, positive in (
        (study.weights, study.survey_weights),
        (study.exposure, study.exposure_values if use_outcome else None),
    ):
        if positive is not None and np.nanmax(positive) > np.nanmin(positive):
            logs = np.log(np.maximum(positive, positive[positive > 0].min() / 2))
            sources.append(Source(Column(f"log({name})", "continuous"), "design", logs))
    sources.sort(key=lambda s: (s.column.categorical, np.isnan(s.values).sum()))
    if use_treatment:
        if study.treatment is None or study.is_treated is None:
            raise DataError("use_treatment=True needs a Study with a treatment.")
        column = Column(study.treatment, "binary", (0, 1))
        sources.append(Source(column, "treatment", study.is_treated.astype(float)))
    if use_outcome:
        sources += _outcomes(study)
    for source in sources:
        if np.isnan(source.values).all():
            raise DataError(f"Column {source.column.name!r} has no observed value. Drop it.")
    return sources


def _outcomes(study: Study) -> list[Source]:
    name, values, events = study.outcome, study.outcome_values, study.event_values
    if name is None or values is None:
        raise DataError("use_outcome=True needs a Study with an outcome.")
    if study.event is None or events is None:
        is_binary = study.outcome_kind == "binary"
        column = Column(name, "binary", (0, 1)) if is_binary else Column(name, "continuous")
        return [Source(column, "outcome", values)]
    hazard = Column(f"cumulative hazard at {name}", "continuous")
    both = [
        Source(hazard, "outcome", cumulative_hazard(values, events)),
        Source(Column(study.event, "binary", (0, 1)), "outcome", events),
    ]
    return both[::-1] if np.nanmean(events) > 0.5 else both
