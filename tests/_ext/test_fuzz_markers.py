import runpy
from pathlib import Path


def test_markers_in_any_order_give_the_epochs_that_can_be_cut_in_python_and_in_c(isa):
    fuzz = runpy.run_path(str(Path(__file__).parents[2] / "tools/fuzz/markers.py"))
    outcomes = fuzz["run"](40, 100 * len(isa))
    assert min(outcomes[name] for name in ("results", "late", "lost", "waiting")) > 20
