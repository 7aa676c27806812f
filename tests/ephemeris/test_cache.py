import numpy as np
import pytest

from piazzi.ephemeris.cache import cached_array, file_stamp


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PIAZZI_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_table_is_made_once(folder):
    cached_array("table", lambda: np.arange(3))
    assert cached_array("table", lambda: np.zeros(3)).tolist() == [0, 1, 2]
    assert [path.name for path in folder.iterdir()] == ["table.npy"]


@pytest.mark.parametrize("kept_bytes", [0, 3, 50, 200])
def test_a_truncated_table_is_made_again(folder, kept_bytes):
    cached_array("table", lambda: np.zeros(100))
    path = folder / "table.npy"
    path.write_bytes(path.read_bytes()[:kept_bytes])
    assert cached_array("table", lambda: np.ones(100)).sum() == 100
    assert np.load(path).sum() == 100


def test_no_folder_is_needed(folder):
    folder.write_text("a file stands where the folder should be")
    assert cached_array("table", lambda: np.arange(3)).tolist() == [0, 1, 2]


def test_a_changed_source_gets_a_new_name(tmp_path):
    source = tmp_path / "source"
    source.write_text("old")
    old = file_stamp(str(source))
    source.write_text("newer")
    assert file_stamp(str(source)) != old
