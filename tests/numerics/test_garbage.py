import gc

import pytest

from lcgl.numerics.garbage import rare_collections


@pytest.fixture(autouse=True)
def threshold_put_back():
    before = gc.get_threshold()
    yield
    gc.set_threshold(*before)


def test_the_users_threshold_comes_back_after_calls_that_overlap():
    gc.set_threshold(123, 4, 5)
    first, second = rare_collections(), rare_collections()
    first.__enter__(), second.__enter__()
    assert gc.get_threshold()[0] > 123
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert gc.get_threshold()[:2] == (123, 4)


def test_a_collector_that_is_off_stays_off():
    gc.set_threshold(0)
    with rare_collections():
        assert gc.get_threshold()[0] == 0
