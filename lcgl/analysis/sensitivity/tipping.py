"""The tipping-point analysis: shift the missing values by arm, and analyse again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.analysis.effect import Effect
from lcgl.analysis.imputing import ready_tables
from lcgl.analysis.plan import Blend
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.sensitivity.reanalysis import Reanalysis
from lcgl.analysis.sensitivity.shifts import Shifted, requested, shifts_for
from lcgl.data.encoding import as_names
from lcgl.display.progress import progress
from lcgl.display.views import Block, Caution, Table, View, number
from lcgl.errors import DataError, require_seed
from lcgl.numerics.compiled import Floats, one_blas_thread
from lcgl.numerics.tasks import spread
from lcgl.report.page import Section
from lcgl.report.reportable import Reportable
from lcgl.storage.store import Savable

DEFAULT_SHIFTS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
_MOST_SHIFTS = 41
_COLUMNS = ["treated_shift", "control_shift", "estimate", "se", "ci_low", "ci_high", "p_value"]


@dataclass(repr=False, eq=False)
class TippingPoint(Reportable, Savable, kind="tipping_point"):
    """The effect under departures from missing at random.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``treated_shift`` and ``control_shift``: the ``estimate``, ``se``,
        ``ci_low``, ``ci_high``, ``p_value``, the ``conclusion`` ("higher", "lower" or
        "inconclusive"), and whether it has ``turned`` from that with no shift.
    steps : tuple of str
        What a shift of 1 does to each column.
    measure : str
    is_least_favourable : bool
        Whether the columns' directions were chosen so that their shifts add up.
    notes : tuple of str
    """

    table: pd.DataFrame
    steps: tuple[str, ...]
    measure: str
    is_least_favourable: bool = False
    notes: tuple[str, ...] = ()

    @property
    def nearest(self) -> pd.Series | None:
        """The row nearest to no shift in which the conclusion has turned, if there is one."""
        turned = self.table[self.table["turned"]]
        distances = np.hypot(turned["treated_shift"], turned["control_shift"])
        return turned.loc[distances.idxmin()] if len(turned) else None

    @property
    def sentence(self) -> str:
        """The finding, worded for a paper."""
        shifts, row = self.table["treated_shift"], self.nearest
        meaning = f"where a value is missing, a shift of 1 {'; '.join(self.steps)}"
        if self.is_least_favourable:
            meaning += "; these are the least favourable directions"
        if row is None:
            return (
                f"The conclusion held under every shift tried, from {shifts.min():g} to "
                f"{shifts.max():g} in each arm ({meaning})."
            )
        return (
            f"The smallest shift tried that changed the conclusion was {row['treated_shift']:g} in "
            f"the treated and {row['control_shift']:g} in the controls ({meaning}); the "
            f"{self.measure} was then {number(row['estimate'])} ({number(row['ci_low'])} to "
            f"{number(row['ci_high'])})."
        )

    def _view_(self) -> View:
        marks = self.table["turned"].map({True: "*", False: " "})
        cells = self.table.assign(text=self.table["estimate"].map(number) + marks)
        grid = cells.pivot(index="treated_shift", columns="control_shift", values="text")
        caption = f"{self.measure.capitalize()}; * where the conclusion has turned"
        blocks: list[Block] = [Table(caption, grid), *map(Caution, self.notes), self.sentence]
        return View("Tipping points", blocks)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections

        return [*super()._sections_(), sections.tipping_points(self.table, self.measure)]

    def _state_(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        if "notes" not in state and len(state["steps"]) > 1:
            note = (
                "This was saved by lcgl 0.1.0, which by default shifted every covariate the same "
                "way, so that they could cancel. Unless you chose the steps, run it again."
            )
            state = state | {"notes": (note,)}
        return cls(**state)


def tipping_point(
    samples: AdjustedSamples,
    effect: Effect,
    fit: Any,
    covariates: Shifted,
    sizes: Sequence[float] | None,
    *,
    bootstrapped: bool,
    random_seed: int | np.random.Generator | None,
    progressbar: bool,
) -> TippingPoint:
    study, grid = samples.study, _grid(sizes)
    settings, notes = _settings(samples, covariates, bootstrapped)
    rng = np.random.default_rng(require_seed(random_seed))
    tables, blend = _imputations(samples, fit)
    # Toward no effect; or where there is no finding to lose, toward one.
    is_above = effect.estimate > float(effect.is_ratio)
    toward = -1 if is_above == (effect.p_value < 1 - effect.level) else 1
    with one_blas_thread(), progress("Shifting", len(grid) ** 2, progressbar) as advance:
        narrow = [table[:, : len(study.columns)] for table in tables]
        shifts = shifts_for(study, settings, narrow, effect.measure, rng)
        again = Reanalysis(
            study, replace(samples.plan, blend=blend), tables, int(rng.integers(2**62))
        )
        shifts = again.least_favourable(shifts, np.abs(grid).max(), toward)
        is_same = blend == samples.plan.blend
        cells = [cell for cell in product(grid, grid) if any(cell) or not is_same]
        effects = {(0.0, 0.0): effect}
        for moved, cell in zip(
            spread(lambda x: again.effect(shifts, *x), cells), cells, strict=True
        ):
            effects[cell] = moved
            advance()
    rows = [(*cell, x.estimate, x.se, *x.ci, x.p_value) for cell, x in sorted(effects.items())]
    table, null = pd.DataFrame(rows, columns=_COLUMNS), float(effect.is_ratio)
    sides = [table["ci_low"] > null, table["ci_high"] < null]
    table["conclusion"] = np.select(sides, ["higher", "lower"], "inconclusive")
    unshifted = table.query("treated_shift == 0 and control_shift == 0")["conclusion"].item()
    table["turned"] = table["conclusion"] != unshifted
    steps = tuple(each.shift.step.words(each.signs) for each in shifts)
    return TippingPoint(table, steps, effect.measure, all(x.is_free for x in shifts), notes)


def _settings(
    samples: AdjustedSamples, given: Shifted, bootstrapped: bool
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """What to shift, and a note of missing outcomes that cannot be."""
    study, obstacle = samples.study, ""
    if study.n_without_outcome and study.event is not None:
        obstacle = "they are survival times. Analyse whether the event came by a fixed time"
    elif study.n_without_outcome and samples.units.followed.all():
        obstacle = "the analysis left those rows out. Analyse with missing_outcomes='weight'"
    fault = f"The gaps in {study.outcome!r} cannot be shifted, since {obstacle}."
    names = [x for x, gaps in zip(study.covariates, study.gaps.T, strict=True) if gaps.any()]
    if not samples.imputes or isinstance(samples.plan.score, pd.Series):
        names = []
    if study.n_without_outcome and not obstacle:
        names.append(str(study.outcome))
    if obstacle and given is not None and study.outcome in as_names(given):
        raise DataError(fault)
    if bootstrapped or not names:
        raise DataError(
            "A tipping point analyses shifted values again. It needs a result that was not "
            "bootstrapped, and that imputed and estimated its own scores, or allowed for dropout."
        )
    return requested(study, given, names), (fault,) * bool(obstacle and given is None)


def _grid(sizes: Sequence[float] | None) -> Floats:
    given = DEFAULT_SHIFTS if sizes is None else sizes
    grid = np.unique(np.append(pd.to_numeric(np.ravel(given), errors="coerce"), 0.0))
    if not np.isfinite(grid).all() or not 2 <= len(grid) <= _MOST_SHIFTS:
        raise DataError(f"shifts must hold 1 to {_MOST_SHIFTS - 1} numbers but 0; got {sizes!r}.")
    return grid


def _imputations(samples: AdjustedSamples, fit: Any) -> tuple[list[Floats], Blend]:
    """The result's own tables. Of more than 20 supplied ones, Across has kept only some."""
    blend, kept = samples.plan.blend, len(samples.adjusted[0].fills)
    source = None if kept == blend.m else ready_tables(samples.study, fit)
    if source is None:
        return [values for values, _ in samples.tables(auxiliary=True)], Blend(kept, blend.r)
    return list(source.tables(blend.tables)), blend
