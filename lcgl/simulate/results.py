"""What a simulation measured, each figure with its Monte Carlo error."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lcgl.display.views import Block, Caution, Displayable, Table, View
from lcgl.errors import require_choice
from lcgl.simulate.replicate import FIELDS, Record

_REFERENCE = "complete data"

type Figure = tuple[float, float]


class Simulation(Displayable):
    """The results of `run`.

    Attributes
    ----------
    records : pandas.DataFrame
        A row for each design, method and replicate: `truth`, `estimate`, `ci_low`, `ci_high`,
        `imbalance`, and the text of any `warning` or `error`.
    """

    def __init__(
        self, records: list[Record], designs: Sequence[str], methods: Sequence[str]
    ) -> None:
        ordered = sorted(
            records,
            key=lambda r: (designs.index(r["design"]), methods.index(r["method"]), r["replicate"]),
        )
        self.records = pd.DataFrame(ordered, columns=list(FIELDS))

    @property
    def failures(self) -> pd.DataFrame:
        """The replicates on which a method raised an error, with its message."""
        failed = self.records["error"] != ""
        return self.records.loc[failed, ["design", "method", "replicate", "error"]]

    def summary(self, *, reference: str | None = None) -> pd.DataFrame:
        """Tabulate each design and method over the replicates that did not fail.

        Parameters
        ----------
        reference
            The method from whose estimates `distance` is measured. By default the one named
            "complete data", if there is one.

        Returns
        -------
        pandas.DataFrame
            The counts `replicates`, `failed` and `warned`; `bias`, `rmse`, `distance` (root mean
            square), `coverage`, `width` and `imbalance` (the mean absolute standardised difference
            of the true covariates), each followed by its Monte Carlo error, as in `bias_mcse`.
        """
        rows = {}
        for key, cell in self._with_distance(reference).groupby(["design", "method"], sort=False):
            error, width = cell["estimate"] - cell["truth"], cell["ci_high"] - cell["ci_low"]
            covered = cell["truth"].between(cell["ci_low"], cell["ci_high"]).astype(float)
            figures = {
                "bias": _mean(error),
                "rmse": _root_mean_square(error),
                "distance": _root_mean_square(cell["distance"]),
                "coverage": _mean(covered.where(error.notna() & width.notna())),
                "width": _mean(width),
                "imbalance": _mean(cell["imbalance"]),
            }
            row: dict[str, float] = {"replicates": len(cell)}
            row |= {"failed": sum(cell["error"] != ""), "warned": sum(cell["warning"] != "")}
            for name, (value, mcse) in figures.items():
                row |= {name: value, f"{name}_mcse": mcse}
            rows[key] = row
        return _by_cell(rows)

    def ratios(self, to: str, *, reference: str = _REFERENCE) -> pd.DataFrame:
        """Divide each method's RMS distance from the `reference` estimate by that of method `to`.

        Returns
        -------
        pandas.DataFrame
            `ratio` and `ratio_mcse`, from the `replicates` on which both methods succeeded. The
            error is the delta method's, and allows for the two having seen the same data.
        """
        require_choice("to", to, self.records["method"].unique())
        rows = {}
        for design, records in self._with_distance(reference).groupby("design", sort=False):
            squares = records.pivot(index="replicate", columns="method", values="distance") ** 2
            for method in records["method"].unique():
                if to in squares and method != reference:
                    rows[design, method] = _ratio(squares[method], squares[to])
        return _by_cell(rows)

    def _with_distance(self, reference: str | None) -> pd.DataFrame:
        if reference is not None:
            require_choice("reference", reference, self.records["method"].unique())
        keys = ["design", "replicate"]
        anchors = self.records[self.records["method"] == (reference or _REFERENCE)]
        anchor = self.records[keys].merge(anchors, how="left", on=keys)["estimate"]
        return self.records.assign(distance=self.records["estimate"] - anchor)

    def _view_(self) -> View:
        figures = self.summary().dropna(axis=1, how="all")
        shown = figures[[name for name in figures if not name.endswith("_mcse")]]
        blocks: list[Block] = [Table("summary() adds each figure's Monte Carlo error.", shown)]
        if not self.failures.empty:
            blocks.append(Caution(failure_note(self.failures, len(self.records))))
        return View("Simulation", blocks)


def failure_note(failures: pd.DataFrame, n_runs: int) -> str:
    first = failures.iloc[0]
    return (
        f"{len(failures)} of {n_runs} runs failed. They are counted in the column 'failed', "
        "listed in .failures, and left out of the other figures. The first, "
        f"{first['method']!r} on {first['design']!r}: {first['error']}"
    )


def _by_cell(rows: dict) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(rows), names=["design", "method"])
    return pd.DataFrame(list(rows.values()), index=index)


def _mean(values: pd.Series) -> Figure:
    return float(values.mean()), float(values.sem())


def _root_mean_square(values: pd.Series) -> Figure:
    mean_square, mcse = _mean(values**2)
    root = math.sqrt(mean_square)
    return root, mcse / (2 * root) if root else 0.0


def _ratio(above: pd.Series, below: pd.Series) -> dict[str, float]:
    both = above.notna() & below.notna()
    above, below = above[both], below[both]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.sqrt(np.float64(above.mean()) / below.mean())
    log_mcse = (above / above.mean() - below / below.mean()).sem() / 2
    return {"ratio": ratio, "ratio_mcse": ratio * log_mcse, "replicates": int(both.sum())}
