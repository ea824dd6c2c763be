import numpy as np
import psutil
import pytest
from soak import CHAINS, HOUR, SFREQ, hours, trained


@pytest.mark.parametrize("name", CHAINS)
def test_a_day_of_signal_leaves_no_trace(name):
    decoder, memory = trained(name), []
    stream = decoder.stream()
    for x in hours(24):
        parts = [stream.push(chunk) for chunk in np.array_split(x, 360, axis=1)]
        assert all(np.isfinite(part.scores).all() for part in parts)
        memory.append(psutil.Process().memory_info().rss)
    assert (stream.samples, stream.restarts) == (24 * HOUR, 1)
    assert stream.gaps_bridged > 1000
    assert min(memory[-6:]) < max(memory[:6]) + 2e6

    # A fresh start on the stream's own grid of windows. Its filters need a few minutes to forget how they began.
    samples, labels = (np.concatenate([getattr(part, field) for part in parts]) for field in ("samples", "labels"))
    offset = (samples[0] - 23 * HOUR - decoder.span) % decoder.hop
    fresh, settled = decoder.decode(x[:, offset:]), -50 * 60 * SFREQ // decoder.hop
    np.testing.assert_array_equal(fresh.samples[settled:] + offset + 23 * HOUR, samples[settled:])
    # The signal check's ticks count from the start of each stream, so a fault's edge can differ by a window.
    assert all(None in pair for pair in zip(fresh.labels[settled:], labels[settled:], strict=True) if len({*pair}) > 1)
    assert np.mean(fresh.labels[settled:] == labels[settled:]) > 0.999
    np.testing.assert_allclose(
        fresh.scores[settled:], np.vstack([part.scores for part in parts])[settled:], rtol=1e-6, atol=1e-6
    )
