import pytest

from lcgl import loading
from lcgl.storage.store import Savable


class Box(Savable, kind="box"):
    """The smallest savable object: it holds any value."""

    def __init__(self, content):
        self.content = content

    def _state_(self):
        return {"content": self.content}

    @classmethod
    def _from_state_(cls, state):
        return cls(state["content"])


@pytest.fixture
def box(monkeypatch):
    monkeypatch.setitem(loading.KINDS, "box", f"{Box.__module__}.Box")
    return Box
