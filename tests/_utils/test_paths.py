import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

import fastbci as fb
from fastbci._utils.paths import replacing
from fastbci.errors import FileError
from fastbci.files import write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o444, 0o666])
def test_a_replaced_file_keeps_its_mode_and_is_private_until_then(tmp_path, wanted):
    path = tmp_path / "a.txt"
    path.write_text("old")
    os.utime(path, (0, 0))
    path.chmod(wanted)
    with replacing(path) as temporary:
        Path(temporary).write_text("new")
        assert (mode(temporary), mode(Path(temporary).parent)) == (0o600, 0o700)
    assert (path.read_text(), mode(path), os.listdir(tmp_path)) == ("new", wanted, ["a.txt"])
    assert path.stat().st_mtime > 0


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    with replacing(tmp_path / "new") as temporary:
        Path(temporary).write_text("new")
    assert mode(tmp_path / "new") == mode(tmp_path / "usual")


@pytest.mark.parametrize("allowed", [True, False])
def test_the_group_is_kept_or_else_gets_no_rights(tmp_path, monkeypatch, allowed):
    def refuse(*arguments):
        raise PermissionError

    path = tmp_path / "a.txt"
    path.touch()
    path.chmod(0o640)
    try:
        os.chown(path, 1234, 1234)
    except OSError:
        pytest.skip("needs the right to give a file away")
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    with replacing(path):
        pass
    assert mode(path) == (0o640 if allowed else 0o600)
    assert ((path.stat().st_uid, path.stat().st_gid) == (1234, 1234)) == allowed


@pytest.mark.parametrize("ending", ["edf", "bdf", "fif", "csv", "npz", "fbci"])
def test_each_format_keeps_the_mode(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    path.touch(0o600)
    if ending == "fbci":
        fb.Decoder([fb.Bandpass(8, 30)], sfreq=250, channels=["C3"]).save(path)
    else:
        write(fb.Recording(np.ones((1, 250)), 250, ["C3"]), path, overwrite=True)
    assert (mode(path), path.stat().st_size > 0) == (0o600, True)


def test_what_is_no_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileError, match="Name a file"), replacing(tmp_path / "pipe"):
        pass
