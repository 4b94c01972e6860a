"""With a confounder missing not at random and no effect: how often does each test reject?

python benchmarks/mnar_level.py [--replicates 1000]
"""

import argparse
import warnings

import numpy as np

import lcgl
from lcgl import simulate

GAMMA, ALPHA = 1.0, 0.05


def rejections(replicates, n=2000):
    """Replicates x (the plain test, the bound at the true gamma), one-sided."""
    rows = []
    with warnings.catch_warnings(action="ignore", category=lcgl.LcglWarning):
        for seed in range(replicates):
            study = simulate.hidden_income(n, gamma=GAMMA, random_seed=seed).study()
            pairs = lcgl.MNARSensitivity(study, "income", random_seed=seed).pairs
            rows.append(
                lcgl.mnar_bounds(pairs["difference"], pairs["missing"], [0, GAMMA])["p_upper"]
            )
    return np.array(rows) <= ALPHA


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    rejected = rejections(parser.parse_args().replicates)
    for name, each in zip(("plain test", "bound at the true gamma"), rejected.T, strict=True):
        print(f"{name}: {each.mean():.3f} ({each.std() / np.sqrt(len(each)):.3f})")
