"""What can be saved."""

from pathlib import Path
from typing import Any, ClassVar, Self

from lcgl.storage.atomic import PathLike


class Savable:
    """Gives a class a `save` method, from its `_state_` and `_from_state_`.

    The class declares its name in files, as ``class Study(Savable, kind="study")``, and is listed
    under that name in `lcgl.loading.KINDS`.

    A state holds None, numbers, strings, lists, tuples, dicts, arrays, Series, DataFrames,
    DataTrees and other Savables. An object that is reached twice is stored, and loaded, once.
    """

    _kind_: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            cls._kind_ = kind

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
        from lcgl.storage.netcdf import write  # HDF5 is slow to import

        write(self, path)
        return Path(path).expanduser()


def kind_of(saved: Savable) -> str:
    """Return the name under which files know this object's class."""
    return saved._kind_
