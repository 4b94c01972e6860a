"""Whether a run's draws can be used, in plain words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lcgl.display.views import Block, Caution, Displayable, Table, View

MAX_RHAT = 1.05
MIN_ESS = 100
MANY_CHAINS = 8  # so many may differ by their modes, over which their imputations average
# What Vehtari et al. (2021) ask of draws whose posterior intervals are to be published.
_STRICT_RHAT = 1.01
_STRICT_ESS = 400
_MIN_DRAWS = 8
_MODES_APART = 6  # times as far as a chain moves from its first half to its second
_ROWS_SHOWN = 8


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Displayable):
    """The verdict on a run's convergence.

    Attributes
    ----------
    ok : bool
        Whether the draws can be used: every decisive quantity has an R-hat of at most 1.05 and
        an effective sample size of at least 100.
    verdict : str
        The same in a sentence, with the figures.
    problems : tuple of str
        What is wrong and what to change. Empty if `ok`.
    remarks : tuple of str
        What is worth knowing, but is no bar to using the draws.
    table : pandas.DataFrame
        A row per quantity: ``mean``, ``sd``, ``r_hat`` (rank-normalised, split), ``ess_bulk``,
        and ``decisive``, which is false for a quantity that is shown for information only.
    statistic : str
        The kind of R-hat in the table: "R-hat", or "nested R-hat" for many short chains.
    """

    ok: bool
    verdict: str
    problems: tuple[str, ...]
    remarks: tuple[str, ...]
    table: pd.DataFrame
    statistic: str = "R-hat"

    @property
    def needs_more_draws(self) -> bool:
        """Whether a longer run is the cure for one of the problems."""
        return any("fit.extend(" in problem for problem in self.problems)

    def _view_(self) -> View:
        blocks: list[Block] = [self.verdict, *map(Caution, self.problems), *self.remarks]
        worst = self.table.sort_values("r_hat", ascending=False, kind="stable").head(_ROWS_SHOWN)
        if len(worst):
            caption = f"Largest {self.statistic} ({len(worst)} of {len(self.table)} quantities)"
            shown = worst.assign(
                r_hat=worst["r_hat"].map("{:.3f}".format, na_action="ignore"),
                ess_bulk=worst["ess_bulk"].round(),
                decisive=worst["decisive"].map({True: "yes", False: "no"}),
            )
            blocks.append(Table(caption, shown))
        return View("Convergence", blocks)


def diagnose(
    quantities: Mapping[str, np.ndarray],
    *,
    informative: Collection[str] = (),
    problems: Sequence[str] = (),
    remarks: Sequence[str] = (),
    modes_cure: str = "",
) -> Diagnosis:
    """Judge a run by its label-free quantities, each an array of chains by draws.

    Parameters
    ----------
    informative
        Names of quantities that are shown, and remarked on, but do not decide the verdict.
    problems, remarks
        The model's own findings. Any problem makes the verdict negative.
    modes_cure
        What this model's user can do about chains that sit in different modes.
    """
    if not quantities:
        verdict = problems[0] if problems else "Nothing that was sampled needs to converge."
        empty = _table([], np.empty((0, 1, 1)), ())
        return Diagnosis(not problems, verdict, tuple(problems), tuple(remarks), empty)
    draws = np.array(list(quantities.values()), dtype=float)
    table = _table(list(quantities), draws, informative)
    decisive = table["decisive"].to_numpy()
    found = (*_problems(table[decisive], draws[decisive], modes_cure), *problems)
    said = (*_remarks(table, draws.shape[1], usable=not found), *remarks)
    return Diagnosis(not found, _verdict(table[decisive], not found), found, said, table)


def _table(names: list[str], draws: np.ndarray, informative: Collection[str]) -> pd.DataFrame:
    r_hat, ess = np.full((2, len(names)), np.nan)
    with np.errstate(invalid="ignore"):
        mean, sd = draws.mean(axis=(1, 2)), draws.std(axis=(1, 2))
        # A constant, such as a predictor that is always included, has nothing to diagnose.
        varies = np.isfinite(mean) & (np.ptp(draws, axis=(1, 2)) > 0)
    if draws.shape[2] >= _MIN_DRAWS and varies.any():
        r_hat[varies], ess[varies] = _rhat_and_ess(draws[varies])
    decisive = np.array([name not in informative for name in names], dtype=bool)
    columns = {"mean": mean, "sd": sd, "r_hat": r_hat, "ess_bulk": ess, "decisive": decisive}
    return pd.DataFrame(columns, index=names)


def _rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's rank R-hat and bulk ESS. Ranking all quantities at once is faster."""
    from arviz_stats.base import array_stats

    half = draws.shape[2] // 2
    halves = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    bulk = _normal_scores(halves)
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hats = [array_stats.rhat(z, method="identity") for z in (bulk, _normal_scores(folded))]
        return np.fmax(*r_hats), array_stats.ess(bulk, method="identity")


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape)


def _problems(table: pd.DataFrame, draws: np.ndarray, modes_cure: str) -> list[str]:
    length = draws.shape[2]
    if length < _MIN_DRAWS:
        return [f"{length} draws a chain are too few to judge. Add some with fit.extend(500)."]
    if broken := list(table.index[~np.isfinite(table["mean"])]):
        return [f"Some draws of {_listed(broken)} are not finite. Look for extreme values."]
    if table["r_hat"].max() > MAX_RHAT:
        return [_disagreement(table, draws, modes_cure)]
    if table["ess_bulk"].min() < MIN_ESS:
        return [
            f"The chains move slowly: {table['ess_bulk'].idxmin()} has "
            f"{table['ess_bulk'].min():.0f} effective draws, of the {MIN_ESS} needed. "
            f"{_longer(table, length)}"
        ]
    return []


def _disagreement(table: pd.DataFrame, draws: np.ndarray, modes_cure: str) -> str:
    """Tell chains that have each settled somewhere else from chains that are still moving."""
    failing = table[table["r_hat"] > MAX_RHAT].sort_values("r_hat", ascending=False)
    worst = draws[table.index.get_loc(failing.index[0])]
    about = f"{_listed(list(failing.index))} (R-hat up to {failing['r_hat'].iloc[0]:.2f})"
    halves = np.array([half.mean(axis=1) for half in np.array_split(worst, 2, axis=1)])
    drift = np.sqrt(np.mean((halves[0] - halves[1]) ** 2))
    if failing["r_hat"].iloc[0] > 1.2 and np.ptp(worst.mean(axis=1)) > _MODES_APART * drift:
        means = ", ".join(f"{mean:.4g}" for mean in worst.mean(axis=1))
        return (
            f"The chains disagree about {about}. Each is steady on its own (means {means}), so "
            "they sit in different modes, and more draws alone may not help. Fit again with a "
            f"larger tune. {modes_cure}"
        ).strip()
    return (
        f"The chains have not settled on {about}. {_longer(table, draws.shape[2])} "
        f"If they still disagree, fit again with a larger tune. {modes_cure}"
    ).strip()


def _longer(table: pd.DataFrame, length: int) -> str:
    # Twice the bare minimum, because a small ESS is itself a poor estimate.
    factor = np.clip(2 * MIN_ESS / table["ess_bulk"].min(), 2, 20)
    more = int(np.ceil(length * (factor - 1) / 100) * 100)
    return f"Run longer, with fit = fit.extend({more}) or a larger draws or thin."


def _remarks(table: pd.DataFrame, chains: int, usable: bool) -> list[str]:
    remarks = []
    decisive, other = table[table["decisive"]], table[~table["decisive"]]
    if chains == 1:
        remarks.append("One chain cannot reveal a second mode. Run two or more to look for one.")
    if usable and (apart := list(other.index[other["r_hat"] > MAX_RHAT])):
        remarks.append(
            f"The chains differ in {_listed(apart)}, but agree on the quantities that the "
            "results depend on."
        )
    if usable and (
        decisive["r_hat"].max() > _STRICT_RHAT or decisive["ess_bulk"].min() < _STRICT_ESS
    ):
        remarks.append(
            "To publish posterior intervals of the parameters themselves, extend the fit until "
            f"R-hat is at most {_STRICT_RHAT} and the effective sample size at least {_STRICT_ESS}."
        )
    return remarks


def _verdict(table: pd.DataFrame, usable: bool) -> str:
    verdict = "The draws can be used" if usable else "Do not rely on these draws yet"
    if table["r_hat"].isna().all():
        return f"{verdict}."
    return (
        f"{verdict}: among the quantities that decide this, the largest R-hat is "
        f"{table['r_hat'].max():.3f} (limit {MAX_RHAT}) and the smallest "
        f"effective sample size {table['ess_bulk'].min():,.0f} (minimum {MIN_ESS})."
    )


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
