"""Speed as ratios to a peer, measured side by side on one thread. `make bench` runs it.

pytest bench -k "push and LogVariance"      some rows; --collect-only -q lists all
pytest bench -m training                    a group: streams, training, files or other
pytest bench --budget 0                     one round, to see that the two sides agree
pytest bench --rows rows.csv                also write the rows, as .csv or .json
pytest bench --write-floors                 set the floors of the rows that ran, in floors.json
"""

import csv
import ctypes
import json
import os
import platform
import statistics
from pathlib import Path
from typing import NamedTuple

import pytest
from references import openbci
from threadpoolctl import threadpool_info, threadpool_limits

import fastbci as fb
from fastbci._ext import engine

from .racing import duration, take_turns

os.environ["POLARS_MAX_THREADS"] = "1"  # Polars reads this when it is imported.

FLOORS = Path(__file__).with_name("floors.json")  # by instruction set, and then by row
FLOOR_SHARE = 0.8  # of the ratio that was reached
TRIES = 4  # of a row that is under its floor. Among hundreds, a busy moment always meets some.
GROUPS = {
    "streams": "`push`, `decode`, `transform`, the array functions",
    "training": "`fit`, the estimators, `evaluate`",
    "files": "Reading, writing, commands",
    "other": "Compiled peers, hosts, amplifiers and long runs",
}


class Row(NamedTuple):
    group: str
    work: str
    beside: str
    ratio: float
    floor: float | None
    note: str


ROWS = []
PENDING = pytest.StashKey[list]()


def pytest_addoption(parser):
    group = parser.getgroup("fastbci's benchmarks")
    group.addoption("--budget", type=float, default=0.15, help="seconds of timed rounds for a row; 0 for one round")
    group.addoption("--rows", type=Path, help="write the rows to this .csv or .json file")
    group.addoption("--write-floors", action="store_true", help="put each row's floor a fifth under its ratio")


def pytest_configure(config):
    for name, title in GROUPS.items():
        config.addinivalue_line("markers", f"{name}: {title}")
    # Fresh pages cost a virtual machine anything from nothing to ten times the work, so both sides reuse freed ones.
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max = -1, -4
        ctypes.CDLL(None).mallopt(trim_threshold, 2**31 - 1)
        ctypes.CDLL(None).mallopt(mmap_max, 0)


def group_of(item):
    return next((name for name in GROUPS if item.get_closest_marker(name)), "other")


def pytest_itemcollected(item):
    item.add_marker(group_of(item))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A row counts only once its test has found that the two sides agree."""
    rows = item.stash[PENDING] = []
    yield
    ROWS.extend(rows)
    lost = [row for row in rows if row.floor and not row.ratio >= row.floor]
    if lost and not item.config.getoption("write_floors"):
        lines = [f"{row.work}: {row.ratio:.3g}x, under its floor of {row.floor:g}x" for row in lost]
        pytest.fail("\n".join(lines), pytrace=False)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("FASTBCI_DATA"):
        pytest.skip("needs the public recordings: set FASTBCI_DATA to their folder")
    return Path(os.environ["FASTBCI_DATA"])


@pytest.fixture(scope="session")
def signals(data):
    return {"eegmmidb": fb.read(data / "eegmmidb/S001R04.edf").data, "raw OpenBCI": openbci(data)}


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def floors():
    return json.loads(FLOORS.read_text("utf-8")).get(engine.instruction_set(), {})


@pytest.fixture
def report(request, floors):
    """Adds a row to the table. Its work is its name among the floors, so no two rows may share one."""

    def add(work, beside, ratio, note=""):
        pending = request.node.stash[PENDING]
        assert work not in [row.work for row in (*ROWS, *pending)]
        pending.append(Row(group_of(request.node), work, beside, float(ratio), floors.get(work), note))

    return add


@pytest.fixture
def race(request, report, floors):
    """Times `ours` and `theirs` in turns, and returns their results. `count` is the hops in one call."""

    def run(work, beside, ours, theirs, count=1, note=""):
        for _ in range(1 if request.config.getoption("write_floors") else TRIES):
            (our_time, their_time), results = take_turns([ours, theirs], request.config.getoption("budget"))
            if their_time / our_time >= floors.get(work, 0):
                break
        times = f"{duration(our_time / count)} and {duration(their_time / count)}"
        report(work, beside, their_time / our_time, f"{times}; {note}" if note else times)
        return results

    return run


@pytest.fixture
def run_row(request, race):
    """Runs a `Race` under the name that `-k` finds it by."""

    def run(row):
        row.compare(*race(request.node.callspec.id, row.beside, row.ours, row.theirs, row.count))

    return run


def pytest_sessionfinish(session):
    if ROWS and (path := session.config.getoption("rows")):
        with path.open("w", encoding="utf-8", newline="") as file:
            if path.suffix == ".json":
                json.dump([row._asdict() for row in ROWS], file, indent=1, ensure_ascii=False)
            else:
                csv.writer(file).writerows([Row._fields, *ROWS])
    if session.config.getoption("write_floors"):
        levels = json.loads(FLOORS.read_text("utf-8"))
        reached = {row.work: float(f"{FLOOR_SHARE * row.ratio:.3g}") for row in ROWS}
        levels.setdefault(engine.instruction_set(), {}).update(reached)
        FLOORS.write_text(json.dumps(levels, indent=1, sort_keys=True, ensure_ascii=False) + "\n", "utf-8")


def pytest_terminal_summary(terminalreporter):
    def times(ratio):
        return "" if ratio is None else f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"

    def table(heading, lines):
        for cells in [heading, ["---"] * len(heading), *lines]:
            terminalreporter.line(f"| {' | '.join(cells)} |")

    if not ROWS:
        return
    summary = []
    for name, title in GROUPS.items():
        if not (rows := sorted((row for row in ROWS if row.group == name), key=lambda row: -row.ratio)):
            continue
        terminalreporter.section(title)
        lines = [(r.work, r.beside, times(r.ratio), times(r.floor), r.note) for r in rows]
        table(["Work", "Beside", "Ratio", "Floor", "Ours and theirs"], lines)
        if name != "other":  # Its ratios are of many kinds.
            median, worst = statistics.median(row.ratio for row in rows), rows[-1]
            summary.append((title, str(len(rows)), f"{worst.ratio:.3g}x", f"{median:.3g}x", worst.work))
    # OpenBLAS takes older kernels on a processor that it does not know, which would flatter our ratios.
    kernels = sorted({library["architecture"] for library in threadpool_info() if library.get("architecture")})
    terminalreporter.section(f"ratios on {engine.instruction_set()}, with BLAS for {', '.join(kernels) or 'any core'}")
    table(["Group", "Rows", "Worst", "Median", "The worst row"], summary)
