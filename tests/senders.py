"""Time stamps as other programs make them, each with the true numbers of the samples, and the chunks of XDF files."""

import struct

import numpy as np

MUSE_RATE, MUSE_PACKET = 256, 12


def arrivals(ready, stalls=(), speed=4.0):
    """When packets arrive over a link that stalls at each (start, seconds), and then sends `speed` times as fast."""
    arrived = np.array(ready, dtype=float)
    spacing = np.median(np.diff(ready)) / speed
    for start, seconds in stalls:
        first = np.searchsorted(ready, start)
        queue = start + seconds + spacing * np.arange(len(arrived) - first)
        arrived[first:] = np.maximum(arrived[first:], queue)
    return arrived


def _muse_packets(rng, seconds, lost, stalls, jitter, speed):
    packets = np.arange(seconds * MUSE_RATE // MUSE_PACKET)
    arrived = arrivals((packets + 1) * MUSE_PACKET / MUSE_RATE, stalls, speed)
    arrived = np.maximum.accumulate(arrived + rng.uniform(0, jitter, len(packets)))
    packets = np.delete(packets, list(lost))
    return packets, arrived[packets], (MUSE_PACKET * packets[:, None] + np.arange(MUSE_PACKET)).ravel()


def bluemuse(rng, seconds, lost=(), stalls=(), jitter=0.015, speed=4.0):
    """Each packet's samples are dated back from its arrival."""
    _, arrived, numbers = _muse_packets(rng, seconds, lost, stalls, jitter, speed)
    return 1.7e9 + (arrived[:, None] - np.arange(MUSE_PACKET, 0, -1) / MUSE_RATE).ravel(), numbers


def muse_lsl(rng, seconds, lost=(), stalls=(), jitter=0.015):
    """A line through the start, refitted to each arrival. Its index skips two packets too many at a loss."""
    packets, arrived, numbers = _muse_packets(rng, seconds, lost, stalls, jitter, 4.0)
    skipped = np.cumsum(np.diff(packets, prepend=-1) > 1) * 2
    stamps, period, weight = [], 1 / MUSE_RATE, 1e4
    for packet, time in zip(packets + skipped, arrived - arrived[0], strict=True):
        index = packet * MUSE_PACKET + np.arange(MUSE_PACKET)
        weight += index[-1] ** 2
        period += index[-1] * (time - index[-1] * period) / weight
        stamps.append(1.7e9 + period * index)
    return np.concatenate(stamps), numbers


def true_losses(numbers):
    missing = np.diff(numbers) - 1
    return [(int(row) + 1, int(missing[row])) for row in np.flatnonzero(missing)]


def assert_near(found, expected, rows, samples):
    assert len(found) == len(expected), (found, expected)
    for (row, missing), (true_row, truly_missing) in zip(found, expected, strict=True):
        assert abs(row - true_row) <= rows, (found, expected)
        assert abs(missing - truly_missing) <= samples, (found, expected)


def mixture(seed):
    """A minute at about 250 Hz with every fault: the stamps, the losses, and the burst and jitter in samples."""
    rng = np.random.default_rng(seed)
    rate = 250 * rng.uniform(0.995, 1.005)
    burst = int(rng.choice([1, 4, 12, 30, 120]))
    jitter = rng.choice([0, 0.002, 0.02])
    bursts = np.arange(15_000 // burst)
    moments = rng.permutation(np.arange(6, 57, 5)) + rng.uniform(0, 1, 11)

    stalls = [(start, rng.uniform(0.1, 1.0)) for start in moments[:3]]
    arrived = arrivals((bursts + 1) * burst / rate, stalls, speed=rng.choice([1.5, 4, 1000]))
    arrived = np.maximum.accumulate(arrived + rng.uniform(0, jitter, len(bursts)))
    stamps = np.repeat(arrived, burst)
    if rng.random() < 0.5:  # The sender dates a burst's samples back.
        stamps -= np.tile(np.arange(burst)[::-1], len(bursts)) / 250
    numbers = np.arange(len(stamps))
    if rng.random() < 0.5:  # creep, undone by steps
        stamps += rng.choice([-0.016, 0.016]) * (numbers % 90) / 90
        jitter += 0.016
    stamps[int(moments[3] * 250) :] -= rng.uniform(0.01, 0.2)  # The clock is set back.
    early = int(moments[4] * 250)
    stamps[early : early + 12] -= rng.uniform(0.01, 0.2)  # Some stamps step back, and the next do not.

    kept = np.ones(len(bursts), dtype=bool)
    for moment in moments[5 : 5 + rng.integers(0, 5)]:
        first = int(moment * 250 / burst)
        kept[first : first + -(-rng.integers(25, 400) // burst)] = False
    kept = np.repeat(kept, burst)
    return 1.7e9 + stamps[kept], true_losses(numbers[kept]), burst, jitter * 250


def _sized(content):
    return struct.pack("<BI", 4, len(content)) + content


def chunk(tag, stream, content):
    return _sized(struct.pack("<HI", tag, stream) + content)


def samples_chunk(stream, times, rows, claimed=None):
    """Each row is a list of texts, or an array of the stream's format."""
    content = [struct.pack("<BI", 4, claimed or len(rows))]
    for time, row in zip(times, rows, strict=True):
        values = b"".join(_sized(cell.encode()) for cell in row) if isinstance(row, list) else row.tobytes()
        content.append(struct.pack("<Bd", 8, time) + values)
    return chunk(3, stream, b"".join(content))


def xdf(*streams):
    return b"XDF:" + _sized(b"\x01\0<info><version>1.0</version></info>") + b"".join(streams)
