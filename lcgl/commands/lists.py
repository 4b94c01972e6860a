"""Lists on the command line: `a,b`, with "double quotes" around an item that holds a comma."""

import csv
from collections.abc import Iterable

from lcgl.errors import DataError


def split(given: Iterable[str] | None) -> list[str] | None:
    """Return the items of an option that may be repeated, or None if it was not given."""
    if given is None:
        return None
    return [item.strip() for text in given for item in _items(text) if item.strip()]


def split_by_column(option: str, given: Iterable[str] | None) -> dict[str, list[str]]:
    """Read repeated `COLUMN=a,b`. An empty item is kept, since it can mean an open end."""
    by_column: dict[str, list[str]] = {}
    for text in given or ():
        name, items = split_name(text)
        if name is None:
            raise DataError(f"--{option} takes COLUMN=VALUE; got {text!r}.")
        by_column.setdefault(name, []).extend(item.strip() for item in _items(items))
    return by_column


def expressions(given: Iterable[str] | None) -> list[str]:
    """Each is taken whole, commas and all, unless it is a list as `join` writes one."""
    found = []
    for text in given or ():
        items = [*filter(None, _items(text))] if text.startswith('"') else []
        found += items if items and join(items) == text.removesuffix(",") else [text]
    return found


def expressions_by_column(option: str, given: Iterable[str] | None) -> dict[str, str]:
    by_column = {}
    for text in given or ():
        name, rest = split_name(text)
        if name is None or rest.startswith("=") or len(found := expressions([rest])) > 1:
            raise DataError(f"--{option} takes COLUMN=EXPRESSION; got {text!r}.")
        if name in by_column:
            raise DataError(f"--{option} names {name!r} twice. Join conditions with & or |.")
        by_column[name] = found[0].strip()
    return by_column


def split_name(text: str) -> tuple[str | None, str]:
    """Part `COLUMN=rest` at the first "=" outside quotes; the name is None if there is none."""
    for position, character in enumerate(text):
        if character == "=" and text.count('"', 0, position) % 2 == 0:
            name = text[:position].strip()
            return _items(name)[0] if name.startswith('"') else name, text[position + 1 :]
    return None, text


def read_number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"--{flag} takes numbers, such as 0.5; got {text!r}.") from None


def read_numbers(flag: str, given: Iterable[str] | None) -> list[float] | None:
    items = split(given)
    return None if items is None else [read_number(flag, item) for item in items]


def join(items: Iterable[object]) -> str:
    """Write items so that `split` gives them back."""
    return ",".join('"' + str(item).replace('"', '""') + '"' for item in items)


def _items(text: str) -> list[str]:
    try:
        return next(csv.reader([text], skipinitialspace=True))
    except csv.Error:
        raise DataError(
            f"Cannot read the list {text[:60]!r}. Write it on one line: a,b,c."
        ) from None
