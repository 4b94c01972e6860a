"""Plots. Each returns a matplotlib figure, which a notebook shows and ``savefig`` writes."""

from lcgl.report.figures.adjustment import balance_boxes, love, methods, overlap, survival
from lcgl.report.figures.checks import calibration, predictive
from lcgl.report.figures.gaps import imputed, missingness, treated_like
from lcgl.report.figures.selection import inclusion, predictor_graph
from lcgl.report.figures.sensitivity import bounds, tipping

__all__ = [
    "balance_boxes",
    "bounds",
    "calibration",
    "imputed",
    "inclusion",
    "love",
    "methods",
    "missingness",
    "overlap",
    "predictive",
    "predictor_graph",
    "survival",
    "tipping",
    "treated_like",
]
