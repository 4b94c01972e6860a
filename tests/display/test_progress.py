import io
import re
import sys

import numba
import pytest

import lcgl
from lcgl.display import lines
from lcgl.display.progress import COMPILING, progress
from tests.mcmc import models


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.filterwarnings("ignore::lcgl.LcglWarning")
def test_an_analysis_has_one_line_for_all_its_stages(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    lcgl.analyze(models.study(), m=3, **models.SHORT | {"progressbar": True})
    shown = terminal.getvalue()
    assert [*dict.fromkeys(re.findall("Preparing|Sampling|Adjusting", shown))] == [
        "Preparing",
        "Sampling",
        "Adjusting",
    ]
    assert shown.count("\x1b[?25l") == 1 == shown.count("\n")  # the cursor is hidden once
    assert sys.stderr is terminal and not capsys.readouterr().out


@pytest.mark.parametrize(("module", "notes"), [("lcgl.toy", 1), ("theirs", 0)])
def test_a_log_is_told_once_of_our_compiling_and_of_nothing_else(capsys, module, notes):
    def double(x):
        return 2 * x

    double.__module__ = module
    lines._log_once.cache_clear()
    with progress("Working", 2, True) as advance:
        for value in (1, 0.5):
            numba.njit(double)(value)
            advance()
    assert capsys.readouterr().err == f"{COMPILING}.\n" * notes
