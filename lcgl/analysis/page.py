"""The report of an analysis. Import this late: matplotlib is slow to load."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lcgl.analysis import summary
from lcgl.analysis.account import Account
from lcgl.analysis.baseline import baseline_numbers, baseline_text
from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.curves import survival_curves
from lcgl.analysis.methods import paragraph
from lcgl.analysis.products import ProductBalance
from lcgl.analysis.samples import AdjustedSamples
from lcgl.analysis.subgroups import Subgroups
from lcgl.display.views import Block, Caution, Table
from lcgl.report.figures import adjustment
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Picture, Section
from lcgl.report.references import cited_in
from lcgl.report.sections import missing_values

_PRODUCTS_SHOWN = 8


def sections(account: Account, covariates: IncompleteTable) -> list[Section]:
    methods, diagnosis = paragraph(account), account.diagnosis
    seed = {"Seed": "none, or a generator" if account.seed is None else str(account.seed)}
    notes = [*summary.notes(account), *account.samples.study.notes]
    return [
        _estimate(account),
        Section("Warnings", [*map(Caution, account.warnings)] or ["None."]),
        Section("Flow of units", [summary.units(account)]),
        _baseline(account),
        _balance(account),
        _subgroups(account.subgroups),
        missing_values(covariates),
        Section("Diagnostics", [] if diagnosis is None else diagnosis._view_().blocks),
        Section("Settings", [summary.settings(account) | seed, *notes]),
        Section("Methods", [methods]),
        Section("References", cited_in(methods)),
    ]


def overlap(samples: AdjustedSamples) -> Figure:
    scores = np.array([each.scores for each in samples.adjusted])
    weights = np.array([each.weights for each in samples.adjustments])
    return adjustment.overlap(scores, weights, samples.treated)


def _estimate(account: Account) -> Section:
    study = account.samples.study
    blocks: list[Block | Picture] = [*summary.estimate(account)]
    if study.outcome_kind == "survival":
        curves = survival_curves(account.samples, None)
        figure = adjustment.survival(curves, str(study.outcome))
        blocks.append(Picture("Survival curves by arm", figure))
    return Section("Estimate", blocks)


def _baseline(account: Account) -> Section:
    numbers = baseline_numbers(account.samples, account.balance, "completed", ())
    caption = "Before and after the adjustment" + _averaged(account)
    return Section("Baseline table", [Table(caption, baseline_text(numbers))])


def _subgroups(found: list[Subgroups]) -> Section:
    blocks: list[Block | Picture] = []
    if found:
        figure = adjustment.subgroups([each.table for each in found], found[0].measure)
        blocks.append(Picture("The effect in each subgroup", figure))
    for each in found:
        by_group = each.balance["smd_after"].groupby(level=0, sort=False)
        after = pd.DataFrame({label: x.droplevel(0) for label, x in by_group}).rename_axis(None)
        caption = f"Standardised differences afterwards, by {each.by}"
        blocks += [*summary.subgroups(each), Table(caption, after.map("{:.3f}".format))]
    return Section("Subgroups", blocks)


def _averaged(account: Account) -> str:
    return ", on average over imputations" * (account.tables_kept > 1)


def _balance(account: Account) -> Section:
    love = adjustment.love(account.balance, account.balance["smd_worst"], MAX_IMBALANCE)
    table = account.balance.rename_axis(None).map("{:.3f}".format)
    table.columns = [name.replace("variance_ratio", "vr").replace("_", " ") for name in table]
    caption = "Standardised mean differences, variance ratios and Kolmogorov-Smirnov distances"
    return Section(
        "Balance",
        [
            Picture("Standardised differences before and after", love),
            Picture("Propensity scores by arm", overlap(account.samples)),
            Table(caption + _averaged(account), table),
            *_products(account.samples),
        ],
    )


def _products(samples: AdjustedSamples) -> list[Table]:
    table = ProductBalance(samples).table().rename_axis(None)
    largest = table.sort_values("smd_after", key=abs, ascending=False).head(_PRODUCTS_SHOWN)
    shown = largest[["smd_before", "smd_after"]].map("{:.3f}".format)
    shown.columns = ["smd before", "smd after"]
    shown["beyond chance"] = largest["beyond_chance"].map({True: "yes", False: "no"})
    caption = f"Squares and products: the largest {len(shown)} of {len(table):,} differences"
    return [Table(caption, shown)] if len(table) else []
