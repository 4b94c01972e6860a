"""A program written against a release keeps working. Its list is never recorded again."""

import json
from pathlib import Path

import pytest

from tests.interface.surface import command_surface, python_surface

RELEASED = json.loads(Path(__file__).with_name("released_0.1.0.json").read_text())
# Defaults that gave wrong numbers. docs/upgrading.md has a row for each.
CORRECTED = ["lcgl.MNARSensitivity: unequal has another default"]


def breaks(old, new):
    """What a call that suited the `old` arguments could trip over in the `new` ones."""
    old, new = ([(*each.split(" ", 2), None)[:3] for each in side] for side in (old, new))
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            if kind not in [each[1] for each in new]:
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, *_ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_released_names_and_arguments_are_kept():
    today, faults = python_surface(), []
    for name, old in RELEASED.items():
        if " " in name:
            continue
        if name not in today or (old is None) != (today[name] is None):
            faults.append(f"{name} is gone, or of another kind")
        elif old is not None:
            faults += [f"{name}: {each}" for each in breaks(old, today[name])]
    assert faults == CORRECTED


def test_released_flags_are_kept():
    today = command_surface()
    released = {name: entry for name, entry in RELEASED.items() if " " in name}
    assert {name: today.get(name) for name in released} == released
    assert [name for name in today.keys() - released.keys() if today[name]["required"]] == []


A, B = "a POSITIONAL_OR_KEYWORD", "b POSITIONAL_OR_KEYWORD 1"


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([A, B, "c KEYWORD_ONLY None"], None),
        ([f"{A} None", B], None),
        ([A], "b is gone"),
        ([A, "c POSITIONAL_OR_KEYWORD 0", B], "b has moved"),
        ([A, "b KEYWORD_ONLY 1"], "b has moved"),
        ([A, "b POSITIONAL_OR_KEYWORD 2"], "b has another default"),
        ([A, B, "c KEYWORD_ONLY"], "c is new and required"),
    ],
)
def test_the_comparison_sees_each_kind_of_break(new, fault):
    assert list(breaks([A, B], new)) == [fault] * bool(fault)
