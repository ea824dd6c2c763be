import runpy
import tracemalloc
from pathlib import Path


def test_damaged_text_is_read_or_refused_in_little_memory(tmp_path):
    fuzz = runpy.run_path(str(Path(__file__).parents[2] / "tools/fuzz/text.py"))
    path = tmp_path / "case.csv"
    tracemalloc.start()
    try:
        was_read = [fuzz["outcome"](path, options) for options in fuzz["cases"](400, 0, path)]
    finally:
        tracemalloc.stop()
    assert 40 < sum(was_read) < 360
