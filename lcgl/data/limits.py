"""The largest inputs that lcgl accepts, checked before anything is allocated for them."""

from lcgl.errors import DataError

MAX_FILE_BYTES = 4_000_000_000
MAX_ROWS = 10_000_000
MAX_COVARIATES = 1_000
MAX_CELLS = 250_000_000
MAX_LEVELS = 500
MAX_DESIGN_COLUMNS = 5_000


def require_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise DataError(
            f"The table has more than {MAX_ROWS:,} rows, which is the limit. "
            "Keep the treated units and a random sample of the controls."
        )


def require_file_size(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise DataError(
            f"{name!r} holds more than {MAX_FILE_BYTES / 1e9:g} GB, which is the limit. "
            "Export only the columns that you need."
        )


def require_file_cells(n_rows: int, n_columns: int) -> None:
    require_rows(n_rows)
    if n_rows * n_columns > MAX_CELLS:
        raise DataError(
            f"The file has more than {MAX_CELLS:,} values, which is the limit. Read fewer "
            "columns, with columns= (on the command line, name the covariates)."
        )


def require_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table of covariates that is past a limit."""
    require_rows(n_rows)
    if n_columns > MAX_COVARIATES:
        raise DataError(
            f"{n_columns:,} columns are in use; the limit is {MAX_COVARIATES:,}. "
            "Name the ones you need with covariates=."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise DataError(
            f"{n_rows:,} rows by {n_columns:,} columns make {n_rows * n_columns:,} values; the "
            f"limit is {MAX_CELLS:,}. Name fewer columns with covariates=, or sample the controls."
        )
