"""What a host's own frame loop meets: the cost of asking, and how true its markers are."""

import timeit

import pytest
from frame_loop import timing_errors

import fastbci as fb

POLL_LIMIT_S, SPREAD_LIMIT_S = 20e-6, 3e-3

pytestmark = pytest.mark.filterwarnings("ignore:Samples from .* come in bursts")


def test_an_empty_poll(report):
    with fb.open_source("sim") as source:
        live = fb.Decoder([fb.Window(60), fb.LogVariance()], source.sfreq).listen(source)
        assert live.poll(0.1) == []
        seconds = sorted(timeit.repeat(live.poll, number=1000, repeat=21))[10] / 1000
    report("An empty `poll`", "a limit of 20 µs", POLL_LIMIT_S / seconds, f"{seconds * 1e6:.2f} µs")


@pytest.mark.parametrize("burst", [0, 0.016, 0.1])
def test_the_spread_of_markers(report, burst):
    markers, stamps = timing_errors(600, burst)
    packets = f"in bursts of {burst * 1e3:g} ms" if burst else "one by one"
    report(
        f"Spread of markers from a 60 Hz loop, with Cyton packets {packets}",
        "a limit of 3 ms",
        SPREAD_LIMIT_S / markers.std(),
        f"{markers.std() * 1e3:.2f} ms, with a bias of {markers.mean() * 1e3:+.2f} ms; "
        f"stamps {stamps.std() * 1e3:.2f} and {stamps.mean() * 1e3:+.2f} ms",
    )
