"""The patterns of tables I and II of Mitra and Reiter (2011), over many replicates.

    python benchmarks/paper_tables.py [--replicates 100] [--cores 2]

Every method is the mean pair difference after one greedy match. There is no effect.
"""

import argparse

from peers import RUNS

from lcgl import simulate

SHORT = {"chains": 2, "draws": 50, "tune": 10}
METHODS = {
    "complete data": simulate.complete_data(simulate.recipe("mitra-reiter")),
    **{name: simulate.recipe(name, m=100, **SHORT) for name in ("mitra-reiter", "one-class", "ql")},
    "hnr": simulate.recipe("hnr", **SHORT),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--cores", type=int, default=2)
    designs = ["two_lines", "cubic", "linear", "outliers"]
    simulation = simulate.run(designs, METHODS, folder=RUNS / "paper", **vars(parser.parse_args()))
    wanted = simulation.summary().filter(regex="failed|bias|rmse|imbalance")
    print(wanted.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
