import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from wire import one_by_one, parse, thinkgear, thinkgear_raw

from fastbci.sources._serial.thinkgear import ThinkGearParser


def test_worked_examples():
    data = bytes.fromhex("AAAA048002FF9CE2 AAAA0602000435053D82 AAAA048002012C50")
    assert_allclose(parse(ThinkGearParser(), data), [[-21.97, 65.92]], atol=0.005)


def test_real_capture_is_read_to_the_packet(data):
    capture = (data / "serial" / "thinkgear_tgam_capture.bin").read_bytes()
    parser = ThinkGearParser(scale=1)
    samples = parse(parser, *(capture[at : at + 61] for at in range(0, len(capture), 61)))
    raw = re.findall(rb"\xaa\xaa\x04\x80\x02(..)", capture, re.DOTALL)
    assert_array_equal(samples[0], np.frombuffer(b"".join(raw), ">i2"))
    assert (samples.shape[1], parser.summaries, parser.lost) == (37091, 73, 0)


def test_every_value_survives_any_split():
    counts = np.arange(-2048, 2048)
    data = b"".join(map(thinkgear_raw, counts))
    assert_array_equal(parse(ThinkGearParser(1), *one_by_one(data))[0], counts)


def test_unknown_and_extended_records_and_surplus_sync_bytes_are_skipped():
    payload = b"\x55\x80\x02\x11\x11" + b"\x07\x80" + b"\x90\x04\x80\x02\x22\x22" + b"\x80\x02\x00\x07"
    assert parse(ThinkGearParser(1), b"\xaa" + thinkgear(payload), thinkgear(b"\x80\x09")).tolist() == [[7]]


@pytest.mark.parametrize("count", [5, -86, 170, 211, -300])  # Some put AA in the value or the checksum.
def test_a_damaged_packet_is_one_nan_and_never_a_wrong_value(count):
    packet = thinkgear_raw(count)
    missing = [packet[:at] + packet[at + 1 :] for at in range(8)]
    strays = [packet[:at] + bytes([byte]) + packet[at:] for at in range(8) for byte in range(256)]
    for damaged in missing + strays:
        (samples,) = parse(ThinkGearParser(1), thinkgear_raw(1) * 2 + damaged + thinkgear_raw(2) * 30)
        expected = [1, 1, count] + [2] * 30
        assert np.isnan(samples).sum() <= 1
        assert np.where(np.isnan(samples), expected, samples).tolist() == expected, damaged.hex()


def test_a_damaged_summary_is_no_lost_sample():
    summary = thinkgear(b"\x02\x00\x83\x18" + bytes(24))
    assert parse(ThinkGearParser(1), thinkgear_raw(1), summary[:-2], thinkgear_raw(2) * 3).size == 4


def test_contact_is_current_after_each_feed_and_each_loss_is_reported_once():
    lifts = []
    parser = ThinkGearParser(1, on_lifted=lambda: lifts.append(True))
    for fault, off_skin, n_lifts in [(0, False, 0), (200, True, 1), (200, True, 1), (26, False, 1), (200, True, 2)]:
        assert parser.feed(thinkgear([0x02, fault]) + thinkgear_raw(200)).tolist() == [[200]]
        assert (parser.off_skin, len(lifts)) == (off_skin, n_lifts)
