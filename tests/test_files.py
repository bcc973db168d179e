import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from fnarx_cli.errors import FnarxError, InputError
from fnarx_cli.files import atomic_path, check_output, decode, find_files

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX devices, links and limits")


def test_an_interrupted_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    (path := tmp_path / "model.h5").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.h5", "earlier")]


def test_a_finished_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "plain").touch()
    with atomic_path(tmp_path / "new") as temporary:
        temporary.write_text("whole")
        assert not (tmp_path / "new").exists()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_path(pipe) as temporary:
        temporary.write_text("whole")
    assert (os.read(reader, 9), pipe.is_fifo()) == (b"whole", True)
    os.close(reader)


@posix
def test_a_full_disk_gives_one_error_and_keeps_the_earlier_file(tmp_path):
    script = """
import resource, numpy, scipy.io
from fnarx_cli.data.design import Design
from fnarx_cli.data.write import write_design
from fnarx_cli.errors import FnarxError
for limit in (50, 3000, 50_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, 50_000))
    for name in ("a.csv", "a.h5", "a.mat"):
        try:
            write_design(Design.from_arrays(1, {"u": numpy.ones(20_000)}, ids=["a"]), name)
        except FnarxError as error:
            print(str(error).partition(":")[0])
"""
    names = ["a.csv", "a.h5", "a.mat"]
    for name in names:
        (tmp_path / name).write_text("earlier")
    run = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.splitlines() == [f"{name} could not be written" for name in names] * 3
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(names, "earlier")


@posix
@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_not_overwritten_through_a_link(tmp_path, link):
    (data := tmp_path / "data.h5").touch()
    link(tmp_path / "out.h5", data)
    with pytest.raises(InputError, match="also an input"):
        check_output(tmp_path / "out.h5", [data])


@pytest.mark.parametrize(
    ("name", "message"), [(".", "is a folder"), ("gone/a.h5", "no folder"), ("a" * 300, "cannot be written")]
)
def test_an_unwritable_output_is_found_beforehand(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [])


def test_a_folder_stands_for_its_data_files_in_natural_order(tmp_path):
    (folder := tmp_path / "runs [old]").mkdir()
    for name in ("r10.csv", "R2.CSV", "r1.csv", ".r0.csv", "plot.png", "readme.txt", "r1.forecast.h5"):
        (folder / name).touch()
    assert [path.name for path in find_files(folder)] == ["r1.csv", "R2.CSV", "r10.csv"]
    assert [path.name for path in find_files(folder / "r*.csv")] == ["r1.csv", "r10.csv"]
    with pytest.raises(InputError, match=r"Did you mean r10\.csv"):
        find_files(folder / "r10.cvs")


def test_a_code_page_is_assumed_only_where_the_bytes_are_not_utf_8():
    russian = "время,ускорение основания,перемещение\n"
    assert decode("é\r\n".encode()) == ("é\n", None)
    assert decode("données".encode("cp1252")) == ("données", "cp1252")
    assert decode(russian.encode("cp1251")) == (russian, "cp1251")


def test_a_full_disk_is_named_though_a_library_fails_again_as_it_cleans_up(tmp_path):
    with pytest.raises(FnarxError, match=r"a\.pdf could not be written: no space"), atomic_path(tmp_path / "a.pdf"):
        try:
            raise OSError(errno.ENOSPC, "No space left on device")
        finally:
            raise AttributeError("close")
    assert not list(tmp_path.iterdir())
