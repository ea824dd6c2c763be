import runpy
from pathlib import Path


def test_damaged_models_and_serial_streams_are_used_or_refused(isa, tmp_path):
    fuzz = runpy.run_path(str(Path(__file__).parents[2] / "tools/fuzz/binary.py"))
    outcomes = fuzz["run"](600, len(isa), tmp_path / "case.fbci")
    assert min(outcomes[name] for name in ("models run", "models refused", "streams with samples")) > 100
