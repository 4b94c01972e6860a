"""What can be saved."""

from pathlib import Path

from lcgl.storage.atomic import PathLike
from lcgl.storage.state import Stateful


class Savable(Stateful):
    """Gives a class a `save` method."""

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
