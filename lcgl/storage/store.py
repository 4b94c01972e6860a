"""Saving and loading: what can be saved, and the two public calls."""

from importlib import import_module
from pathlib import Path
from typing import Any, Self

from lcgl.storage.atomic import PathLike

# A file names its objects by these keys, so it can never name code to import. The keys are part
# of the format; a class may move or be renamed as long as its key stays.
KINDS = {
    "study": "lcgl.data.study.Study",
    "two_level_ssvs": "lcgl.ssvs.selection.TwoLevelSSVS",
    "selection_fit": "lcgl.ssvs.fit.SelectionFit",
    "location_mixture": "lcgl.location.mixture.LocationMixture",
    "mixture_fit": "lcgl.location.fit.MixtureFit",
    "result": "lcgl.analysis.result.Result",
    "mnar_sensitivity": "lcgl.analysis.sensitivity.mnar.MNARSensitivity",
    "sensitivity_fit": "lcgl.sensitivity.fit.SensitivityFit",
    "bounds": "lcgl.analysis.sensitivity.bounds.Bounds",
    "tipping_point": "lcgl.analysis.sensitivity.tipping.TippingPoint",
}


class Savable:
    """Gives a class listed in `KINDS` a `save` method, from its `_state_` and `_from_state_`.

    A state holds None, numbers, strings, lists, tuples, dicts, arrays, Series, DataFrames,
    DataTrees and other Savables. An object that is reached twice is stored, and loaded, once.
    """

    def _state_(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_state_(cls, state: dict[str, Any]) -> Self:
        raise NotImplementedError

    def save(self, path: PathLike) -> Path:
        """Write this object to one NetCDF file, which `lcgl.load` reads.

        The file holds the study's rows: protect it as you protect the data. An existing file is
        replaced only once the new one is complete.

        Parameters
        ----------
        path
            Where to write, by convention ending in ``.nc``.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        from lcgl.storage.netcdf import write

        write(self, path)
        return Path(path).expanduser()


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
    from lcgl.storage.netcdf import read

    return read(path)


def kind_of(saved: Savable) -> str:
    """Return the name under which files know this object's class."""
    by_home = {home: kind for kind, home in KINDS.items()}
    for cls in type(saved).__mro__:
        if kind := by_home.get(f"{cls.__module__}.{cls.__qualname__}"):
            return kind
    raise TypeError(f"{type(saved).__qualname__} is not listed in lcgl.storage.store.KINDS")


def class_of(kind: str) -> type[Savable]:
    """Return the class that `KINDS` lists under this name."""
    module, _, name = KINDS[kind].rpartition(".")
    return getattr(import_module(module), name)
