import errno
import os
import tempfile

import pytest
from numba.core import caching

from fnarx_cli.compiled import cache
from fnarx_cli.compiled.cache import cache_folder, kernel


def double(x):
    return 2 * x


def loads_from_the_cache():
    compiled = kernel(double)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize("private_method", ["as it is", "renamed", "with another argument"])
def test_a_kernel_is_compiled_once_whatever_becomes_of_numbas_private_method(folder, monkeypatch, private_method):
    load = caching.Cache._load_overload
    if private_method != "as it is":
        monkeypatch.setattr(caching.Cache, "load_overload", load)
        monkeypatch.setattr(caching.Cache, "_load_overload", lambda self, signature, context, another: None)
    if private_method == "renamed":
        monkeypatch.delattr(caching.Cache, "_load_overload")
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]
    assert list(folder.rglob("*.nbc"))


def test_a_damaged_entry_is_compiled_again(folder):
    loads_from_the_cache()
    for file in folder.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]


def test_a_full_cache_folder_stops_no_kernel(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(os, "replace", refuse)
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, False]


def test_an_unusable_cache_folder_gives_way_to_the_next(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FNARX_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert cache_folder.__wrapped__().parent == tmp_path / "home" / "fnarx"


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="files have no numbered owner here")
def test_code_is_never_loaded_from_a_folder_of_another_user(tmp_path, monkeypatch):
    other = os.getuid() + 1
    monkeypatch.setenv("FNARX_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "getuid", lambda: other)
    assert cache_folder.__wrapped__() is None
