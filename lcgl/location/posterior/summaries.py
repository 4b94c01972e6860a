"""The model and its run, in words and in brief."""

import numpy as np
import xarray as xr

from lcgl.location.specification.representation import Representation
from lcgl.location.specification.settings import Settings
from lcgl.location.specification.structure import Structure


def facts(representation: Representation, settings: Settings) -> dict[str, str]:
    study, data = representation.study, representation.data
    given = [("treatment", settings.use_treatment), ("outcome", settings.use_outcome)]
    gaps = int(np.isnan(study.values).sum())
    continuous, categorical = data.values.shape[1], data.levels.shape[1] - 1
    shapes = "ties spread for modelling, imputations calibrated to the observed values"
    return {
        "Classes": f"{settings.shared_classes} shared, {settings.outside_classes} outside",
        "Prior": settings.prior,
        "Variables": f"{continuous} continuous, {categorical} categorical",
        "Also uses": " and ".join(name for name, used in given if used) or "nothing",
        "Cells, means": f"{settings.cells}; {settings.means}",
        "Shapes": shapes if settings.keep_shapes else "limits and whole numbers kept",
        "Gaps": f"{gaps:,} cells in {study.n:,} rows",
    }


def description(settings: Settings) -> str:
    given = [("treatment", settings.use_treatment), ("outcome", settings.use_outcome)]
    also = " and ".join(name for name, used in given if used)
    shared, outside = settings.shared_classes, settings.outside_classes
    classes = f"{shared} shared and {outside} outside classes"
    classes = {1: "one class", 2: "two classes"}.get(shared + outside, classes)
    return f"general location model, {classes}, {settings.prior} prior" + (
        also and f", with {also}"
    )


def worst_rejections(idata: xr.DataTree, thin: int, structure: Structure) -> tuple[float, str]:
    """The worst chain's share of rejected class assignments, and the usual cause."""
    stats = idata["sample_stats"]
    if "rejections" not in stats or not stats["rejections"].any():
        return 0.0, ""
    columns = stats["inestimable_column"].to_numpy()
    name = structure.feature_names[np.bincount(columns[columns >= 0]).argmax()]
    return float(stats["rejections"].to_numpy().mean(axis=1).max() / thin), name
