"""Read what a study knows of each unit besides its covariates: arm, outcome, weight, cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.columns import Column
from lcgl.data.encoding import Declared
from lcgl.data.notes import Notes, counted
from lcgl.data.validation import arms, roles
from lcgl.data.validation.suspects import note_likely_codes


@dataclass
class Units:
    """The fields are attributes of a `Study`. `table` lacks the rows that have no treatment."""

    table: pd.DataFrame
    is_treated: np.ndarray | None = None
    treated: Any = None
    n_without_treatment: int = 0
    outcome_kind: roles.OutcomeKind | None = None
    outcome_values: np.ndarray | None = None
    event_values: np.ndarray | None = None
    positive: Any = None
    survey_weights: np.ndarray | None = None
    cluster_codes: np.ndarray | None = None
    exposure_values: np.ndarray | None = None


def read_units(
    table: pd.DataFrame,
    parts: dict[str, str],
    levels: tuple[Any, Any],
    declared: Declared,
    notes: Notes,
) -> tuple[Units, np.ndarray]:
    """Also return the positions of the rows kept. `levels` are `treated=` and `positive=`."""
    units, kept = Units(table), np.arange(len(table))
    if "treatment" in parts:
        kept = _read_treatment(units, parts["treatment"], levels[0], notes)
    if "outcome" in parts:
        _read_outcome(units, parts, levels[1], declared, notes)
    if "weights" in parts:
        units.survey_weights = roles.read_weights(units.table[parts["weights"]], notes)
        if units.is_treated is not None:
            counts = units.survey_weights > 0
            if units.outcome_values is not None:
                counts &= observed_outcomes(units.outcome_values, units.event_values)
            arms.require_weights(parts["weights"], counts, units.is_treated)
    if "clusters" in parts:
        units.cluster_codes = roles.read_clusters(units.table[parts["clusters"]])
    if "exposure" in parts and units.outcome_values is not None:
        units.exposure_values = roles.read_exposure(
            units.table[parts["exposure"]], parts["outcome"], units.outcome_values, notes
        )
    return units, kept


def observed_outcomes(outcomes: np.ndarray, events: np.ndarray | None) -> np.ndarray:
    known = ~np.isnan(outcomes)
    return known if events is None else known & ~np.isnan(events)


def _read_treatment(units: Units, name: str, treated: Any, notes: Notes) -> np.ndarray:
    arm, units.treated = roles.read_treatment(units.table[name], treated, notes)
    known = ~np.isnan(arm)
    units.is_treated = arm[known] == 1
    units.n_without_treatment = int(np.sum(~known))
    if units.n_without_treatment:
        units.table = units.table[known]
        notes.warn(
            f"The treatment {name!r} is missing in {counted(units.n_without_treatment, 'row')}, "
            "set aside."
        )
    arms.require_units(name, units.is_treated, notes)
    return np.flatnonzero(known)


def _read_outcome(
    units: Units, parts: dict[str, str], positive: Any, declared: Declared, notes: Notes
) -> None:
    name, cells = parts["outcome"], units.table[parts["outcome"]]
    if "event" in parts:
        units.outcome_kind = "survival"
        values, units.event_values, units.positive = roles.read_survival(
            cells, units.table[parts["event"]], positive, notes
        )
    else:
        values, units.outcome_kind, units.positive = roles.read_outcome(
            cells, positive, declared.kinds.get(name), notes
        )
    units.outcome_values = values
    note_likely_codes(Column(name, "continuous"), values, notes)
    observed = observed_outcomes(values, units.event_values)
    if units.is_treated is not None:
        arms.require_outcomes(name, observed, units.is_treated)
    if not observed.all():
        notes.append(f"The outcome {name!r} is missing in {counted(np.sum(~observed), 'row')}.")
