"""What an analysis takes as its study, ``impute=`` and ``score=``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from lcgl.data.study import Study
from lcgl.errors import DataError

if TYPE_CHECKING:  # the aliases below are not evaluated, so PyMC is not loaded
    from lcgl.location.fit import MixtureFit
    from lcgl.location.mixture import LocationMixture
    from lcgl.ssvs.fit import SelectionFit


class Classifier(Protocol):
    """As in scikit-learn."""

    def fit(self, features: Any, labels: Any, /) -> Any: ...

    def predict_proba(self, features: Any, /) -> Any: ...


type ImputerFit = MixtureFit | SelectionFit
type Impute = LocationMixture | ImputerFit | Sequence[pd.DataFrame] | pd.DataFrame
type Scoring = str | Classifier | pd.Series | np.ndarray | Sequence[float]


def require_treatment(study: object) -> None:
    if not isinstance(study, Study):
        raise DataError(
            f"This takes a Study; got {type(study).__name__}. Make one with "
            "lcgl.Study(table, treatment=..., outcome=...)."
        )
    if study.treatment is None:
        raise DataError("The study has no treatment. Name one with treatment=.")
