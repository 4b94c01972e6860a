"""Time the README's example in a new process, with nothing compiled and again, against P.

    python benchmarks/start_up.py

P is the time of `python -c "import pymc"`. Run it on an idle machine; it takes about a minute.
Targets: the first result in 20 P, with an aim of 10 P, and a later process's in 5 P.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]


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
    with tempfile.TemporaryDirectory() as folder:
        p = median(seconds("import pymc", folder) for _ in range(3))
        first = seconds(example, folder)
        later = median(seconds(example, folder) for _ in range(3))
    print(f"P              {p:5.1f} s, on {os.cpu_count()} cores")
    print(f"first process  {first:5.1f} s = {first / p:.1f} P")
    print(f"later process  {later:5.1f} s = {later / p:.1f} P")
