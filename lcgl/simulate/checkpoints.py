"""Finished replicates on disk: FOLDER/DESIGN/METHOD/REPLICATE.json, each written atomically."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from lcgl.errors import DataError, warn
from lcgl.simulate.replicate import FIELDS, Record, Task
from lcgl.simulate.sample import Sample
from lcgl.storage.atomic import PathLike, atomic_path


class Checkpoints:
    """The folder in which one simulation keeps its records."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()
        if self.folder.is_file():
            raise DataError(f"{str(folder)!r} is a file. Give a folder for the replicates.")

    def require_same_design(self, design: str, first: Sample) -> None:
        """Refuse to add to records that were made from other data under the same name."""
        numbers = first.complete.select_dtypes("number")
        mark = [*first.table.shape, int(first.table.isna().sum().sum()), *numbers.abs().sum()]
        path = self.folder / _safe(design) / "first-replicate.json"
        kept = _read(path)
        if kept is None:
            _write(path, mark)
        elif len(kept) != len(mark) or not np.allclose(kept, mark, rtol=1e-9):
            raise DataError(
                f"{str(self.folder)!r} holds replicates of {design!r} from another seed, or from "
                "another design of that name. Use a new folder."
            )

    def get(self, task: Task) -> Record | None:
        return _read_record(self._path(task.design, task.method, task.replicate))

    def put(self, record: Record) -> None:
        _write(self._path(record["design"], record["method"], record["replicate"]), record)

    def __iter__(self) -> Iterator[Record]:
        return filter(None, map(_read_record, sorted(self.folder.glob("*/*/[0-9]*.json"))))

    def _path(self, design: str, method: str, replicate: int) -> Path:
        return self.folder / _safe(design) / _safe(method) / f"{replicate:06d}.json"


def _safe(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")


def _read_record(path: Path) -> Record | None:
    record = _read(path)
    if record is None or (isinstance(record, dict) and record.keys() >= set(FIELDS)):
        return record
    warn(f"{str(path)!r} is not the record of a replicate, and counts as not run.")
    return None


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return None
    except ValueError:
        warn(f"{str(path)!r} is damaged, and counts as not run.")
        return None


def _write(path: Path, content: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        temporary.write_text(json.dumps(content))
