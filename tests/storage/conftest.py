import pytest

from lcgl.storage import store


class Box(store.Savable):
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
    monkeypatch.setitem(store.KINDS, "box", f"{Box.__module__}.Box")
    return Box
