"""Between a table and a matrix of floats: values on their own scale, level codes, NaN for gaps."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgl.data.cells import as_list, as_number, level_key, plain, row_of, spells_gap
from lcgl.data.columns import Column, Kind
from lcgl.data.inference import distinct_cells, infer, labels, require_finite
from lcgl.data.limits import require_size
from lcgl.data.notes import Notes, listed, quoted
from lcgl.errors import DataError, nearest_hint

type Names = Iterable[str] | str | None
type Orders = Mapping[str, Sequence[Any]] | Names

_ROWS_A_BLOCK = 4096


class Declared:
    """The kinds that the user gave to columns, in place of the inferred ones."""

    def __init__(
        self, categorical: Names = None, continuous: Names = None, ordinal: Orders = None
    ) -> None:
        self.names = {
            "categorical": as_names(categorical),
            "continuous": as_names(continuous),
            "ordinal": as_names(ordinal),
        }
        self._orders = dict(ordinal) if isinstance(ordinal, Mapping) else {}
        self.kinds: dict[str, Kind] = dict.fromkeys(self.names["categorical"], "nominal")
        self.kinds.update(dict.fromkeys(self.names["ordinal"], "ordinal"))
        for name in self.names["continuous"]:
            if self.kinds.setdefault(name, "continuous") != "continuous":
                raise DataError(
                    f"Column {name!r} is declared both continuous and categorical. Choose one."
                )

    def infer(self, cells: pd.Series, notes: Notes) -> tuple[Column, np.ndarray]:
        name = str(cells.name)
        return infer(cells, notes, self.kinds.get(name), as_list(self._orders.get(name)))


def as_names(names: Any) -> list[str]:
    """Return column names without repeats, from one name or several."""
    return list(dict.fromkeys(map(str, as_list(names))))


def as_pandas(table: Any) -> Any:
    """Convert an Arrow or Polars table; anything else is returned as it is."""
    if isinstance(table, pd.DataFrame | np.ndarray | list | tuple | dict | str | None):
        return table
    import narwhals

    frame = narwhals.from_native(table, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        if frame.implementation.is_polars():  # its categories come in the order of the rows
            frame = frame.with_columns(narwhals.selectors.categorical().cast(narwhals.String))
        return frame.to_pandas()
    if hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema"):
        import pyarrow

        return pyarrow.table(table).to_pandas()
    return table


def require_table(table: object) -> None:
    """Refuse anything but a data frame with rows."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            "The table must be a pandas DataFrame, or an Arrow or Polars table; got "
            f"{type(table).__name__}. "
            "Read a file with lcgl.read_table(path)."
        )
    if not len(table):
        raise DataError("The table has no rows. Check how it was read or filtered.")


def require_names(known: Collection[Any], names: Iterable[str], role: str = "The column") -> None:
    """Refuse a name that is not among a table's, and suggest the nearest."""
    for name in names:
        if name not in known:
            alike = [each for each in known if level_key(each) == level_key(name)]
            hint = f" Did you mean {alike[0]!r}?" if alike else nearest_hint(name, known)
            raise DataError(
                f"{role} {quoted(name)} is not in the table."
                f"{hint or f' Its columns are {listed(known, 10)}.'}"
            )


def require_columns(table: pd.DataFrame, names: Iterable[str], role: str = "The column") -> None:
    """Refuse a name that is not that of exactly one column."""
    for name in names:
        require_names(table.columns, [name], role)
        if not isinstance(table.columns.get_loc(name), int):
            raise DataError(f"The table has more than one column named {name!r}. Rename them.")


def encode(
    table: pd.DataFrame,
    names: Names = None,
    *,
    categorical: Names = None,
    continuous: Names = None,
    ordinal: Orders = None,
    notes: Notes | None = None,
) -> tuple[tuple[Column, ...], np.ndarray]:
    """Infer the kinds of the named columns (by default all) and encode them as a matrix.

    Whatever is recoded on the way is warned of, and added to `notes`.
    """
    require_table(table)
    names = as_names(table.columns if names is None else names)
    require_size(len(table), len(names))
    require_columns(table, names)
    declared = Declared(categorical, continuous, ordinal)
    require_columns(table, declared.kinds)
    notes = Notes() if notes is None else notes
    encoded = [declared.infer(table[name], notes) for name in names]
    return tuple(column for column, _ in encoded), stack([each for _, each in encoded], len(table))


def encode_any(cells: pd.Series, categorical: bool) -> tuple[Column, np.ndarray]:
    """Encode a column that needs no coefficients: numbers, dates as days, or else labels."""
    if categorical or cells.dtype.kind not in "iufmM" or cells.isna().all():
        return labels(cells)
    if cells.dtype.kind in "mM":
        elapsed = cells - cells.min() if cells.dtype.kind == "M" else cells
        cells = elapsed.dt.total_seconds() / 86_400
    return infer(cells, Notes(), "continuous")


def stack(vectors: Sequence[np.ndarray], n_rows: int) -> np.ndarray:
    """Set vectors side by side; there may be none."""
    if not vectors:
        return np.empty((n_rows, 0))
    matrix = np.empty((len(vectors[0]), len(vectors)))
    # In blocks that fit the cache: whole columns would each sweep through all of the matrix.
    for start in range(0, len(matrix), _ROWS_A_BLOCK):
        rows = slice(start, start + _ROWS_A_BLOCK)
        matrix[rows] = np.transpose([vector[rows] for vector in vectors])
    return matrix


def encode_like(table: pd.DataFrame, columns: Sequence[Column]) -> np.ndarray:
    """Encode new rows as `encode` did the rows that gave these columns."""
    require_table(table)
    require_columns(table, [column.name for column in columns])
    return stack([_encode_as(table[column.name], column) for column in columns], len(table))


def _encode_as(cells: pd.Series, column: Column) -> np.ndarray:
    if not column.categorical and cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
    else:
        positions, distinct = distinct_cells(cells)
        code_of = {level_key(level): code for code, level in enumerate(column.levels)}
        read = []
        for position, cell in enumerate(distinct):
            value = code_of.get(level_key(cell)) if column.categorical else as_number(cell)
            if value is None and not spells_gap(cell) and cell == cell:
                where = row_of(cells, int(np.argmax(positions == position)))
                expected = f"one of {listed(column.levels)}" if column.categorical else "a number"
                raise DataError(
                    f"Column {column.name!r} has {quoted(cell)} in {where}, which is not "
                    f"{expected}. Recode it, or make it missing."
                )
            read.append(np.nan if value is None else value)
        numbers = np.array([*read, np.nan])[positions]
    require_finite(cells, numbers)
    return numbers


def fill(
    table: pd.DataFrame,
    columns: Sequence[Column],
    values: np.ndarray,
    gaps: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the table with its gaps filled from an encoded matrix.

    The index, names, dtypes and observed cells are kept. `gaps`, the mask of the missing cells,
    saves encoding the table again.
    """
    if np.shape(values) != (len(table), len(columns)):
        raise DataError(
            f"Expected values of shape {(len(table), len(columns))}; got {np.shape(values)}."
        )
    gaps = np.isnan(encode_like(table, columns)) if gaps is None else gaps
    filled = table.copy(deep=False)
    for position in np.flatnonzero(gaps.any(axis=0)).tolist():
        column = columns[position]
        rows = np.flatnonzero(gaps[:, position] & ~np.isnan(values[:, position]))
        filled[column.name] = _with_cells(table[column.name], column, rows, values[rows, position])
    return filled


def _with_cells(cells: pd.Series, column: Column, rows: np.ndarray, new: np.ndarray) -> pd.Series:
    if isinstance(cells.dtype, pd.SparseDtype):
        return _with_cells(cells.sparse.to_dense(), column, rows, new).astype(cells.dtype)
    if cells.dtype == np.float64 and not column.categorical:  # the commonest case, done quickly
        numbers = cells.to_numpy(copy=True)
        numbers[rows] = new
        return pd.Series(numbers, index=cells.index, copy=False)
    array = cells.array.copy()
    is_factor = isinstance(cells.dtype, pd.CategoricalDtype)
    if column.categorical:
        codes = new.astype(np.intp)
        if cells.dtype.kind in "iufb":
            array[rows] = np.array(column.levels)[codes]
        elif is_factor and (own := _factor_codes(cells, column.levels)) is not None:
            filled = array.codes.copy()  # given labels, pandas would check each of them
            filled[rows] = own[codes]
            array = pd.Categorical.from_codes(filled, dtype=cells.dtype, validate=False)
        else:
            array[rows] = np.array(_spelt_as_in(cells, column.levels), dtype=object)[codes]
    elif is_factor or cells.dtype.kind == "b":
        # Declared continuous: these dtypes cannot hold the values in between.
        numbers = _encode_as(cells, column)
        numbers[rows] = new
        return pd.Series(numbers, index=cells.index)
    elif cells.dtype.kind in "iu":
        dtype = getattr(cells.dtype, "numpy_dtype", cells.dtype)
        array[rows] = np.rint(new).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)
    elif cells.dtype.kind == "f":
        array[rows] = new.astype(getattr(cells.dtype, "numpy_dtype", cells.dtype))
    else:
        array[rows] = _typed_like(cells, [plain(value) for value in new])
    return pd.Series(array, index=cells.index, dtype=cells.dtype)


def _factor_codes(cells: pd.Series, levels: Sequence[Any]) -> np.ndarray | None:
    """Each level's place among a factor's categories, if all have one."""
    places = {category: i for i, category in enumerate(cells.cat.categories.tolist())}
    codes = np.array([places.get(level, -1) for level in _spelt_as_in(cells, levels)])
    return codes if (codes >= 0).all() else None


def _spelt_as_in(cells: pd.Series, levels: Sequence[Any]) -> list[Any]:
    """Return each level as a cell of this column, which may hold the level 1 as "1"."""
    is_factor = isinstance(cells.dtype, pd.CategoricalDtype)
    known = cells.cat.categories.tolist() if is_factor else distinct_cells(cells)[1]
    spelling = {level_key(cell): cell for cell in known}
    return [level if level in known else spelling.get(level_key(level), level) for level in levels]


def _typed_like(cells: pd.Series, numbers: list[Any]) -> np.ndarray:
    """Write numbers as a column of objects keeps them: as text, as decimals or as they are."""
    example = next(iter(cells.dropna()), 0.0)
    if isinstance(example, str):
        numbers = [repr(number) for number in numbers]
    elif isinstance(cells.dtype, pd.ArrowDtype):
        places = cells.dtype.pyarrow_dtype.scale
        numbers = [type(example)(f"{number:.{places}f}") for number in numbers]
    return np.array(numbers, dtype=object)
