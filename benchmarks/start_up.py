"""Time the README's example in a new process, with nothing compiled and again, against P.

    python benchmarks/start_up.py

P is the time of `python -c "import pymc"`. Run it on an idle machine; it takes about two minutes.
Targets: the first result in 20 P, with an aim of 10 P, and a later process's in 5 P.
"""

import compileall
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median

ROOT = Path(__file__).resolve().parents[1]
LATER_RUNS = 7


def seconds(code, folder):
    """PyTensor's cache starts empty too, as it does for a newcomer."""
    env = os.environ | {
        "LCGL_CACHE_DIR": f"{folder}/kernels",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        "PYTHONPATH": str(ROOT),
    }
    start = time.perf_counter()
    command = [sys.executable, "-c", code]
    subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    compileall.compile_dir(ROOT / "lcgl", quiet=1)  # as pip does, and has done for PyMC
    with tempfile.TemporaryDirectory() as folder:
        # A shared machine's speed drifts, so each run lies between two timings of P.
        units, runs = [seconds("import pymc", folder)], []
        for _ in range(1 + LATER_RUNS):
            runs.append(seconds(example, folder))
            units.append(seconds("import pymc", folder))
    first, *later = (run / mean(units[k : k + 2]) for k, run in enumerate(runs))
    print(f"P              {median(units):5.1f} s, on {os.cpu_count()} cores")
    print(f"first process  {runs[0]:5.1f} s = {first:.1f} P")
    print(f"later process  {median(runs[1:]):5.1f} s = {median(later):.1f} P", end="")
    print(f" (from {min(later):.1f} to {max(later):.1f})")
