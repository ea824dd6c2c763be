import numpy as np
import pytest
import wire
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from wire import one_by_one, parse

from fastbci._ext.parsers import PacketParser
from fastbci.sources._serial.cyton import microvolts_per_count

FORMATS = [("cyton", 8), ("p2", 6), ("p3", 2), ("p3", 6), ("chords", 3), ("chords", 16)]
STUCK = [None, 0x0000A0, 0x00C0A0]


def stream(protocol, n_channels, n_times, stuck=None, first=0, seed=0):
    """Counts that wander about the middle of the range, so crossing zero often, and their packets."""
    noise = np.random.default_rng(seed).standard_normal((n_channels, n_times))
    counts = (noise * 900 if protocol == "cyton" else noise * 30 + 512).astype(int)
    if stuck is not None:
        counts[2] = stuck
    return counts, [getattr(wire, protocol)(first + k, column) for k, column in enumerate(counts.T)]


def assert_true_to(samples, counts, most_lost):
    """Every column is in its place, and is either right or NaN."""
    assert samples.shape == counts.shape
    kept = ~np.isnan(samples).all(axis=0)
    assert_array_equal(samples[:, kept], counts[:, kept])
    assert np.count_nonzero(~kept) <= most_lost


@pytest.mark.parametrize(
    ("protocol", "bits", "packet", "counts"),
    [
        (
            "cyton",
            10,
            "A0 2A 000000 000001 FFFFFF 7FFFFF 800000 00117A FFEE86 A0C0A0 0010 FFF0 1F40 C0",
            [0, 1, -1, 8388607, -8388608, 4474, -4474, -6242144],
        ),
        (
            "cyton",
            10,
            "A0 F3 FA8EC6 FA92F1 FA9A23 FA71A3 EA199B DF11A0 CC25B7 800000 000000000000 C0",
            [-356666, -355599, -353757, -364125, -1435237, -2158176, -3398217, -8388608],
        ),
        ("p2", 10, "A5 5A 02 07 0200 0000 03FF 00A5 025A 012C 0F", [512, 0, 1023, 165, 602, 300]),
        ("p3", 10, "18 0F 00 00 40 7F 25 71 5A 2C C2", [512, 0, 1023, 165, 602, 300]),
        ("chords", 14, "C7 7C 05 2000 0000 3FFF 0001 1F40 20D0 01", [8192, 0, 16383, 1, 8000, 8400]),
    ],
)
def test_worked_examples(protocol, bits, packet, counts):
    assert parse(PacketParser(protocol, len(counts), bits=bits), bytes.fromhex(packet)).T.tolist() == [counts]


def test_cyton_counts_become_microvolts():
    packet = wire.cyton(42, [0, 1, -1, 8388607, -8388608, 4474, -4474, -6242144])
    expected = [0, 0.0224, -0.0224, 187500, -187500.0224, 100.0017, -100.0017, -139522.8075]
    assert_allclose(parse(PacketParser("cyton", 8, microvolts_per_count(24)), packet)[:, 0], expected, atol=1e-4)


def test_real_modular_eeg_capture_is_read_to_the_packet(data):
    capture = (data / "serial" / "modeeg_p2_2_channel_test.arc").read_bytes()
    parser = PacketParser("p2", 6)
    samples = parse(parser, *(capture[at : at + 1000] for at in range(0, len(capture), 1000)))
    packets = np.frombuffer(capture, np.uint8, 84546 * 17, 255).reshape(-1, 17)
    assert_array_equal(samples, packets[:, 4:16].copy().view(">u2").T)
    assert (parser.lost, parser.skipped) == (0, 255)


@pytest.mark.parametrize(("protocol", "n_channels"), FORMATS)
def test_any_split_gives_the_same_samples_across_counter_wraps(protocol, n_channels):
    counts, packets = stream(protocol, n_channels, 600)
    data = b"".join(packets)
    cuts = np.sort(np.random.default_rng(1).integers(0, len(data), 300))
    for pieces in ([data], one_by_one(data), map(bytes, np.split(np.frombuffer(data, np.uint8), cuts))):
        assert_array_equal(parse(PacketParser(protocol, n_channels), *pieces), counts)


def test_an_ordinary_cyton_packet_is_delivered_with_its_last_byte():
    _, packets = stream("cyton", 8, 2100)
    parser = PacketParser("cyton", 8)
    parser.feed(b"".join(packets[:100]))
    assert np.mean([parser.feed(packet).shape[1] == 1 for packet in packets[100:]]) > 0.99


@pytest.mark.parametrize(
    ("protocol", "n_channels", "stuck"),
    [(*each, None) for each in FORMATS] + [("cyton", 8, stuck) for stuck in STUCK[1:]],
)
class TestFaults:
    def test_joining_at_any_byte(self, protocol, n_channels, stuck):
        for seed in range(20):
            counts, packets = stream(protocol, n_channels, 12, stuck, first=250 + seed, seed=seed)
            for at in range(1, len(packets[0])):
                samples = parse(PacketParser(protocol, n_channels), b"".join(packets)[at:])
                assert_array_equal(samples, counts[:, 1:])

    def test_lost_packets_become_nan_columns(self, protocol, n_channels, stuck):
        counts, packets = stream(protocol, n_channels, 400, stuck)
        lost = [20, 40, 42, 44, 60, 61, *range(100, 150), 255, 256]
        parser = PacketParser(protocol, n_channels)
        samples = parse(parser, *(packet for k, packet in enumerate(packets) if k not in lost))
        assert_true_to(samples, counts, len(lost))
        assert np.isnan(samples[:, lost]).all()
        assert parser.lost == np.isnan(samples[0]).sum()

    @pytest.mark.parametrize("first", [0, 224, 225, 226])
    def test_missing_bytes_anywhere(self, protocol, n_channels, stuck, first):
        counts, packets = stream(protocol, n_channels, 45, stuck, first)
        data, size = b"".join(packets), len(packets[0])
        for at in range(30 * size, 31 * size):
            for count in range(1, size):
                rest = data[at + count :]
                for pieces in (
                    [data[:at] + rest],
                    [data[:at], *one_by_one(rest[: 2 * size]), rest[2 * size :]],
                ):
                    assert_true_to(parse(PacketParser(protocol, n_channels), *pieces), counts, 4)

    def test_any_stray_byte_anywhere(self, protocol, n_channels, stuck):
        counts, packets = stream(protocol, n_channels, 45, stuck)
        data, size = b"".join(packets), len(packets[0])
        for at in range(30 * size, 31 * size):
            for stray in range(256):
                damaged = data[:at] + bytes([stray]) + data[at:]
                assert_true_to(parse(PacketParser(protocol, n_channels), damaged), counts, 3)

    def test_a_wrong_counter_invents_no_gap(self, protocol, n_channels, stuck):
        counts, packets = stream(protocol, n_channels, 45, stuck)
        for counter in range(64 if protocol == "p3" else 256):
            packets[30] = getattr(wire, protocol)(counter, counts[:, 30])
            assert_true_to(parse(PacketParser(protocol, n_channels), *packets), counts, 2)

    def test_a_repeated_packet_is_delivered_once(self, protocol, n_channels, stuck):
        counts, packets = stream(protocol, n_channels, 45, stuck)
        assert_true_to(parse(PacketParser(protocol, n_channels), *packets[:31], *packets[30:]), counts, 1)


@pytest.mark.parametrize("at", range(1, 24))
def test_a_stray_byte_that_moves_a_stop_byte_into_place_is_caught_before_more_bytes_come(at):
    counts, packets = stream("cyton", 8, 45)
    packet = wire.cyton(30, counts[:, 30], aux=bytes.fromhex("0010FFF01FC0"))
    packets[30:31] = one_by_one(packet[:at] + b"\x55" + packet[at:])
    assert_true_to(parse(PacketParser("cyton", 8), *packets), counts, 1)


def test_a_reply_between_packets_costs_no_sample():
    counts, packets = stream("cyton", 8, 45)
    packets.insert(30, b"Failure: Communications timeout - Device failed to poll Host$$$")
    for pieces in (packets, [b"".join(packets)]):
        assert_array_equal(parse(PacketParser("cyton", 8), *pieces), counts)


def test_every_stop_byte_is_accepted():
    counts, _ = stream("cyton", 8, 70)
    packets = [wire.cyton(k, column, 0xC0 + k % 7, b"\xa0\xc0$$$\xa0") for k, column in enumerate(counts.T)]
    assert_array_equal(parse(PacketParser("cyton", 8), *packets), counts)


def test_a_last_packet_with_the_radios_start_byte_is_not_a_sample():
    counts, packets = stream("cyton", 8, 45)
    assert_array_equal(parse(PacketParser("cyton", 8), *packets[:-1], b"A" + packets[-1][1:]), counts[:, :-1])


@pytest.mark.parametrize("lost", [[], [40], [41], [41, 42], [40, 41], [255, 256], list(range(41, 143))])
def test_daisy_joins_each_even_packet_only_with_the_odd_one_after_it(lost):
    counts, packets = stream("cyton", 8, 600)
    expected = np.vstack([counts[:, 1::2], counts[:, 0::2]]).astype(float)
    expected[:, [k // 2 for k in lost]] = np.nan
    samples = parse(PacketParser("cyton", 16), *(packet for k, packet in enumerate(packets) if k not in lost))
    assert_array_equal(samples, expected[:, 1:])


def test_daisy_halves_from_either_side_of_a_long_silence_are_not_joined():
    _, packets = stream("cyton", 8, 320)
    parser = PacketParser("cyton", 16)
    parse(parser, *packets[:41])
    parser.forget()
    assert np.isnan(parse(parser, *packets[41 + 256 :])[0]).tolist()[:2] == [True, False]


@pytest.mark.parametrize(("protocol", "n_channels"), FORMATS)
def test_noise_gives_no_sample(protocol, n_channels):
    assert parse(PacketParser(protocol, n_channels), np.random.default_rng(0).bytes(1 << 20)).size == 0


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from([*FORMATS, ("cyton", 16)]),
    st.lists(st.lists(st.sampled_from(b"\xa0\xc0\x00\x01\x02\xa5\x5a\xc7\x7c\x80"), max_size=200).map(bytes)),
)
def test_a_parser_recovers_from_any_bytes(form, pieces):
    parser = PacketParser(*form)
    for piece in pieces:
        assert len(parser.feed(piece)) == form[1]
    counts, packets = stream(form[0], 8 if form[0] == "cyton" else form[1], 40)
    assert_array_equal(parse(parser, *packets)[: len(counts), -1], counts[:, -1])


@pytest.mark.parametrize(("protocol", "n_channels"), [("cyton", 9), ("p3", 3), ("chords", 17), ("p4", 6)])
def test_an_impossible_format_is_refused(protocol, n_channels):
    with pytest.raises(ValueError, match="no protocol"):
        PacketParser(protocol, n_channels)


@pytest.mark.parametrize("value", [4100, 65535])
def test_one_input_over_its_range_loses_none_of_the_others(value):
    counts = [[2000 + k, value if 5 <= k < 30 else 4000, 1500 - k] for k in range(40)]
    data = b"".join(wire.chords(k, sample) for k, sample in enumerate(counts))
    assert parse(PacketParser("chords", 3, bits=12), data).T.tolist() == counts
