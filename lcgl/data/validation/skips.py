"""Find columns that are (almost) never observed in some levels, or a range, of another."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.formula.tokens import spelt_level, spelt_name
from lcgl.data.linear import thinned
from lcgl.data.notes import Notes, counted, listed

_ALMOST_NEVER = 0.02
_USUALLY_ANSWERED = 0.3  # below this, only "never" is evidence
_FEWEST_ROWS = 15
_LOG_CHANCE = np.log(1e-7)  # of so few answers by chance; many places are searched
_CELLS_SEARCHED = 10_000_000
_LEAST_SHARE_OF_GAPS = 0.1


@dataclass(frozen=True)
class _Pattern:
    """The question was asked where `condition` holds, and not in the `n_rows` where it is false.

    `explained` adds the rows that lack the filter too, if the column is as empty in those.
    """

    condition: str
    n_rows: int
    n_observed: int
    explained: int


def note_skip_patterns(
    columns: Sequence[Column], values: np.ndarray, settled: Collection[str], notes: Notes
) -> None:
    """Warn of each pattern, with the argument that declares it, but for `settled` columns."""
    counts = np.isnan(values).sum(axis=0)
    targets = [
        j for j, x in enumerate(columns) if counts[j] >= _FEWEST_ROWS and x.name not in settled
    ]
    if not targets:
        return
    most = int(np.clip(_CELLS_SEARCHED / (len(targets) * len(columns)), 500, 20_000))
    sample = values[thinned(np.arange(len(values)), most)]
    seen = ~np.isnan(sample[:, targets])
    best: dict[int, tuple[int, int]] = {}
    for j, column in enumerate(columns):
        for target, found in _patterns(column, sample[:, j], seen).items():
            if found.explained > best.get(targets[target], (0, 0))[0]:
                best[targets[target]] = found.explained, j
    by_filter: dict[int, dict[str, _Pattern]] = {}
    for target, (_, j) in sorted(best.items()):
        for found in _patterns(columns[j], values[:, j], ~np.isnan(values[:, [target]])).values():
            by_filter.setdefault(j, {})[columns[target].name] = found
    for j, group in by_filter.items():
        notes.warn(_message(columns[j].name, group))


def _message(filter_name: str, group: dict[str, _Pattern]) -> str:
    subject = f"Column {listed(group)} is" if len(group) == 1 else f"Columns {listed(group)} are"
    almost = "almost " * any(each.n_observed for each in group.values())
    conditions, first = {name: x.condition for name, x in group.items()}, next(iter(group.values()))
    where = f"at some values of {filter_name!r}, so imputing those rows"
    if len(set(conditions.values())) == 1:
        where = f"unless {first.condition}, so imputing the other {counted(first.n_rows, 'row')}"
    return (
        f"{subject} {almost}never observed {where} is extrapolation. If the question does not "
        f"apply to them, pass applies={conditions!r}. If it does, put True for the condition."
    )


def _patterns(column: Column, cells: np.ndarray, seen: np.ndarray) -> dict[int, _Pattern]:
    """The pattern, if any, that this filter gives each column of `seen`."""
    order = np.argsort(cells)[: np.sum(~np.isnan(cells))]
    starts = np.flatnonzero(np.diff(cells[order], prepend=-np.inf))
    if len(starts) < 2:
        return {}
    distinct, sizes = cells[order[starts]], np.diff(starts, append=len(order))
    answers = np.add.reduceat(seen[order], starts, dtype=np.int32)
    has_room = answers <= _ALMOST_NEVER * sizes[:, None]
    if not column.categorical:
        # An end must be nearly empty for its first few rows.
        ends = seen[order[:_FEWEST_ROWS]].sum(axis=0), seen[order[-_FEWEST_ROWS:]].sum(axis=0)
        has_room = np.array(
            [*(has_room[[0, -1]] & (sizes[[0, -1], None] > 50)), *(x <= 1 for x in ends)]
        )
    unknown, patterns = np.isnan(cells), {}
    for target in np.flatnonzero(has_room.any(axis=0) & answers.any(axis=0)).tolist():
        search = _empty_levels if column.categorical else _empty_ends
        empty = search(sizes, answers[:, target])
        n_rows, n_observed = int(sizes[empty].sum()), int(answers[empty, target].sum())
        if n_rows < _FEWEST_ROWS or empty.all():
            continue
        rate = answers[~empty, target].sum() / sizes[~empty].sum()
        # The fewer of the two sides bounds the evidence: three answers prove little.
        chance = max(
            (n_rows - n_observed) * np.log1p(-min(rate, 0.99)),
            answers[~empty, target].sum() * np.log1p(-n_rows / sizes.sum()),
        )
        matters = n_rows >= _LEAST_SHARE_OF_GAPS * (sizes.sum() - answers[:, target].sum())
        is_empty = n_observed <= 2 * _ALMOST_NEVER * rate * n_rows * (rate > _USUALLY_ANSWERED)
        if chance < _LOG_CHANCE and matters and is_empty:
            is_nested = seen[unknown, target].sum() <= _ALMOST_NEVER * unknown.sum()
            explained = n_rows - 5 * n_observed + int(unknown.sum() * is_nested)
            condition = _condition(column, distinct, empty)
            patterns[target] = _Pattern(condition, n_rows, n_observed, explained)
    return patterns


def _empty_levels(sizes: np.ndarray, answers: np.ndarray) -> np.ndarray:
    empty = answers <= _ALMOST_NEVER * sizes
    if empty.all():
        return empty
    rate = answers[~empty].sum() / sizes[~empty].sum()
    return empty & (sizes * np.log1p(-min(rate, 0.99)) < np.log(0.01))


def _empty_ends(sizes: np.ndarray, answers: np.ndarray) -> np.ndarray:
    """The lowest and the highest values, as far as answers are absent and then begin abruptly."""
    empty = np.zeros(len(sizes), dtype=bool)
    first, last = np.flatnonzero(answers)[[0, -1]]
    rate = answers.sum() / sizes[first : last + 1].sum()
    for way in (slice(None), slice(None, None, -1)):
        rows, given = sizes[way].cumsum(), answers[way].cumsum()
        gain = (given - rows) * np.log1p(-min(rate, 0.99)) + given * np.log(_ALMOST_NEVER / 10)
        cut = int(np.where(given <= _ALMOST_NEVER * rows, gain, -1).argmax())
        if gain[cut] < -_LOG_CHANCE / 2 or given[cut] > _ALMOST_NEVER * rows[cut]:
            continue
        # A chance of being missing that only grows smoothly is no skip.
        beyond = min(np.searchsorted(rows, rows[cut] + max(30, rows[-1] // 20)), len(rows) - 1)
        if beyond > cut and given[beyond] - given[cut] >= 0.6 * rate * (rows[beyond] - rows[cut]):
            empty[way][: cut + 1] = True
    return empty


def _condition(column: Column, distinct: np.ndarray, empty: np.ndarray) -> str:
    name = spelt_name(column.name)
    if column.categorical:
        asked, skipped = (
            [spelt_level(column.levels[int(code)]) for code in distinct[side]]
            for side in (~empty, empty)
        )
        if len(asked) == 1:
            return f"{name} == {asked[0]}"
        if len(skipped) == 1:
            return f"{name} != {skipped[0]}"
        if len(skipped) < len(asked):
            return f"!({name} %in% c({', '.join(skipped)}))"
        return f"{name} %in% c({', '.join(asked)})"
    first, last = np.flatnonzero(~empty)[[0, -1]]
    if first == last:
        return f"{name} == {distinct[first]:.15g}"
    parts = []
    if first == 1 and distinct[0] == 0:
        parts.append(f"{name} > 0")
    elif first:
        parts.append(f"{name} >= {_roundest(distinct[first], distinct[first - 1])}")
    if last < len(distinct) - 1:
        parts.append(f"{name} <= {_roundest(distinct[last], distinct[last + 1])}")
    return " & ".join(parts)


def _roundest(inside: float, outside: float) -> str:
    """The shortest number from `inside` up to, but not including, `outside`."""
    for digits in range(1, 17):
        number = float(f"{(inside + outside) / 2:.{digits}g}")
        if 0 <= (number - inside) / (outside - inside) < 1 and not (inside % 1 == 0 != number % 1):
            return f"{number:.15g}"
    return f"{inside:.15g}"
