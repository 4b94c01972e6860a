"""The bytes of a file that may be compressed, within the limit on size."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lcgl.data import limits
from lcgl.errors import DataError

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_BLOCK = 1 << 20
_KEPT_WHILE_COUNTING = 1 << 26


def unpacked(file: Path) -> bytes:
    """A large content is unpacked twice: it is measured before any memory is spent on it."""
    with file.open("rb") as opened:
        start = opened.read(10)
    unpack = next((each for mark, each in _DECOMPRESSORS.items() if re.match(mark, start)), None)
    if unpack is None:
        return file.read_bytes()
    try:
        with unpack(file, "rb") as opened:
            content = opened.read(_KEPT_WHILE_COUNTING)
            limits.require_file_size(file.name, size := len(content))
            while block := opened.read(_BLOCK):
                limits.require_file_size(file.name, size := size + len(block))
            if size == len(content):
                return content
            opened.seek(0)
            return opened.read(size)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
        raise DataError(f"{file.name!r} is cut short or damaged. Copy it again.") from None
