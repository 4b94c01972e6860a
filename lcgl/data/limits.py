"""The largest inputs that lcgl accepts, checked before anything is allocated for them."""

from lcgl.errors import DataError

MAX_ROWS = 10_000_000
MAX_COVARIATES = 1_000
MAX_CELLS = 250_000_000
MAX_LEVELS = 500
MAX_DESIGN_COLUMNS = 5_000


def require_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table of covariates that is past a limit."""
    if n_rows > MAX_ROWS:
        raise DataError(
            f"The table has {n_rows:,} rows; the limit is {MAX_ROWS:,}. "
            "Keep the treated units and a random sample of the controls."
        )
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
