"""The layout of a saved file.

/                    attributes lcgl_format, lcgl_version, lcgl_kind
/posterior, ...      the groups of the first DataTree, where ArviZ looks for them
/lcgl/manifest       UTF-8 JSON that describes the object (see `lcgl.storage.codec`)
/lcgl/arrays         the bytes of the arrays that the manifest points into
/lcgl/tree1, ...     any further DataTrees
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from lcgl.errors import DataError
from lcgl.storage.atomic import PathLike, atomic_path
from lcgl.storage.codec import Decoder, Encoder
from lcgl.storage.state import Stateful, kind_of
from lcgl.version import __version__

type ClassOf = Callable[[str], type[Stateful] | None]
"""Finds the class of a kind, if it is known."""

FORMAT = 2
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(saved: Stateful, path: PathLike) -> None:
    with atomic_path(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(lcgl_format=FORMAT, lcgl_version=__version__, lcgl_kind=kind_of(saved))
        own = file.create_group("lcgl")
        writer = _Writer(file)
        manifest = json.dumps(writer.encode(saved), separators=(",", ":")).encode()
        for name, content in (("manifest", manifest), ("arrays", writer.buffer)):
            _put(own, name, (f"{name}_byte",), np.frombuffer(content, np.uint8))


def read(path: PathLike, class_of: ClassOf) -> Any:
    name, source = repr(str(path)), Path(path).expanduser()
    _require_hdf5(source, name)
    try:
        with h5netcdf.File(source, "r") as file:
            _require_known_format(file.attrs, name)
            manifest = json.loads(file["lcgl/manifest"][...].tobytes())
            return _Reader(file, name, class_of).decode(manifest)
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise DataError(
            f"{name} is truncated or damaged ({type(error).__name__}: {error}). "
            "Copy it again from the original, or run the analysis again."
        ) from error


def _require_hdf5(source: Path, name: str) -> None:
    try:
        with source.open("rb") as file:
            start = file.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}.") from error
    if not start:
        raise DataError(f"{name} is empty: it was truncated, or never written.")
    if not _HDF5_SIGNATURE.startswith(start):
        raise DataError(f"{name} was not saved by lcgl. To read a data file, use lcgl.read_table.")


def _require_known_format(attrs: Any, name: str) -> None:
    if "lcgl_format" not in attrs:
        raise DataError(
            f"{name} is a NetCDF or HDF5 file, but was not saved by lcgl. "
            "To read draws that ArviZ saved, use arviz.from_netcdf."
        )
    if attrs["lcgl_format"] > FORMAT:
        raise DataError(
            f"{name} has format {attrs['lcgl_format']}, from a newer lcgl "
            f"({attrs.get('lcgl_version')}). This one ({__version__}) reads up to format "
            f"{FORMAT}: upgrade lcgl."
        )


class _Writer(Encoder):
    def __init__(self, file: h5netcdf.File) -> None:
        super().__init__()
        self.file = file
        self.trees = 0
        # Holding each object keeps its id from being reused.
        self.seen: dict[int, tuple[int, Stateful]] = {}

    def take_apart(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, xr.DataTree):
            return "tree", self._tree(value)
        if not isinstance(value, Stateful):
            return super().take_apart(value)
        if id(value) in self.seen:
            return "same_object", self.seen[id(value)][0]
        number = len(self.seen)
        self.seen[id(value)] = number, value
        return "object", number, kind_of(value), value._state_()

    def _tree(self, tree: xr.DataTree) -> dict[str, Any]:
        root = self.file.create_group(f"lcgl/tree{self.trees}") if self.trees else self.file
        self.trees += 1
        return {
            path: self._dataset(
                root if path == "." else root.create_group(path), node.to_dataset(inherit=False)
            )
            for path, node in tree.subtree_with_keys
        }

    def _dataset(self, group: Any, dataset: xr.Dataset) -> dict[str, Any]:
        """Write numbers as NetCDF variables; the manifest keeps what NetCDF would not, exactly."""
        variables = []
        for name, variable in dataset.variables.items():
            values, is_coord = variable.values, name in dataset.coords
            native = values.dtype.kind in "biuf" and values.size > 0
            if native:
                _put(group, str(name), variable.dims, values)
            elif is_coord and values.size:
                _put_labels(group, str(name), variable.dims, values)
            content = values.dtype.str if native else values
            variables.append([name, is_coord, variable.dims, content, variable.attrs])
        return {"group": group.name, "variables": variables, "attrs": dataset.attrs}


class _Reader(Decoder):
    def __init__(self, file: h5netcdf.File, name: str, class_of: ClassOf) -> None:
        super().__init__(file["lcgl/arrays"][...].tobytes())
        self.file, self.name, self.class_of = file, name, class_of
        self.objects: dict[int, Stateful] = {}
        self.builders |= {
            "object": self._object,
            "same_object": self.objects.__getitem__,
            "tree": self._tree,
        }

    def _object(self, number: int, kind: str, state: dict[str, Any]) -> Stateful:
        if (cls := self.class_of(kind)) is None:
            raise DataError(
                f"{self.name} holds a {kind!r}, which this lcgl ({__version__}) does not know. "
                f"It was saved by lcgl {self.file.attrs.get('lcgl_version')}: upgrade lcgl."
            )
        self.objects[number] = cls._from_state_(state)
        return self.objects[number]

    def _tree(self, nodes: dict[str, Any]) -> xr.DataTree:
        return xr.DataTree.from_dict({path: self._dataset(**node) for path, node in nodes.items()})

    def _dataset(self, group: str, variables: list[Any], attrs: dict[str, Any]) -> xr.Dataset:
        data: dict[Any, Any] = {}
        coords: dict[Any, Any] = {}
        for name, is_coord, dims, content, own_attrs in variables:
            if isinstance(content, str):
                stored = self.file[f"{group.rstrip('/')}/{name}"]
                content = np.asarray(stored[...]).astype(content, copy=False)
            (coords if is_coord else data)[name] = dims, content, own_attrs
        return xr.Dataset(data, coords, attrs)


def _put(group: Any, name: str, dims: tuple[Any, ...], values: np.ndarray) -> None:
    _declare(group, dims, values.shape)
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
    is_bool = values.dtype == bool
    variable = group.create_variable(
        name,
        dims,
        data=values.astype(np.int8) if is_bool else values,
        **(packing if values.nbytes > 1024 else {}),
    )
    if is_bool:
        variable.attrs["dtype"] = "bool"  # xarray's convention


def _put_labels(group: Any, name: str, dims: tuple[Any, ...], labels: np.ndarray) -> None:
    """Write labels as text, for other programs that open the file."""
    _declare(group, dims, labels.shape)
    texts = [str(each).replace("\0", "").encode(errors="replace") for each in labels.ravel()]
    data = np.array(texts, object).reshape(labels.shape)
    group.create_variable(name, dims, dtype=h5py.string_dtype(), data=data)


def _declare(group: Any, dims: tuple[Any, ...], shape: tuple[int, ...]) -> None:
    for dim, size in zip(dims, shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = size
