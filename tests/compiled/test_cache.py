import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from fnarx_cli.compiled import cache, compiler
from fnarx_cli.compiled.cache import cache_folder
from fnarx_cli.compiled.kernels import bound, kernel


def double(x):
    return 2 * x


@pytest.fixture
def loads_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    compiled, compile_kernel = [], compiler.compile_kernel
    monkeypatch.setattr(compiler, "compile_kernel", lambda *given: compiled.append(given) or compile_kernel(*given))

    def call():
        compiled.clear()
        assert kernel(double)(21) == 42
        return not compiled

    return call


def test_a_kernel_is_compiled_once(loads_from_the_cache):
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]


def test_a_damaged_entry_is_compiled_again(loads_from_the_cache, tmp_path):
    loads_from_the_cache()
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:40])
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, True]


def test_a_full_cache_folder_stops_no_kernel(loads_from_the_cache, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [loads_from_the_cache(), loads_from_the_cache()] == [False, False]


@pytest.mark.usefixtures("loads_from_the_cache")
def test_a_kernel_gets_numbers_and_arrays_of_any_layout_as_they_are():
    @kernel
    def scale(x, factor, negated, result):
        if x.shape != result.shape:
            raise ValueError
        for i in range(x.shape[0]):
            for j in range(x.shape[1]):
                result[i, j] = (-factor if negated else factor) * x[i, j]
        return x.size

    x = np.arange(24.0).reshape(4, 6)
    for part in (x, x.T, x[::-1, 1::2], x.astype(np.float32)):
        for factor, negated in ((0.5, True), (np.int64(3), np.False_)):
            result = np.zeros(part.shape)
            assert scale(part, factor, negated, result) == part.size
            np.testing.assert_array_equal(result, (-factor if negated else factor) * part)
    assert bound(scale, x + 1, 0.5, True, result)() == 24  # it holds the only reference to the sum
    np.testing.assert_array_equal(result, -0.5 * (x + 1))
    with pytest.raises(RuntimeError, match="scale raised an exception"):
        scale(x, 0.5, True, np.zeros((1, 1)))
    with pytest.raises(TypeError, match="plain arrays and numbers"):
        scale(x.astype(x.dtype.newbyteorder()), 0.5, True, result)


def test_a_forecast_with_a_warm_cache_does_not_import_numba():
    model = Path(__file__).parents[1] / "format-2" / "model.h5"
    script = (
        f"import sys, numpy, fnarx_cli; model = fnarx_cli.load_model({str(model)!r}); "
        "design = fnarx_cli.Design.from_arrays(model.dt / 2, dict.fromkeys(model.inputs, numpy.ones(900)), "
        "parameters=dict.fromkeys(model.parameters, [1.0])); "
        "fnarx_cli.forecast(model, design); print('numba' in sys.modules)"
    )
    runs = [subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True) for _ in "12"]
    assert runs[1].stdout == "False\n"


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
