"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lcgl.errors import DataError

type PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {str(path)!r}: its folder does not exist. Create it first.")
    temporary = target.with_name(f".lcgl-{secrets.token_hex(8)}.tmp")
    try:
        # These files hold study rows: replacing a private file must not make it public.
        temporary.touch(mode=(target.stat().st_mode & 0o777 | 0o600) if target.exists() else 0o666)
    except OSError as error:
        raise DataError(f"Cannot write {str(path)!r}: {error.strerror}.") from error
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
