"""Put the papers' misprints into a copy of the package, one at a time, and run its tests.

    python benchmarks/misprints.py

Each must make them fail. Misprinted kernels compile afresh, so this takes several minutes.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MIXTURE = [
    "tests/location/test_conditionals.py::test_units[two classes]",
    "tests/location/test_conditionals.py::test_locations[Jeffreys, two classes]",
    "tests/location/test_joint_distribution.py"
    "::test_sweeps_keep_the_joint_distribution[two classes]",
    "tests/location/test_posterior.py::test_the_posterior_is_the_sum_over_assignments",
]
# The file, the right text, the misprinted text, and the tests.
MISPRINTS = {
    "the regression term is subtracted": (
        "location/kernels/unit_draws.py",
        "rng.standard_normal() - work.along_gaps",
        "rng.standard_normal() + work.along_gaps",
        MIXTURE,
    ),
    "log|Sigma| lacks its half": (
        "location/kernels/unit_draws.py",
        "constant += np.log(whiteners",
        "constant += 2 * np.log(whiteners",
        MIXTURE,
    ),
    "the inverse Wishart has n - D degrees of freedom": (
        "location/specification/priors.py",
        "degrees=-float(t)",
        "degrees=-float(prod(structure.data.level_counts[1:]))",
        MIXTURE,
    ),
    "the variance's rate lacks its half": (
        "ssvs/kernels/regression.py",
        "0.5 * squares",
        "squares",
        ["tests/ssvs/test_conditionals.py", "--maxfail=1"],
    ),
    "complete pairs get expit(gamma)": (
        "sensitivity/signed_rank.py",
        "np.sign(differences[kept]), missing[kept]",
        "np.sign(differences[kept]), ~missing[kept]",
        ["tests/sensitivity/test_bounds.py"],
    ),
}


def failures(file, right, wrong, tests):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("lcgl", "tests", "benchmarks"):
            shutil.copytree(
                ROOT / part,
                Path(folder, part),
                ignore=shutil.ignore_patterns("__pycache__", "runs"),
            )
        shutil.copy(ROOT / "pyproject.toml", folder)
        source = Path(folder, "lcgl", file)
        assert source.read_text().count(right) == 1, f"{file} no longer has {right!r}"
        source.write_text(source.read_text().replace(right, wrong))
        command = [sys.executable, "-m", "pytest", "--quiet", "--tb=no", *tests]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    return [line.split(" - ")[0] for line in output.splitlines() if line.startswith("FAILED")]


if __name__ == "__main__":
    survivors = 0
    for name, misprint in MISPRINTS.items():
        failed = failures(*misprint)
        survivors += not failed
        print(name, *(failed or ["NOT CAUGHT"]), sep="\n  ", flush=True)
    sys.exit(survivors)
