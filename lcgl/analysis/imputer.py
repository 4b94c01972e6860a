"""`lcgl.Imputer`: the recommended imputation model as a scikit-learn transformer."""

import zlib
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from lcgl.data.encoding import Declared, Names, Orders, as_pandas, encode_like
from lcgl.data.new_rows import filled
from lcgl.data.study import Study
from lcgl.errors import DataError, require_count, warn
from lcgl.location.mixture import LocationMixture


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the gaps of numeric and categorical columns from `LocationMixture.recommended`.

    It learns from `X` alone, and never reads `y`. Observed cells are left as they are.

    Parameters
    ----------
    m
        With 1, each gap gets one draw, which keeps the columns' spread and suits multiple
        imputation. With more, it gets the mean of that many, or the commonest level: use about 20
        before a predictive model.
    categorical, ordinal : list of str, optional
        Numeric columns that hold labels, and ordered ones as in `Study`. Otherwise a numeric column
        is a number, unless it holds only 0 and 1. An array's columns are "x0", "x1", ...
    draws, chains, cores
        As in the model's ``fit``. By default chains are added until they converge.
    random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        Once fitted, the same table always gets the same values.

    Attributes
    ----------
    fit_ : MixtureFit
        The fitted model. ``fit_.impute(table, m)`` gives `m` separate completed tables.

    Examples
    --------
    >>> make_pipeline(lcgl.Imputer(m=20, random_state=1), LinearRegression()).fit(X, y)
    """

    def __init__(
        self,
        *,
        m: int = 1,
        categorical: Names = None,
        ordinal: Orders = None,
        draws: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> None:
        self.m, self.categorical, self.ordinal = m, categorical, ordinal
        self.draws, self.chains, self.cores = draws, chains, cores
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to `X`, a data frame or an array with NaN for a gap. `y` is ignored."""
        require_count("m", self.m)
        table, seed = self._table(X, reset=True), self.random_state
        if not isinstance(seed, np.random.Generator):
            seed = np.random.default_rng(check_random_state(seed).randint(2**31))
        mixture = LocationMixture.recommended(Study.unscreened(table, self._kinds(table)))
        lengths: dict[str, Any] = {"draws": self.draws, "chains": self.chains, "cores": self.cores}
        self.fit_ = mixture.fit(**lengths, random_seed=seed, progressbar=False)
        self._seed = int(seed.integers(2**62))
        for problem in self.fit_.diagnose().problems:
            warn(f"The imputation model: {problem}")
        return self

    def transform(self, X: Any) -> Any:
        """Return `X` without gaps: an array, or a data frame if a column is not numeric."""
        check_is_fitted(self)
        table, columns = self._table(X, reset=False), self.fit_.study.columns
        known = encode_like(table, columns)
        if (gaps := np.isnan(known)).any():
            # Rows that come one at a time must not all get the same noise.
            content = zlib.crc32(np.nan_to_num(known).tobytes() + gaps.tobytes())
            rng = np.random.default_rng([self._seed, content])
            tables = self.fit_.iter_imputed(table, self.m, random_seed=rng)
            drawn, values = np.array([each[gaps] for each in tables]), known.copy()
            is_level = np.array([x.categorical for x in columns])[np.nonzero(gaps)[1]]
            fills = drawn.mean(axis=0)
            fills[is_level] = _commonest(drawn[:, is_level])
            values[gaps] = fills
            table = filled(table, columns, values, known)
        if all(dtype.kind in "iuf" for dtype in table.dtypes):
            return table.to_numpy(float, copy=True)
        return table

    def _table(self, X: Any, *, reset: bool) -> pd.DataFrame:
        least = {"ensure_min_samples": 2 if reset else 1, "ensure_all_finite": "allow-nan"}
        if not isinstance(table := as_pandas(X), pd.DataFrame):
            is_text = isinstance(X, np.ndarray) and X.dtype.kind in "OU" and _holds_text(X)
            table = X if is_text else check_array(X, dtype=float, estimator=self, **least)
        validate_data(self, table, reset=reset, skip_check_array=True)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        return pd.DataFrame(table).set_axis(list(names), axis="columns").infer_objects()

    def _kinds(self, table: pd.DataFrame) -> Declared:
        """Few distinct numbers make no category here: new rows may well have others."""
        if len(empty := table.columns[table.isna().all()]):
            raise DataError(f"Column {empty[0]!r} has no observed value. Drop it.")
        labelled = Declared(self.categorical, None, self.ordinal).kinds
        if unknown := [name for name in labelled if name not in table]:
            raise DataError(f"There is no column {unknown[0]!r}. Name columns of X.")
        numbers = [
            name
            for name, cells in table.items()
            if name not in labelled and cells.dtype.kind in "iuf" and set(cells.dropna()) != {0, 1}
        ]
        return Declared(self.categorical, numbers, self.ordinal)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags


def _holds_text(array: np.ndarray) -> bool:
    return array.ndim == 2 and any(isinstance(cell, str) for cell in array.flat)


def _commonest(codes: np.ndarray) -> np.ndarray:
    """Down each column; a tie goes to the earliest draw, so that no level is favoured."""
    counts = np.array([(codes == row).sum(axis=0) for row in codes])
    return codes[counts.argmax(axis=0), np.arange(codes.shape[1])]
