"""`lcgl.match`: matching on scores of your own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgl.causal.matching import columns_in_use, match_units
from lcgl.causal.options import Matching
from lcgl.causal.propensity import Score
from lcgl.data.columns import Column
from lcgl.data.encoding import as_pandas, encode
from lcgl.data.notes import Notes, counted, quoted
from lcgl.data.validation import roles
from lcgl.display.views import Block, Caution, Displayable, View, number
from lcgl.errors import DataError
from lcgl.numerics.compiled import Floats


@dataclass(frozen=True, repr=False, eq=False)
class Match(Displayable):
    """What `match` returns.

    Attributes
    ----------
    pairs : pandas.DataFrame
        A row for each ``treated`` unit and ``control`` that are matched, by index label.
    weights : pandas.Series
        Every unit's weight; 0 if it is unmatched.
    unmatched : pandas.Index
        The units of the target population that found no partner.
    caliper_width : float or None
    options : Matching
    """

    pairs: pd.DataFrame
    weights: pd.Series
    unmatched: pd.Index
    caliper_width: float | None
    options: Matching

    def _view_(self) -> View:
        facts = {"Method": str(self.options), "Pairs": f"{len(self.pairs):,}"}
        if self.caliper_width is not None:
            facts["Caliper width"] = number(self.caliper_width)
        blocks: list[Block] = [facts]
        if len(self.unmatched):
            blocks.append(
                Caution(
                    f"{counted(len(self.unmatched), 'unit')} of the target population found no "
                    f"partner, so an effect in this sample is no longer the "
                    f"{self.options.estimand}."
                )
            )
        return View("Match", blocks)


def match(
    score: Any,
    treated: Any,
    ratio: int = 1,
    replace: bool = False,
    caliper: float | None = None,
    *,
    method: str = "nearest",
    scale: str = "probability",
    order: str = "largest",
    discard: str | None = None,
    estimand: str = "ATT",
    covariates: pd.DataFrame | None = None,
    exact: Sequence[str] = (),
    calipers: Mapping[str, float] | None = None,
    mahalanobis: Sequence[str] | bool = (),
    random_seed: int | np.random.Generator | None = None,
) -> Match:
    """Match treated units with controls on a score.

    By default the treated unit with the largest score chooses first, and takes the nearest free
    control. `Matching` states the rule for ties.

    Parameters
    ----------
    score, treated : pandas.Series or array
        Each unit's score, and its arm as 0/1 or False/True. Series are aligned by their index.
    ratio, replace, caliper, method, scale, order, discard, estimand, exact, calipers, mahalanobis
        As in `Matching`.
    covariates
        A complete table of the columns that `exact`, `calipers` and `mahalanobis` name.
    random_seed
        For ties, and for ``order="random"``.

    Examples
    --------
    >>> lcgl.match(fit.propensity(), table["qsmk"], caliper=0.2).pairs
    """
    options = Matching(
        method=method,
        ratio=ratio,
        replace=replace,
        caliper=caliper,
        scale=scale,
        calipers=calipers or {},
        exact=exact,
        mahalanobis=mahalanobis,
        order=order,
        discard=discard,
        estimand=estimand,
    )
    if np.ndim(score) != 1 or np.ndim(treated) != 1:
        raise DataError("score and treated must each be a Series or a vector, one value a unit.")
    labelled = [each.index for each in (score, treated) if isinstance(each, pd.Series)]
    index = labelled[0] if labelled else pd.RangeIndex(len(score))
    line = numbers_for(aligned(score, index, "score"), "score")
    arms, _ = roles.read_treatment(aligned(treated, index, "treated"), None, Notes())
    is_treated = numbers_for(pd.Series(arms, index), "treated") == 1
    columns, values = _covariates(options, covariates, index)
    rng = np.random.default_rng(random_seed)
    adjustment = match_units(
        options, Score.given(line), is_treated, columns, values, np.ones(len(line)), rng
    )
    first, second = adjustment.pairs(is_treated)
    target = {"ATT": is_treated, "ATC": ~is_treated}.get(estimand, np.True_)
    labels = index.to_flat_index()
    return Match(
        pd.DataFrame({"treated": labels[first], "control": labels[second]}),
        pd.Series(adjustment.weights, index, name="weight"),
        index[target & (adjustment.weights == 0)],
        adjustment.caliper_width,
        options,
    )


def aligned(given: Any, index: pd.Index, name: str) -> Any:
    """Put a Series or table in the order of the index, or give the index to a vector."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        if np.shape(given) != (len(index),):
            raise DataError(
                f"{name} must hold one value for each of the {len(index):,} units; got shape "
                f"{np.shape(given)}."
            )
        return pd.Series(given, index, name=name)
    if isinstance(given, pd.Series) and given.name is None:
        given = given.rename(name)
    if given.index.equals(index):
        return given
    if not given.index.is_unique:
        raise DataError(
            f"{name} has other rows, or another order, than the units, and its repeated index "
            "labels cannot line them up. Give every row a label of its own."
        )
    places = given.index.get_indexer(index)
    if (places < 0).any():
        raise DataError(
            f"{name} has no row {quoted(index[places.argmin()])}. Give it the table's index."
        )
    return given.iloc[places]


def numbers_for(cells: pd.Series, name: str) -> Floats:
    """The cells as floats, all of them finite."""
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(numbers).all():
        where = cells.index[np.isfinite(numbers).argmin()]
        raise DataError(
            f"{name} is missing, or not a finite number, in row {quoted(where)}. Fill it in, or "
            "leave that row out."
        )
    return numbers


def _covariates(
    options: Matching, table: pd.DataFrame | None, index: pd.Index
) -> tuple[Sequence[Column], Floats]:
    near = options.mahalanobis
    names = [*options.exact, *options.calipers, *([] if isinstance(near, bool) else near)]
    if not names and not near:
        return (), np.empty((len(index), 0))
    if not isinstance(table := as_pandas(table), pd.DataFrame):
        raise DataError("exact, calipers and mahalanobis need a DataFrame in covariates=.")
    table = aligned(table, index, "covariates")
    columns, values = encode(table, None if near is True else names, continuous=options.calipers)
    columns_in_use(options, columns)
    for column, cells in zip(columns, values.T, strict=True):
        numbers_for(pd.Series(cells, index), f"Column {column.name!r}")
    return columns, values
