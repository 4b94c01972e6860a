"""Where a command's results go: standard output, and the folder of --out."""

import json
import math
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lcgl.commands.options import option
from lcgl.errors import DataError, ResultWarning

if TYPE_CHECKING:
    from lcgl.commands.folder import Tables
    from lcgl.report.reportable import Reportable

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Out = Annotated[Path | None, option("Write the report and tables here.", "DIR")]


@dataclass(frozen=True)
class Output:
    json: Json = False
    out: Out = None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Check --out before the long part, and keep libraries' chatter off standard output."""
        if self.out is not None:
            _require_writable(self.out.expanduser())
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            if not self.json:  # the summary will say the same
                warnings.simplefilter("ignore", ResultWarning)
            yield

    def deliver(
        self,
        results: Sequence["Reportable"],
        facts: Mapping[str, Any],
        tables: Callable[[], "Tables"],
        inputs: Iterable[Path],
    ) -> None:
        """Print `facts` as JSON, or else the results in turn; then write --out, with `tables`."""
        if self.json:
            print(json.dumps(_plain(facts), allow_nan=False))
        else:
            print(*results, sep="\n\n")
        if self.out is not None:
            with redirect_stdout(sys.stderr):
                _write(results, tables(), self.out.expanduser(), [*inputs])


def _plain(value: Any) -> Any:
    """Turn NumPy and pandas values into JSON's own, and NaN or an infinity into null."""
    import numpy as np
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    elif isinstance(value, pd.Series):
        value = value.to_dict()
    elif isinstance(value, np.ndarray | np.generic | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _require_writable(folder: Path) -> None:
    existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    if not existing.is_dir():
        raise DataError(f"--out needs a folder, and {str(existing)!r} is a file. Name another.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise DataError(f"--out cannot write in {str(existing)!r}. Name another folder.")


def _write(
    results: Sequence["Reportable"], tables: "Tables", folder: Path, inputs: list[Path]
) -> None:
    """Write every file aside, and move them in only when all are whole."""
    from lcgl.commands.folder import write_folder

    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".lcgl-", dir=folder) as aside:
            write_folder(results, tables, Path(aside))
            names = [_move_in(file, folder, inputs) for file in sorted(Path(aside).iterdir())]
    except OSError as error:
        raise DataError(f"--out cannot write in {str(folder)!r}: {error.strerror}.") from error
    print(f"Wrote {', '.join(names)} in {folder}", file=sys.stderr)


def _move_in(file: Path, folder: Path, inputs: list[Path]) -> str:
    target = folder / file.name
    sources = [each.expanduser() for each in inputs if each.expanduser().exists()]
    while target.exists() and (target.is_dir() or any(map(target.samefile, sources))):
        print(f"Warning: {target} is an input or a folder, so it is left alone.", file=sys.stderr)
        target = target.with_stem(f"{target.stem}-new")
    if target.exists():
        # These files hold study rows: replacing a private file must not make it public.
        file.chmod(target.stat().st_mode & 0o777)
    file.replace(target)
    return target.name
