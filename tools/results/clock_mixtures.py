"""How often the clock model gets a file's time line right, over many seeded mixtures of faults.

    python tools/results/clock_mixtures.py [number of seeds]

Each mixture is a minute of bursts, creep, steps back, drift, stalls and true losses, as `tests/senders.py` makes it.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from fastbci.errors import InputError
from fastbci.files._columns.contents import Column, Options, Role, Samples
from fastbci.files._columns.loaded_columns import Loaded
from fastbci.files._columns.rate import rate_and_pauses

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from senders import assert_near, mixture


def outcome(seed: int, stated: float | None, counted: bool) -> str:
    stamps, expected, burst, jitter = mixture(seed)
    numbers = np.arange(len(stamps), dtype=float)
    for row, missing in expected:
        numbers[row:] += missing
    samples = Samples(np.array([stamps, numbers % 256]), stated)
    columns = [Column("time", Role.TIME), Column("counter", Role.COUNTER if counted else Role.OTHER)]
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            sfreq = rate_and_pauses("mixture", Loaded(columns, [0, 1], set(), samples), Options())
            assert sfreq == 250
            assert_near(samples.pauses, expected, rows=0, samples=0 if counted else 2 + jitter + burst / 50)
        except InputError:
            return "refused"
        except AssertionError:
            return "wrong, with a warning" if warned else "wrong"
    return "right, with a warning" if warned else "right"


def main() -> None:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
    for stated in (250, None):
        for counted in (False, True):
            outcomes = Counter(outcome(seed, stated, counted) for seed in seeds)
            print(f"rate {stated or 'unstated'}, {'a' if counted else 'no'} counter: {dict(outcomes)}")


if __name__ == "__main__":
    main()
