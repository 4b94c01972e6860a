"""What ``impute=`` and ``score=`` take, for an editor and a type checker."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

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
