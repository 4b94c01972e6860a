"""A result's balance on squares and products, and the warning when nothing repairs it."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.terms import Terms
from lcgl.causal.products import Products
from lcgl.causal.propensity import standardised
from lcgl.data.notes import listed
from lcgl.numerics.compiled import Floats, Ints

_FALSE_ALARMS = 0.01  # among studies that are as balanced as a trial
_MOST_REGRESSED = 200
# Most studies are cleared by a few tables, which saves measuring them all.
_TABLES_SCREENED, _WORTH_A_LOOK = 3, 0.8


class ProductBalance:
    def __init__(self, samples: AdjustedSamples) -> None:
        self._samples = samples
        self._measured: list[Floats] = []
        self._indicators = "columns" if samples.plan.indicators == "columns" else None
        self._main = Terms(None, samples.study, samples.rows, None, self._indicators)
        self._products = Products.of(self._features(next(samples.tables())[0]), samples.survey)

    def _features(self, values: Floats) -> Floats:
        covariates = len(self._main.formula.names)
        return self._main.design(values[self._samples.rows])[:, 1:covariates]

    def _by_table(self, most: int | None = None) -> Floats:
        """Tables x the figures of `Products.balance` x terms. Each table is measured once."""
        samples = self._samples
        for values, each in islice(samples.tables(), len(self._measured), most):
            weights = samples.survey, each.adjustment.weights
            features, estimand = self._features(values), samples.plan.adjust.estimand
            self._measured.append(
                self._products.balance(features, samples.treated, *weights, estimand)
            )
        return np.array(self._measured[:most])

    def _excess(self, by_table: Floats) -> Floats:
        """Each term's difference afterwards, over the largest that chance is allowed."""
        _, after, chance, _ = by_table.mean(axis=0)
        return np.abs(after) / (1e-9 - ndtri(_FALSE_ALARMS / 2 / max(len(after), 1)) * chance)

    def table(self, over: str = "mean") -> pd.DataFrame:
        """``beyond_chance`` allows for the number of terms, and is always judged on the mean."""
        by_table = self._by_table()
        differences, beyond = by_table[:, :2], self._excess(by_table) > 1
        before, after = differences.mean(axis=0)
        if over == "worst":
            worst = np.abs(differences).argmax(axis=0)[None]
            before, after = np.take_along_axis(differences, worst, axis=0)[0]
        return pd.DataFrame(
            {"smd_before": before, "smd_after": after, "beyond_chance": beyond},
            pd.Index(self._products.names(self._main.names[1:]), name="term"),
        )

    def warnings(self) -> Iterator[str]:
        """For an analysis whose outcome model is a fixed regression, or none."""
        if self._excess(self._by_table(_TABLES_SCREENED)).max(initial=0) < _WORTH_A_LOOK:
            return
        table, plan = self.table(), self._samples.plan
        sizes = table["smd_after"].abs().to_numpy()
        poor = np.flatnonzero(table["beyond_chance"].to_numpy() & (sizes > MAX_IMBALANCE))
        poor = poor[np.argsort(-sizes[poor], kind="stable")][:_MOST_REGRESSED]
        if len(poor) and plan.outcome.regression:
            poor = poor[np.abs(self._left_by_regression(poor)) > MAX_IMBALANCE]
        if not len(poor):
            return
        cure = "Add these terms to the score's formula"
        if self._samples.study.outcome_kind in ("continuous", "binary"):
            cure += ", or use OutcomeModel(regression='auto')"
        yield (
            f"The arms differ in more than their means: the standardised difference is above "
            f"{MAX_IMBALANCE}, and beyond chance, in {listed(table.index[poor], 3)} (up to "
            f"{sizes[poor[0]]:.2f}). If the outcome depends on these, the effect is biased. {cure}."
        )

    def _left_by_regression(self, terms: Ints) -> Floats:
        """The effect, in SDs, that a linear regression on the outcome's terms finds on each."""
        samples, regression = self._samples, self._samples.plan.outcome.regression
        formula = regression if isinstance(regression, str) else None
        model = Terms(formula, samples.study, samples.rows, samples.study.outcome, self._indicators)
        effects = []
        for values, each in samples.tables():
            used = np.flatnonzero(each.adjustment.weights)
            root = np.sqrt(each.adjustment.weights[used])[:, None]
            design = standardised(model.design(values[samples.rows][used], used))
            design = np.column_stack([samples.treated[used], design])
            products = self._products.values(self._features(values)[used], terms)
            effects.append(np.linalg.lstsq(design * root, products * root)[0][0])
        return np.mean(effects / self._by_table()[:, 3, terms], axis=0)
