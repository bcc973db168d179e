import os
import tempfile

import pytest

from fnarx_cli.compiled.cache import cache_folder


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
