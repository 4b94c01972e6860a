import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
ENDLESS = 10_000


@pytest.fixture(scope="module")
def interrupted():
    """Run a fit in a child, and signal it as a terminal does (its whole group) or alone."""
    with subprocess.Popen(
        [sys.executable, Path(__file__).with_name("interrupted_run.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner in the background hands down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as child:

        def run(send, **options):
            print(json.dumps(options), file=child.stdin, flush=True)
            assert json.loads(child.stdout.readline()) == "interrupt me"
            send(child.pid, signal.SIGINT)
            return json.loads(child.stdout.readline())

        yield run


@pytest.mark.parametrize(
    ("send", "cores", "mp_ctx"),
    [
        ("killpg", 1, None),
        ("kill", 2, "fork"),
        ("killpg", 2, "fork"),
        ("killpg", 2, "spawn"),
    ],
)
def test_ctrl_c_keeps_the_draws(interrupted, send, cores, mp_ctx):
    options = {"draws": ENDLESS, "tune": 10, "chains": 2, "cores": cores, "mp_ctx": mp_ctx}
    kept = interrupted(getattr(os, send), after=300, **options)
    assert 100 <= kept["draws"] < ENDLESS
    assert any(f"interrupted: {kept['draws']} draws" in each for each in kept["warnings"])
    assert kept["chains"] == list(range(len(kept["chains"])))
    assert kept["finite"]
    assert kept["last_is_real"]
    assert kept["gaps_left"] == 0
    assert kept["extended"] == kept["draws"] + 5


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_in_warm_up_just_stops(interrupted, cores):
    options = {"draws": 10, "tune": ENDLESS, "chains": 2, "cores": cores, "mp_ctx": "fork"}
    assert interrupted(os.killpg, after=50, **options) == "stopped"
