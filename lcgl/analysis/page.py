"""The report of an analysis. Import this late: matplotlib is slow to load."""

import numpy as np
from matplotlib.figure import Figure

from lcgl.analysis import summary, tables
from lcgl.analysis.account import Account
from lcgl.analysis.cautions import MAX_IMBALANCE
from lcgl.analysis.methods import paragraph
from lcgl.analysis.samples import AdjustedSamples
from lcgl.display.views import Block, Caution, Table
from lcgl.report.figures import adjustment
from lcgl.report.incomplete import IncompleteTable
from lcgl.report.page import Picture, Section
from lcgl.report.references import cited_in
from lcgl.report.sections import missing_values


def sections(account: Account, covariates: IncompleteTable) -> list[Section]:
    methods, diagnosis = paragraph(account), account.diagnosis
    seed = {"Seed": "none given" if account.seed is None else str(account.seed)}
    notes = [*summary.notes(account), *account.samples.study.notes]
    return [
        _estimate(account),
        Section("Warnings", [*map(Caution, account.warnings)] or ["None."]),
        Section(
            "Flow of units", [Table("On average over imputations", summary.flow_text(account))]
        ),
        _balance(account),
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
        curves = tables.survival_curves(account.samples, None)
        figure = adjustment.survival(curves, str(study.outcome))
        blocks.append(Picture("Survival curves by arm", figure))
    return Section("Estimate", blocks)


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
            Table(caption, table),
        ],
    )
