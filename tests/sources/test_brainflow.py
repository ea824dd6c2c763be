"""The BrainFlow source, on BrainFlow's synthetic and playback boards. No other board is ever opened."""

import gc
import re
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from wire import PATIENT, import_brainflow, take, wait_until

import fastbci as fb
from fastbci.errors import FastBCIWarning, InputError, MissingExtraError, SourceError
from fastbci.files._tables.boards import BOARDS
from fastbci.sources import _brainflow as module
from fastbci.sources._base import numbered

MUSE = ("TP9", "AF7", "AF8", "TP10")


@pytest.fixture
def brainflow():
    return import_brainflow()


@pytest.fixture
def playback(brainflow, tmp_path):
    """Writes a board's file without the `removed` samples, and gives its spec and the signal with those as NaN."""

    def write(board, numbers, removed=(), stamps=None, invalid=()):
        description = brainflow.BoardShim.get_board_descr(brainflow.BoardIds[f"{board.upper()}_BOARD"])
        data = np.random.default_rng(0).integers(-500, 500, (description["num_rows"], len(numbers))).astype(float)
        data[description["package_num_channel"]] = numbers
        if board == "unicorn":
            data[8:11], data[16] = 0.5, ~np.isin(np.arange(len(numbers)), invalid)
        data[description["marker_channel"]] = 0
        # The board keeps the pace of the stamps, so these play fast.
        data[description["timestamp_channel"]] = 1.7e9 + (np.arange(len(numbers)) / 5000 if stamps is None else stamps)
        np.savetxt(tmp_path / "board.csv", np.delete(data, list(removed), axis=1).T, fmt="%.6f", delimiter="\t")
        signal = data[description["eeg_channels"]]
        signal[:, [*removed, *invalid]] = np.nan
        return f"brainflow:playback_file,master_board={board},file={tmp_path / 'board.csv'}", signal

    return write


@pytest.mark.parametrize("board", ["synthetic", "Synthetic_Board", "-1"])
def test_the_synthetic_board_is_found_by_name_or_id(brainflow, board):
    with fb.open_source(f"brainflow:{board}", **PATIENT) as source:
        signal = take(source, 20)
    assert (source.sfreq, source.channels) == (250, tuple(brainflow.BoardShim.get_eeg_names(-1)))
    assert (source.stats.samples, source.stats.lost) == (signal.shape[1], 0)
    assert 1 < np.abs(signal[0]).max() < 40  # a sine of 10 µV rms


GANGLION_2 = np.tile(np.r_[0, np.repeat(np.arange(101, 201), 2)], 3)
UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")


@pytest.mark.parametrize(
    ("board", "channels", "numbers", "removed"),
    [
        ("cyton", numbered(8), np.arange(600) % 256, np.r_[5, 250:260, 300:500]),
        ("cyton_daisy", numbered(16), np.arange(300) * 2 % 256, np.r_[5, 120:135]),
        ("ganglion", numbered(4), GANGLION_2, np.r_[11:13, 222:262]),
        ("ganglion_native", numbered(4), np.arange(600) // 2 % 100, np.r_[10:12, 196:204]),
        ("ganglion_native", numbered(4), 100 + np.arange(600) // 2 % 100, np.r_[10:12, 196:204]),
        ("muse_2", MUSE, (65_520 + np.arange(600) // 12) % 65_536, np.r_[24:36, 180:216]),
        ("unicorn", UNICORN, 1 + np.arange(900), np.r_[5, 100:700]),
    ],
)
def test_removed_packages_become_nan_in_their_places(playback, board, channels, numbers, removed):
    spec, expected = playback(board, numbers, removed)
    with fb.open_source(spec, **PATIENT) as source:
        assert_array_equal(take(source, len(numbers)), expected)
    assert (source.channels, source.stats.lost) == (channels, len(removed))


def test_stamps_add_whole_turns_to_a_jump_but_a_stall_loses_nothing(playback):
    stamps = np.arange(330) / 250
    stamps[320:] += 1.1
    spec, expected = playback("cyton", np.arange(330) % 256, range(10, 310), stamps)
    with fb.open_source(spec, **PATIENT) as source:
        assert_array_equal(take(source, 330), expected)


def test_a_daisy_sample_with_an_old_half_is_lost(playback):
    spec, expected = playback("cyton_daisy", [0, 2, 2, 6, 8])
    expected[:, 2] = np.nan
    with fb.open_source(spec, **PATIENT) as source:
        assert_array_equal(take(source, 5), expected)


@pytest.mark.parametrize(
    ("board", "numbers"),
    [("crown", [0, 5, 9, 200, 3]), ("unicorn", [900, 901, 1, 2, 3]), ("unicorn", 2**24 + np.array([0, 0, 2, 4, 4]))],
)
def test_a_counter_that_is_unknown_restarts_or_is_rounded_shows_no_loss(playback, board, numbers):
    spec, expected = playback(board, numbers)
    with fb.open_source(spec, scale=2, **PATIENT) as source:
        assert_array_equal(take(source, 5), 2 * expected)


@pytest.mark.parametrize(("board", "name"), [(board, name) for board in BOARDS for name in board.names])
def test_each_boards_rows_are_those_that_brainflow_describes(brainflow, board, name):
    description = brainflow.BoardShim.get_board_descr(brainflow.BoardIds[f"{name.upper()}_BOARD"])
    terms = [term.rstrip("?").partition("*") for term in board.layout.split()]
    words = np.array([word for word, _, count in terms for _ in range(int(count or 1))])
    assert len(words) == description["num_rows"]
    assert np.flatnonzero(np.isin(words, ["eeg", "raw"])).tolist() == description["eeg_channels"]
    assert words[description["package_num_channel"]] in ("counter", "count")
    assert words[description["timestamp_channel"]] == "unix"
    assert board.sfreq in (None, description["sampling_rate"])


@pytest.mark.parametrize(
    ("board", "numbers", "removed", "invalid"),
    [
        ("unicorn", 1 + np.arange(600), [], np.r_[100:175]),
        ("unicorn", 1 + np.arange(600), [7], np.r_[100:500]),
        ("cyton", np.arange(600) % 256, np.r_[5, 250:260], []),
        ("cyton_daisy", (np.arange(600) - (np.arange(600) == 40)) * 2 % 256, [9], [40]),
        ("ganglion", np.arange(600) // 2 % 100, np.r_[10:12], []),
        ("muse_2", np.arange(600) // 12, np.r_[24:36], []),
    ],
)
def test_a_board_and_its_file_lose_the_same_samples(playback, tmp_path, board, numbers, removed, invalid):
    spec, expected = playback(board, numbers, removed, invalid=invalid)
    with fb.open_source(spec, **PATIENT) as source:
        assert_array_equal(take(source, 600), expected)
    assert source.stats.lost == len(removed) + len(invalid)
    table = np.loadtxt(tmp_path / "board.csv")
    table[:, -2] = 1.7e9 + np.delete(np.arange(600), list(removed)) / source.sfreq
    np.savetxt(tmp_path / "board.csv", table, "%.6f", "\t")
    assert_array_equal(fb.read(tmp_path / "board.csv").data, expected)


@pytest.fixture
def board_giving(brainflow, monkeypatch):
    """Makes the synthetic board, which states 250 Hz, give 30 s of samples at another rate, in bursts and at once."""

    def patch(rate, lost_share=0.0):
        rng = np.random.default_rng(0)
        data = rng.normal(size=(32, round(30 * rate)))
        n = np.arange(data.shape[1])
        data[0], data[30] = n % 256, 1.7e9 + (n // 10 + 1) * 10 / rate + rng.uniform(0, 0.01, len(n))[n // 10]
        data = data[:, rng.random(len(n)) >= lost_share]
        chunks = iter(np.array_split(data, 30, axis=1))
        monkeypatch.setattr(brainflow.BoardShim, "get_board_data", lambda self: next(chunks))
        return round(25 * rate)

    return patch


@pytest.mark.parametrize("rate", [62.5, 125, 200, 262, 500, 1000])
def test_a_board_with_another_rate_is_stopped_unless_that_is_stated(board_giving, rate):
    n_times = board_giving(rate)
    with fb.open_source("brainflow:synthetic", reconnect=True, **PATIENT) as source:
        with pytest.raises(SourceError, match="should give 250 Hz") as refusal:
            take(source, n_times)
        assert float(re.search(r"about (\S+)", str(refusal.value))[1]) == pytest.approx(rate, rel=0.02)
        assert list(source) == []
    board_giving(rate)
    with fb.open_source(f"brainflow:synthetic,sfreq={rate}", **PATIENT) as source:
        take(source, n_times)
    assert source.sfreq == rate


@pytest.mark.parametrize(("rate", "lost_share"), [(251, 0), (250, 0.1)])
def test_drift_and_counted_losses_are_no_other_rate(board_giving, rate, lost_share):
    n_times = board_giving(rate, lost_share)
    with fb.open_source("brainflow:synthetic", **PATIENT) as source:
        assert np.isnan(take(source, n_times)[0]).mean() == pytest.approx(lost_share, abs=0.02)


@pytest.fixture
def calls(brainflow, monkeypatch):
    """What the synthetic board is told, in order."""
    told, start = [], brainflow.BoardShim.start_stream
    monkeypatch.setattr(brainflow.BoardShim, "config_board", lambda self, command: told.append(command))
    monkeypatch.setattr(brainflow.BoardShim, "start_stream", lambda *args: told.append("start") or start(*args))
    return told


@pytest.mark.parametrize(
    ("written", "given", "sent"),
    [
        (",config=~6,config=012,config=sampling_rate:500", {}, ["~6", "012", "sampling_rate:500"]),
        (",config=a", {"config": '{"a":1,"b":2}'}, ['{"a":1,"b":2}']),
        ("", {"config": ["x1060110X", "/2"]}, ["x1060110X", "/2"]),
    ],
)
def test_commands_reach_the_board_as_typed_before_it_streams(calls, written, given, sent):
    fb.open_source(f"brainflow:synthetic{written}", **given).close()
    assert calls == [*sent, "start"]


def test_a_knight_gets_its_commands_once_it_streams(calls, monkeypatch):
    monkeypatch.setattr(module, "_KNIGHT", "synthetic")
    monkeypatch.setattr(module, "sleep", lambda seconds: None)
    fb.open_source("brainflow:synthetic,config=chon_1_12").close()
    assert calls == ["start", "chon_1_12"]


def test_the_rate_is_the_one_that_the_commands_set(brainflow, monkeypatch):
    monkeypatch.setattr(brainflow.BoardShim, "get_board_sampling_rate", lambda self: 500)
    with fb.open_source("brainflow:synthetic,config=~5") as source:
        assert source.sfreq == 500


def test_a_refused_command_is_named_and_frees_the_board(brainflow, monkeypatch):
    def refuse(self, command):
        raise brainflow.BrainFlowError("unable to config board", 13)

    monkeypatch.setattr(brainflow.BoardShim, "config_board", refuse)
    with pytest.raises(SourceError, match="command 'p99'"):
        fb.open_source("brainflow:synthetic,config=p99")
    fb.open_source("brainflow:synthetic").close()


def test_silence_is_waited_out_asleep_and_then_an_error(playback):
    with fb.open_source(playback("cyton", range(5))[0], **PATIENT) as source:
        take(source, 5)
        source.timeout, began = 0.5, time.thread_time()
        with pytest.raises(SourceError, match=r"silent for 0.5 s.*ended"):
            take(source, 1)
        assert time.thread_time() - began < 0.15
        assert list(source) == []


def test_an_outage_is_lost_time_until_the_board_is_back(playback, tmp_path):
    spec, expected = playback("cyton", range(100, 105))
    with fb.open_source(spec, reconnect=True, **PATIENT) as source:
        take(source, 5)
        since, source.timeout = source.arrived, 0.2
        (tmp_path / "board.csv").rename(tmp_path / "away")
        with pytest.warns(FastBCIWarning, match="silent for 0.2 s. Waiting"):
            assert np.isnan(take(source, 60)).all()
        source.timeout = 60
        (tmp_path / "away").rename(tmp_path / "board.csv")
        while not source.stats.reconnects:
            chunk = take(source, 1)
        back = chunk[:, np.isfinite(chunk[0])]
        assert_array_equal(back, expected[:, : back.shape[1]])
        assert source.stats.samples - 5 == pytest.approx((source.arrived - since) * 250, abs=5)
        assert source.stats.lost == source.stats.samples - 5 - back.shape[1]


def test_a_slow_consumer_meets_an_overrun_and_keeps_its_time_line(brainflow, monkeypatch):
    monkeypatch.setattr(module, "_RING_SAMPLES", 50)
    with fb.open_source("brainflow:synthetic", **PATIENT) as source:
        take(source, 1)
        source.buffer, since = 0.04, source._last_stamp
        wait_until(lambda: source._board.get_board_data_count() == 50)
        time.sleep(0.2)
        with pytest.warns(FastBCIWarning, match="Overrun"):
            chunk = take(source, 1)
    assert np.isfinite(chunk[0]).sum() == 10
    assert np.isfinite(chunk[0, -10:]).all()
    assert 50 <= chunk.shape[1] <= 51 + (source._last_stamp - since) * 250


def test_closing_ends_the_wait_and_frees_the_board_for_the_next_source(playback):
    spec, expected = playback("cyton", range(5))
    first = fb.open_source(spec, **PATIENT)
    with pytest.raises(SourceError, match="open already"):
        fb.open_source(spec)
    gc.collect()
    take(first, 5)
    closer = threading.Timer(0.1, first.close)
    closer.start()
    assert list(first) == []
    closer.join()
    with fb.open_source(spec, **PATIENT) as second:
        del first, closer
        gc.collect()
        assert_array_equal(take(second, 5), expected)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("brainflow", "Name a board"),
        ("brainflow:syntetic", "Did you mean 'synthetic'"),
        ("brainflow:9999", "no board '9999'"),
        ("brainflow:synthetic,master_board=cyton", "only for playback_file"),
        ("brainflow:synthetic,ip_port=x", "ip_port .*whole number"),
        ("brainflow:playback_file,master_board=0,file=absent.csv", "no file 'absent.csv'"),
        (f"brainflow:playback_file,file={__file__}", "master_board=cyton"),
        (f"brainflow:playback_file,file={__file__},master_board=emotibit", "no EEG channels"),
    ],
    ids=range(8),
)
def test_a_bad_spec_names_its_remedy(brainflow, spec, message):
    with pytest.raises(InputError, match=message):
        fb.open_source(spec)


def test_without_brainflow_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(MissingExtraError, match=r"fastbci\[brainflow\]"):
        fb.open_source("brainflow:synthetic")
