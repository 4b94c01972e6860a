import json
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def cohort():
    return pd.read_csv(HERE / "cohort.csv")


@pytest.fixture(scope="session")
def from_r():
    return json.loads((HERE / "references.json").read_text())
