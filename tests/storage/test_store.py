import pkgutil
import subprocess
import sys

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import lcgl
from lcgl import loading


@pytest.fixture
def tree():
    rng = np.random.default_rng(0)
    posterior = xr.Dataset(
        {
            "mean": (("chain", "draw", "column"), rng.normal(size=(2, 300, 3))),
            "included": (("chain", "draw"), rng.random((2, 300)) < 0.5),
            "none": (("chain", "draw", "gap"), np.empty((2, 300, 0))),
        },
        {"chain": [0, 1], "column": np.array(["a/b", 2, "é"], object), "gap": []},
        {"sampling_time": 1.5, "nothing": None},
    )
    observed = xr.Dataset({"total": 3, "x": ("unit", [1.0, np.nan])}, {"unit": ["p", "q"]})
    return xr.DataTree.from_dict({"posterior": posterior, "observed_data": observed})


@pytest.fixture
def saved(box, tree, tmp_path):
    return box(tree).save(tmp_path / "saved.nc")


def test_trees_come_back_identical(box, tree, tmp_path):
    trees = [tree, tree.isel(draw=slice(5))]
    loaded = lcgl.load(box(trees).save(tmp_path / "two.nc"))
    for back, original in zip(loaded.content, trees, strict=True):
        xr.testing.assert_identical(back, original)
        assert back["posterior/included"].dtype == bool


def test_xarray_opens_the_draws_without_lcgl(saved, tree):
    with xr.open_datatree(saved, engine="h5netcdf") as opened:
        assert opened.attrs["lcgl_format"] == 2
        assert list(opened["posterior/column"].values) == ["a/b", "2", "é"]
        np.testing.assert_array_equal(opened["posterior/mean"], tree["posterior/mean"])


def test_a_shared_object_stays_shared(box, tmp_path):
    inner = box(1)
    first, second, third = lcgl.load(box([inner, inner, box(1)]).save(tmp_path / "x.nc")).content
    assert first is second
    assert first is not third


def test_a_failed_save_leaves_the_old_file_and_no_other(box, saved):
    before = saved.read_bytes()
    with pytest.raises(lcgl.DataError, match="cannot be saved"):
        box(object()).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
def test_a_private_file_stays_private(box, saved):
    saved.chmod(0o600)
    box(2).save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600
    assert lcgl.load(saved).content == 2


def test_bad_destinations(box, tmp_path):
    with pytest.raises(lcgl.DataError, match="is a folder"):
        box(1).save(tmp_path)
    with pytest.raises(lcgl.DataError, match="folder does not exist"):
        box(1).save(tmp_path / "absent" / "x.nc")


@pytest.mark.parametrize("share", [0, 0.0002, 0.1, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(lcgl.DataError, match="truncated"):
        lcgl.load(saved)


def test_a_changed_byte_in_the_draws_is_noticed(saved):
    with h5py.File(saved) as file:
        position = file["posterior/mean"].id.get_chunk_info(0).byte_offset + 100
    content = bytearray(saved.read_bytes())
    content[position] ^= 1
    saved.write_bytes(content)
    with pytest.raises(lcgl.DataError, match="damaged"):
        lcgl.load(saved)


def test_foreign_and_missing_files(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, message in [
        ("table.csv", "not saved by lcgl.*read_table"),
        ("other.nc", "not saved by lcgl.*from_netcdf"),
        ("absent.nc", "Cannot read"),
    ]:
        with pytest.raises(lcgl.DataError, match=message):
            lcgl.load(tmp_path / name)


def test_a_newer_format(saved):
    with h5netcdf.File(saved, "r+") as file:
        file.attrs.update(lcgl_format=3, lcgl_version="9.0")
    with pytest.raises(lcgl.DataError, match=r"format 3, from a newer lcgl \(9.0\).*upgrade"):
        lcgl.load(saved)


def test_only_listed_kinds_are_loaded(saved, monkeypatch):
    monkeypatch.delitem(loading.KINDS, "box")
    with pytest.raises(lcgl.DataError, match=r"holds a 'box'.*does not know"):
        lcgl.load(saved)


def test_importing_the_store_is_cheap():
    code = "import sys, lcgl.loading; print({'xarray', 'pandas', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("kind", loading.KINDS)
def test_each_class_declares_the_kind_that_it_is_listed_under(kind):
    assert pkgutil.resolve_name(loading.KINDS[kind])._kind_ == kind
