from typing import NamedTuple

import pytest

from lcgl.cli import main
from tests.data.conftest import table

__all__ = ["table"]


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def lcgl_command(capsys, tmp_path, monkeypatch, table):
    """Run the command line in a folder of its own, which holds the table as cohort.csv."""
    monkeypatch.chdir(tmp_path)
    table.to_csv("cohort.csv", index=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([word for each in arguments for word in each.split(" ")])
        return Ran(stopped.value.code, *capsys.readouterr())

    return run
