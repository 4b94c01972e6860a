"""Example data, from the package causaldata."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from lcgl.data.files.reader import read_table
from lcgl.errors import DataError, require_choice

_MISSING_CODES = {"nhefs": {"hbp": [2], "diabetes": [2]}}


def nhefs() -> pd.DataFrame:
    """Return the NHANES I Epidemiologic Follow-up Study: 1,629 smokers, 1971 to 1982.

    The treatment `qsmk` is quitting smoking, and the outcome `wt82_71` is weight change in kg.
    In `hbp` and `diabetes` the code 2 means missing, and is a gap here. The data are those of
    Hernán and Robins, *Causal Inference: What If*.
    """
    file, missing_codes = example("nhefs")
    return read_table(file, na_values=missing_codes)


def example(name: str) -> tuple[Path, dict[str, list[int]]]:
    """Return an example's file, and the codes that mean missing in it."""
    require_choice("The example", name, _MISSING_CODES)
    # Importing causaldata would import statsmodels, to read the same file.
    package = find_spec("causaldata")
    if package is None or package.origin is None:
        raise DataError("The example data need the package causaldata: pip install causaldata.")
    return Path(package.origin).parent / name / f"{name}.dta", _MISSING_CODES[name]
