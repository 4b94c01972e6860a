"""The baseline table of a paper: each arm's covariates, before and after the adjustment."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from lcgl.analysis.samples import AdjustedSamples
from lcgl.causal.adjustment import effective_size
from lcgl.causal.balance import row_labels
from lcgl.data.columns import Column
from lcgl.data.skip_states import state_columns, state_values
from lcgl.errors import DataError, nearest_hint
from lcgl.numerics.compiled import Floats

_GROUPS = ("treated_before", "control_before", "treated_after", "control_after")
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}
_UNITS, _EFFECTIVE = "Units", "Effective sample size"


def baseline_numbers(
    samples: AdjustedSamples, balance: pd.DataFrame, on: str, medians: Collection[str]
) -> pd.DataFrame:
    """A row for each covariate, or level, and ``statistic``. Figures are means over the tables."""
    study = samples.study
    _require_continuous(medians, study.columns)
    by_table = [
        dict(_statistics(state_columns(study.columns), values[samples.rows], weights, medians))
        for values, weights in _weighted_tables(samples, on)
    ]
    keys = list(by_table[0])
    figures = np.ma.masked_invalid([[each[key] for key in keys] for each in by_table])
    index = pd.MultiIndex.from_tuples([key[1:] for key in keys], names=["covariate", "statistic"])
    table = pd.DataFrame(figures.mean(axis=0).filled(np.nan), index, _GROUPS)
    shares: dict[str | None, float] = dict(
        zip(study.covariates, study.gaps[samples.rows].mean(axis=0), strict=True)
    )
    table["missing"] = [shares.get(name, np.nan) for name, *_ in keys]
    for smd in ("smd_before", "smd_after"):
        by_label = balance[smd].to_dict()
        table[smd] = [np.nan if name is None else by_label[label] for name, label, _ in keys]
    return table[["missing", *_GROUPS[:2], "smd_before", *_GROUPS[2:], "smd_after"]]


def _require_continuous(names: Collection[str], columns: Sequence[Column]) -> None:
    known = [column.name for column in columns if not column.categorical]
    for name in names:
        if name not in known:
            raise DataError(
                f"medians takes continuous covariates, and {name!r} is not one."
                f"{nearest_hint(name, known)}"
            )


def _weighted_tables(samples: AdjustedSamples, on: str) -> Iterator[tuple[Floats, Floats]]:
    study = samples.study
    tables = ((state_values(study.columns, values), each) for values, each in samples.tables())
    if on == "observed":
        observed = state_values(study.columns, study.values, study.gaps)
        tables = ((observed, each) for each in samples.adjusted)
    for values, adjusted in tables:
        stages, arms = (samples.survey, adjusted.adjustment.weights), samples.treated
        yield values, np.array([each * arm for each in stages for arm in (arms, ~arms)])


def _statistics(
    columns: Sequence[Column], values: Floats, weights: Floats, medians: Collection[str]
) -> Iterator[tuple[tuple[str | None, str, str], Sequence[float] | Floats]]:
    """Keyed by the column's name, the row's label and the statistic."""
    yield (None, _UNITS, "count"), np.count_nonzero(weights, axis=1)
    yield (None, _EFFECTIVE, "count"), [effective_size(each) for each in weights]
    for column, cells in zip(columns, values.T, strict=True):
        name, seen = column.name, ~np.isnan(cells)
        cells, used = cells[seen], weights[:, seen]
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = used / used.sum(axis=1, keepdims=True)
        if column.categorical:
            labels = row_labels([column])
            for code, label in enumerate(labels, len(column.levels) - len(labels)):
                yield (name, label, "share"), shares @ (cells == code)
                yield (name, label, "count"), np.count_nonzero(used[:, cells == code], axis=1)
        elif name in medians:
            order = np.argsort(cells)
            for statistic, level in _QUARTILES.items():
                quantiles = [_quantile(cells[order], each[order], level) for each in used]
                yield (name, name, statistic), quantiles
        else:
            means = shares @ cells
            squares = np.einsum("ij,ij->i", shares, (cells - means[:, None]) ** 2)
            unbiased = 1 - np.einsum("ij,ij->i", shares, shares)
            yield (name, name, "mean"), means
            yield (
                (name, name, "sd"),
                np.sqrt(squares / np.where(unbiased > 1e-12, unbiased, np.nan)),
            )


def _quantile(ordered: Floats, weights: Floats, level: float) -> float:
    """Midway across a flat stretch of the distribution function, as the usual median is."""
    if not weights.any():
        return math.nan
    below = np.cumsum(weights) / weights.sum()
    return float(ordered[np.searchsorted(below, [level - 1e-10, level + 1e-10])].mean())


def baseline_text(numbers: pd.DataFrame) -> pd.DataFrame:
    """`baseline_numbers` as a journal prints it. A weighted arm has shares without counts."""
    groups = list(_GROUPS)
    units, effective = (numbers.xs(x).iloc[0][groups] for x in (_UNITS, _EFFECTIVE))
    is_plain = np.isclose(units, effective)
    rows = {_UNITS: {group: f"{units[group]:,.0f}" for group in groups}}
    if not is_plain.all():
        rows[_EFFECTIVE] = {group: f"{effective[group]:,.0f}" for group in groups}
    for label, block in numbers.iloc[2:].groupby(level="covariate", sort=False):
        suffix, cells = _cells(block.droplevel("covariate")[groups], is_plain)
        first = block.iloc[0]
        rows[f"{label}{suffix}"] = dict(zip(groups, cells, strict=True)) | {
            "missing": _percent(first["missing"]),
            **{x: _fixed(first[x], 2) for x in ("smd_before", "smd_after")},
        }
    text = pd.DataFrame(rows.values(), list(rows), numbers.columns).fillna("")
    names = [x.replace("_", " ").capitalize().replace("Smd", "SMD") for x in text.columns]
    return text.set_axis(names, axis=1)


def _cells(figures: pd.DataFrame, is_plain: Sequence[bool]) -> tuple[str, list[str]]:
    if "share" in figures.index:
        return "", [
            f"{count:,.0f} ({_percent(share)})" if plain and share >= 0 else _percent(share)
            for (share, count), plain in zip(figures.T.to_numpy(), is_plain, strict=True)
        ]
    if "mean" in figures.index:
        digits = _decimals(figures.loc["sd"].max())
        pattern, suffix = "{} ({})", ", mean (SD)"
    else:
        digits = _decimals((figures.loc["q3"] - figures.loc["q1"]).max() or figures.abs().max(None))
        pattern, suffix = "{1} [{0}, {2}]", ", median [IQR]"
    return suffix, [
        "" if each.isna().all() else pattern.format(*(_fixed(x, digits) or "-" for x in each))
        for _, each in figures.items()
    ]


def _decimals(spread: float) -> int:
    """Enough to show the spread to three significant digits."""
    return max(0, 2 - math.floor(math.log10(spread))) if spread > 0 else 2


def _fixed(value: float, decimals: int) -> str:
    return "" if math.isnan(value) else f"{value:z,.{decimals}f}"


def _percent(share: float) -> str:
    if math.isnan(share):
        return ""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
