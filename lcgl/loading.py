"""`lcgl.load`, and the kinds of object that a saved file may hold."""

from importlib import import_module
from typing import Any

from lcgl.storage.atomic import PathLike
from lcgl.storage.store import Savable

# A file names its objects by these keys, so it can never name code to import. The keys are part
# of the format; a class may move or be renamed as long as its key stays.
KINDS = {
    "study": "lcgl.data.study.Study",
    "two_level_ssvs": "lcgl.ssvs.selection.TwoLevelSSVS",
    "selection_fit": "lcgl.ssvs.fit.SelectionFit",
    "location_mixture": "lcgl.location.mixture.LocationMixture",
    "mixture_fit": "lcgl.location.cell_fit.CellFit",
    "latent_mixture": "lcgl.location.mixture.LatentMixture",
    "latent_fit": "lcgl.location.latent.fit.LatentFit",
    "subsample_fit": "lcgl.location.latent.subsample_fit.SubsampleFit",
    "result": "lcgl.analysis.result.Result",
    "mnar_sensitivity": "lcgl.analysis.sensitivity.mnar.MNARSensitivity",
    "sensitivity_fit": "lcgl.sensitivity.fit.SensitivityFit",
    "bounds": "lcgl.analysis.sensitivity.bounds.Bounds",
    "tipping_point": "lcgl.analysis.sensitivity.tipping.TippingPoint",
}


def load(path: PathLike) -> Any:
    """Read a study, fit or result that its `save` method wrote.

    The file holds data only: loading runs no code from it.

    Parameters
    ----------
    path
        The NetCDF file.

    Raises
    ------
    DataError
        If the file is missing, damaged, not lcgl's, or from a newer lcgl.
    """
    from lcgl.storage.netcdf import read  # HDF5 is slow to import

    return read(path, _class_of)


def _class_of(kind: str) -> type[Savable] | None:
    """Only the models that a file holds are imported."""
    if kind not in KINDS:
        return None
    module, _, name = KINDS[kind].rpartition(".")
    return getattr(import_module(module), name)
