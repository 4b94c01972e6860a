"""Each test writes a small package, and imports it afresh as another process would."""

import importlib
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

import lcgl
from lcgl.numerics import cache
from lcgl.numerics.ahead import compile_ahead, compiling_ahead

HEAD = "from lcgl.numerics.compiled import kernel\n"
FILES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "callee": f"{HEAD}from .constants import FACTOR\n@kernel\ndef scaled(x): return FACTOR * x\n",
    "caller": f"{HEAD}from toy import callee\n@kernel\ndef f(x): return callee.scaled(x) + 1\n",
    "unrelated": "",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    importlib.invalidate_caches()


def fresh():
    forget()
    return importlib.import_module("toy.caller").f


def was_loaded(kernel):
    return bool(kernel.stats.cache_hits) and not kernel.stats.cache_misses


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("LCGL_CACHE_DIR", str(tmp_path / "cache"))
    yield tmp_path / "toy"
    forget()


def test_code_is_reused_until_what_it_was_compiled_from_changes(toy):
    assert fresh()(3) == 7
    (toy / "unrelated.py").write_text("FACTOR = 9\n")
    again = fresh()
    assert again(3) == 7 and was_loaded(again)
    (toy / "constants.py").write_text("FACTOR = 5\n")  # two imports away from the kernel
    assert fresh()(3) == 16


def test_another_version_compiles_again(toy, monkeypatch):
    fresh()(3)
    monkeypatch.setattr(cache, "__version__", "99.0")
    again = fresh()
    assert again(3) == 7 and not was_loaded(again)


def test_a_session_that_outlives_an_upgrade_leaves_no_old_code_for_the_new_source(toy):
    old = fresh()
    (toy / "constants.py").write_text("FACTOR = 5\n")
    assert old(3) == 7
    assert fresh()(3) == 16


def test_a_reloaded_module_runs_its_new_text(toy):
    assert fresh()(3) == 7
    (toy / "caller.py").write_text(FILES["caller"].replace("+ 1", "+ 2"))
    assert importlib.reload(sys.modules["toy.caller"]).f(3) == 8


@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: x[:-9] + x[-9:][::-1]])
def test_a_damaged_file_is_replaced(toy, damage):
    fresh()(3)
    for path in cache.cache_folder().iterdir():
        path.write_bytes(damage(path.read_bytes()))
    first = fresh()
    assert first(3) == 7 and not was_loaded(first)
    second = fresh()
    assert second(3) == 7 and was_loaded(second)


def test_without_a_writable_folder_there_is_one_note(toy, monkeypatch):
    monkeypatch.setenv("LCGL_CACHE_DIR", str(toy / "caller.py" / "cache"))
    with pytest.warns(lcgl.LcglWarning, match="LCGL_CACHE_DIR") as notes:
        kernel = fresh()
        assert (kernel(3), kernel(0.25)) == (7, 1.5)
    assert len(notes) == 1


def test_only_long_unused_code_is_removed(toy):
    cache.cache_folder().mkdir()
    old, recent, foreign = (
        cache.cache_folder() / name for name in ("a.lcgl-kernel", "b.lcgl-kernel", "notes.txt")
    )
    for path in (old, recent, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    fresh()(3)
    assert not old.exists() and recent.exists() and foreign.exists()


def test_processes_that_compile_at_once_leave_the_right_code_for_each_signature(toy):
    paths = os.pathsep.join([str(toy.parent), str(Path(lcgl.__file__).parents[1])])
    script = "from toy.caller import f; print(flush=True); input(); f({}); f({})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", script.format(*order)],
            env=os.environ | {"PYTHONPATH": paths},
            **pipes,
        )
        for order in ((3, 0.25), (0.25, 3))
    ]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        process.stdin.write(b"\n")
        process.stdin.flush()
    for process in processes:
        process.communicate()
        assert process.returncode == 0
    kernel = fresh()
    assert (kernel(3), kernel(0.25)) == (7, 1.5) and was_loaded(kernel)
    assert len(list(cache.cache_folder().iterdir())) == 4


def test_pymc_is_given_a_folder_too(tmp_path):
    (tmp_path / "home").touch()  # a file, under which not even root can write
    script = """
from lcgl.mcmc.quiet import quiet_pymc
with quiet_pymc():
    import pytensor
    print(pytensor.config.compiledir)
"""
    paths = {"HOME": tmp_path / "home", "PYTHONPATH": Path(lcgl.__file__).parents[1]}
    env = os.environ | {name: str(path) for name, path in paths.items()} | {"PYTENSOR_FLAGS": ""}
    folder = subprocess.check_output([sys.executable, "-c", script], env=env, text=True).strip()
    assert "lcgl-" in folder and not Path(folder).exists()


def until_taken():
    while list(cache.cache_folder().glob("*/*.waiting")):
        time.sleep(0.02)


@pytest.mark.parametrize("helper_works", [True, False])
def test_a_helper_compiles_what_is_needed_later(toy, helper_works):
    kernel = fresh()
    if not helper_works:
        (toy / "caller.py").write_text("raise SystemExit(1)")
    with compiling_ahead(cores=2):
        compile_ahead(kernel, 1)
        until_taken()
        assert kernel(3) == 7 and was_loaded(kernel) == helper_works
    assert not cache.awaited


def test_the_wait_for_a_helper_is_spent_on_the_queue(toy):
    kernel, made = fresh(), str(cache.cache_folder() / "toy.later.g-*")
    # The helper cannot finish its kernel before this process has compiled the next.
    (toy / "__init__.py").write_text(
        f"import glob, time\nwhile not glob.glob({made!r}): time.sleep(0.02)"
    )
    (toy / "later.py").write_text(f"{HEAD}@kernel\ndef g(x): return -x\n")
    later = importlib.import_module("toy.later").g
    with compiling_ahead(cores=2):
        compile_ahead(kernel, 1)
        until_taken()
        compile_ahead(later, "a type that cannot be negated")
        compile_ahead(later, 1)
        assert kernel(3) == 7
    assert was_loaded(kernel) and later.signatures and not was_loaded(later)


def test_no_helper_starts_on_one_core_or_for_stored_code_and_none_is_left(toy):
    before = psutil.Process().children()
    with compiling_ahead(cores=1):
        compile_ahead(fresh(), 1)
        assert psutil.Process().children() == before
    fresh()(1)
    with compiling_ahead(cores=3):
        compile_ahead(fresh(), 1)
        compile_ahead(fresh(), 0.5)
        (helper,) = set(psutil.Process().children()) - set(before)
    assert not helper.is_running()
    assert not list(cache.cache_folder().glob(".queue*"))


def test_a_process_that_loads_its_kernels_needs_no_compiler(toy):
    (toy / "later.py").write_text(
        f"import numpy as np\n{HEAD}@kernel\n"
        "def g(rng, x): return np.dot(x, np.ones(2)) + len({x[0], x[1]}) + (rng.random() < 1)\n"
    )
    script = """
import sys, numpy as np
from toy.later import g
print(g(np.random.default_rng(), np.arange(2.0)), "numba.np.polynomial" in sys.modules)
"""
    paths = os.pathsep.join([str(toy.parent), str(Path(lcgl.__file__).parents[1])])
    run = partial(subprocess.check_output, env=os.environ | {"PYTHONPATH": paths}, text=True)
    assert [run([sys.executable, "-c", script]) for _ in "12"] == ["4.0 True\n", "4.0 False\n"]
