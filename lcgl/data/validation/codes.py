"""Find whole numbers that only label groups, such as centres or occupations.

Along a quantity, the means of the treatment and the outcome change smoothly but for a threshold
or two. Along labels they jump everywhere. Each mean is compared with the line through its
neighbours, after the other covariates have explained what they can.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.limits import MAX_LEVELS
from lcgl.data.linear import LinearPredictor, features, thinned
from lcgl.data.notes import Notes

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_LABEL = re.compile(
    r"(site|cent(er|re)|clinic|hospital|practice|hosp|ward|inst(itution)?|region|state|county|district"
    r"|province|country|city|town|village|area|school|occ(up(ation)?)?|job|industry|sector|strat(um|a)"
    r"|psu|cluster|batch|interviewer|race|ethnicity|religion|diagnosis|type|group)"
    r"|.*(code|fips)|zip|isco|naics|icd|id"
)
_QUANTITY = re.compile(
    r"age.*|y(ea)?rs?|.*years?|days?|weeks?|months?|hours?|hrs|time|n|num.*|count|size|educ.*"
    r"|score|price|cost|tax|inc(ome)?|pop.*|rate|pct|percent|total|visits|dose|weight|height"
)
_ROWS_SEARCHED = 20_000
_FEWEST_CODES, _ROWS_A_CODE = 6, 5
_SMALLEST_JUMP = 0.1  # in standard deviations of the response
_MOST_LEVELS_ADVISED = 50
_MOST_YEARS_OF_SCHOOL = 22


def note_labels_as_numbers(
    columns: Sequence[Column],
    values: np.ndarray,
    declared: Collection[str],
    responses: Sequence[tuple[Column, np.ndarray]],
    notes: Notes,
) -> None:
    """`responses` are the treatment and the outcome. Columns of a `declared` kind are let be."""
    rows = thinned(np.arange(len(values)), _ROWS_SEARCHED)
    suspects = [
        j
        for j, column in enumerate(columns)
        if column.whole
        and column.name not in declared
        and _could_be_labels(column, values[rows, j])
    ]
    if not suspects or not responses:
        return
    sample = np.column_stack([values[rows], *(cells[rows] for _, cells in responses)])
    predictor = LinearPredictor(*features([*columns, *(x for x, _ in responses)], sample))
    residuals = {}
    for j, (column, _) in enumerate(responses, len(columns)):
        if np.nanstd(sample[:, j]) > 0:
            fitted = predictor.predict(sample[:, j], without=range(j, sample.shape[1]))
            residuals[column.name] = (sample[:, j] - fitted) / np.nanstd(sample[:, j])
    for j in suspects:
        name, count = columns[j].name, len(np.unique(values[~np.isnan(values[:, j]), j]))
        is_named_so = _is_named_as_labels(name, count)
        if not is_named_so and _behaves_as_a_quantity(
            sample[:, j], predictor.predict(sample[:, j], [j])
        ):
            continue
        jumping = [x for x, each in residuals.items() if _jumps(sample[:, j], each, is_named_so)]
        if jumping:
            cure = f"categorical={[name]!r}"
            if count > _MOST_LEVELS_ADVISED:
                cure = f"{cure}, or " * (count <= MAX_LEVELS) + f"clusters={name!r}"
            notes.warn(
                f"Column {name!r} is taken as a quantity, but {' and '.join(map(repr, jumping))} "
                f"jump{'s' * (len(jumping) == 1)} between its neighbouring values, as between "
                f"groups. If its {count:,} values are codes, pass {cure}; if not, "
                f"continuous={[name]!r}."
            )


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORDS.findall(name)]


def _is_named_as_labels(name: str, n_values: int) -> bool:
    words = _words(name)
    if len(words) > 1 and words[-1] in ("no", "nr", "num", "number"):
        words.pop()
    if words == ["school"] and n_values <= _MOST_YEARS_OF_SCHOOL:
        return False
    return bool(words and _LABEL.fullmatch(words[-1]) and words[0] not in ("n", "num", "years"))


def _could_be_labels(column: Column, cells: np.ndarray) -> bool:
    observed = cells[~np.isnan(cells)]
    distinct = np.unique(observed)
    if not _FEWEST_CODES <= len(distinct) <= len(observed) / _ROWS_A_CODE or distinct[0] < 0:
        return False
    if _is_named_as_labels(column.name, len(distinct)):
        return True
    is_year = distinct[0] >= 1800 and distinct[-1] <= 2100
    return not (is_year or any(map(_QUANTITY.fullmatch, _words(column.name))))


def _behaves_as_a_quantity(cells: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether it has many rare values, a smooth histogram, or a trend with other columns.

    A quantity that is measured on groups, such as the size of a class, also has means that jump.
    """
    seen = ~np.isnan(cells)
    counts = np.unique(cells[seen], return_counts=True)[1]
    logs = np.log(counts) - np.log(counts).mean()
    is_smooth = logs.std() > 0.5 and np.sum(np.diff(logs) ** 2) < np.sum(logs**2)
    explained = 1 - np.var((cells - predicted)[seen]) / np.var(cells[seen])
    return bool(is_smooth or np.mean(counts < _ROWS_A_CODE) > 0.3 or explained > 0.25)


def _jumps(cells: np.ndarray, residuals: np.ndarray, is_named_so: bool) -> bool:
    from scipy.special import chdtrc

    known = ~np.isnan(cells) & ~np.isnan(residuals)
    codes, which, sizes = np.unique(cells[known], return_inverse=True, return_counts=True)
    means = np.bincount(which, residuals[known], len(codes)) / sizes
    squares = np.bincount(which, (residuals[known] - means[which]) ** 2, len(codes))
    if np.sum(full := sizes >= _ROWS_A_CODE) < _FEWEST_CODES:
        return False
    # A count's spread grows with its mean, so a code's own spread counts if it is the larger.
    pooled = max(squares.sum() / (sizes.sum() - len(codes)), 1e-12)
    codes, means, sizes = codes[full], means[full], sizes[full]
    errors = np.maximum(squares[full] / (sizes - 1), pooled) / sizes
    left = (codes[2:] - codes[1:-1]) / (codes[2:] - codes[:-2])
    weights = np.array([left, -np.ones_like(left), 1 - left])
    jumps, noise = (
        (factors * np.array([each[:-2], each[1:-1], each[2:]])).sum(axis=0)
        for factors, each in ((weights, means), (weights**2, errors))
    )
    # One threshold, such as the age of retirement, disturbs two comparisons.
    kept = np.argsort(jumps**2 / noise)[: None if is_named_so else -2]
    statistic = np.sum(jumps[kept] ** 2 / noise[kept])
    excess = (statistic - len(kept)) / np.sum((weights**2).sum(axis=0)[kept] / noise[kept])
    # Neighbouring comparisons share means, which about halves the degrees of freedom.
    chance = chdtrc(len(kept) / 2, statistic / 2)
    return bool(chance < (5e-3 if is_named_so else 5e-4) and excess > _SMALLEST_JUMP**2)
