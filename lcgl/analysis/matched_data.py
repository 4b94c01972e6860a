"""The adjusted samples as data frames."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.units import Units
from lcgl.causal.adjustment import Adjustment
from lcgl.causal.options import Adjust, Matching
from lcgl.errors import DataError, require_count
from lcgl.numerics.compiled import Ints


def matched_data(samples: AdjustedSamples, imputation: int | None) -> pd.DataFrame:
    if imputation is None:
        return pd.concat(each_sample(samples))
    require_count("imputation", imputation)
    for sample in islice(each_sample(samples), imputation - 1, imputation):
        return sample
    kept = sum(len(each.fills) for each in samples.adjusted)
    raise DataError(f"imputation must be from 1 to {kept}; got {imputation}.")


def each_sample(samples: AdjustedSamples, *, every_column: bool = True) -> Iterator[pd.DataFrame]:
    """Unless `every_column`, without the user's columns that the study does not use."""
    study, rows = samples.study, np.flatnonzero(samples.rows)
    for number, (values, adjusted) in enumerate(samples.tables(auxiliary=True), 1):
        adjustment = adjusted.adjustment
        weights = adjustment.weights * adjusted.mean_follow_up
        added: dict[str, Any] = {"_imputation": number}
        if len(adjustment.units):
            units = adjustment.units
            added["_pair"] = adjustment.sets + 1
            added["_weight"] = weights[units] * adjustment.shares
        else:
            units = np.flatnonzero(weights)
            added["_weight"] = weights[units]
        added["_score"] = adjusted.scores[units]
        added["_cluster"] = _clusters(adjustment, samples.units, samples.plan.adjust)[units] + 1
        sample = study.complete(values).iloc[rows[units]]
        if every_column:
            sample = study.unused.beside(sample, rows[units])
        sample = sample.assign(**{free_name(name, sample): each for name, each in added.items()})
        yield sample[samples.units.followed[units]]


def _clusters(adjustment: Adjustment, units: Units, options: Adjust) -> Ints:
    """For each unit, a group such that a standard error clustered on the groups is valid.

    Leaving out a matched set errs on the safe side, since its members' outcomes are alike. Leaving
    out a cluster or a reused unit does not.
    """
    if units.clusters is not None:
        return units.clusters
    groups = np.arange(len(units.treated))
    if not adjustment.reuses_units:
        groups[adjustment.units] = adjustment.sets if adjustment.matched else adjustment.units
    elif isinstance(options, Matching) and options.ratio == 1:
        treated, controls = adjustment.pairs(units.treated)
        seekers, partners = (
            (controls, treated) if options.estimand == "ATC" else (treated, controls)
        )
        groups[seekers] = partners
    return groups


def free_name(name: str, table: pd.DataFrame) -> str:
    """A name that overwrites none of the user's columns."""
    while name in table:
        name = f"_{name}"
    return name
