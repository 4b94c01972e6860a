"""The tipping-point analysis: shift the imputed values by arm, and analyse again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from lcgl.analysis.combining import Combiner, pool
from lcgl.analysis.effect import Effect
from lcgl.analysis.estimator import Estimator
from lcgl.analysis.imputing import ready_tables
from lcgl.analysis.plan import Blend
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.sensitivity.shifts import Shift, Shifted, shifts_for
from lcgl.display.progress import progress
from lcgl.display.views import Block, Table, View, number
from lcgl.errors import DataError, require_seed
from lcgl.numerics.compiled import Floats, one_blas_thread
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
        What a shift of 1 does to each covariate.
    measure : str
    """

    table: pd.DataFrame
    steps: tuple[str, ...]
    measure: str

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
        meaning = f"a shift of 1 {', and '.join(self.steps)}, where it was imputed"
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
        cells = self.table.assign(text=self.table["estimate"].map("{:.3g}".format) + marks)
        grid = cells.pivot(index="treated_shift", columns="control_shift", values="text")
        caption = f"{self.measure.capitalize()}; * where the conclusion has turned"
        blocks: list[Block] = [Table(caption, grid), self.sentence]
        return View("Tipping points", blocks)

    def _sections_(self) -> list[Section]:
        from lcgl.report import sections

        return [*super()._sections_(), sections.tipping_points(self.table, self.measure)]

    def _state_(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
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
    study, plan, grid = samples.study, samples.plan, _grid(sizes)
    if not samples.imputes or isinstance(plan.score, pd.Series) or bootstrapped:
        raise DataError(
            "A tipping point analyses shifted imputations again. It needs a result that imputed, "
            "estimated its own scores, and was not bootstrapped."
        )
    rng = np.random.default_rng(require_seed(random_seed))
    (tables, blend), estimator = _imputations(samples, fit), Estimator(study, plan)
    shifts, seed, rows = shifts_for(study, covariates, tables, rng), rng.integers(2**62), []
    with one_blas_thread(), progress("Shifting", len(grid) ** 2, progressbar) as advance:
        for treated, control in product(grid, grid):
            by_row = np.where(np.asarray(study.is_treated), treated, control)
            combiner = Combiner(estimator, np.random.default_rng(seed))
            try:
                pooled = pool(combiner.run(_shifted(tables, shifts, by_row), blend))
            except DataError as error:
                raise DataError(
                    f"With shifts of {treated:g} and {control:g}: {error} Or try smaller shifts."
                ) from None
            about = effect.measure, effect.estimand, effect.level
            moved = Effect.of(pooled, *about, means=(0.0, 0.0), fmi=None, mcse=None)
            rows.append((treated, control, moved.estimate, moved.se, *moved.ci, moved.p_value))
            advance()
    table, null = pd.DataFrame(rows, columns=_COLUMNS), float(effect.is_ratio)
    sides = [table["ci_low"] > null, table["ci_high"] < null]
    table["conclusion"] = np.select(sides, ["higher", "lower"], "inconclusive")
    unshifted = table.query("treated_shift == 0 and control_shift == 0")["conclusion"].item()
    table["turned"] = table["conclusion"] != unshifted
    return TippingPoint(table, tuple(shift.step for shift in shifts), effect.measure)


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
        return [values for values, _ in samples.tables()], Blend(kept, blend.r)
    return list(source.tables(blend.tables)), blend


def _shifted(tables: Sequence[Floats], shifts: Sequence[Shift], sizes: Floats) -> Iterator[Floats]:
    for number_, table in enumerate(tables):
        table = table.copy()
        for shift in shifts:
            cells = shift.rows, shift.position
            table[cells] = shift.moved(table[cells], number_, sizes[shift.rows])
        yield table
