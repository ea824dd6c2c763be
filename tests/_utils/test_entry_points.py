import os

from fastbci._utils.entry_points import STAGES, offered


def test_a_package_that_is_installed_after_a_look_up_is_found(tmp_path, monkeypatch):
    os.utime(tmp_path, (0, 0))  # A folder's time may be too coarse for what follows within milliseconds.
    monkeypatch.syspath_prepend(tmp_path)
    assert "Late" not in offered(STAGES)
    (folder := tmp_path / "late-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: late\nVersion: 1\n")
    (folder / "entry_points.txt").write_text(f"[{STAGES}]\nLate = late:Late\n")
    assert "Late" in offered(STAGES)
