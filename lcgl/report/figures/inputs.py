"""What the plots accept, and the error when they get something else."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgl.data.columns import Column
from lcgl.data.study import Study
from lcgl.errors import DataError, nearest_hint, require_count

if TYPE_CHECKING:
    from lcgl.analysis.result import Result
    from lcgl.ssvs.fit import SelectionFit


def require(given: Any, attribute: str, wanted: str) -> Any:
    """Objects are known by an attribute, because importing their classes would import PyMC."""
    if not (hasattr(type(given), attribute) or attribute in getattr(given, "__dict__", ())):
        raise DataError(f"This plot takes {wanted}; got a {type(given).__name__}.")
    return given


def require_selection(fit: Any) -> "SelectionFit":
    return require(fit, "inclusion", "what TwoLevelSSVS.fit returns")


def require_result(result: Any) -> "Result":
    return require(result, "matched_data", "what lcgl.analyze returns")


def completed_tables(given: Any, m: int) -> Iterable[np.ndarray]:
    require_count("m", m)
    if hasattr(given, "_samples") and given._samples.imputes:
        return (values for values, _ in islice(given._samples.tables(), m))
    return require(given, "iter_completed", "a fit, or a result that imputed").iter_completed(m)


def covariates_of(given: Any) -> tuple[Sequence[Column], np.ndarray, np.ndarray | None]:
    """The columns, values and arms behind a study, a model, a fit or a result."""
    study = getattr(given, "study", given)
    if isinstance(study, Study):
        return study.columns, study.values, study.is_treated
    structure = require(given, "ssvs", "a Study, a fit or a result")._structure
    return structure.predictors, structure.values[:, :-1], None


def positions_of(names: Sequence[str] | str, columns: Sequence[Column]) -> list[int]:
    known = [column.name for column in columns]
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise DataError(f"There is no covariate {name!r}.{nearest_hint(name, known)}")
    if not names:
        raise DataError("Name at least one covariate.")
    return [known.index(name) for name in dict.fromkeys(names)]
