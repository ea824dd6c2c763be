"""Fuzz the text readers: a damaged file gives a recording or a FastBCIError, quickly and in little memory.

    python tools/fuzz/text.py --runs 200000 --seed 1

A file that fails is kept, and its path and options are printed.
"""

import argparse
import faulthandler
import random
import sys
import tempfile
import traceback
import tracemalloc
import warnings
from pathlib import Path

import fastbci as fb

MOST_BYTES = 150e6  # For any one file. None of them is over 1 MB.
MOST_SECONDS = 60

TOKENS = [
    *b", ; | \" ' # % ? - . e E 0 1 : ( ) [ ] { } = nan inf -inf 1e308 -1e308 1e-320 1e999 1e18".split(),
    *b"1,234 1.234,5 99999999999999999999 @data time label marker counter event event_duration C3".split(),
    *(b"\t", b" ", b"\n", b"\r", b"\n\n", b"\0", b"\x1a", b"\xff\xfe", b"\xef\xbb\xbf", b"\xb5", b"", b", "),
    *(b"\xc2\xb2", b"\xd9\xa3", b"\xe2\x80\xa8", b"\x0c", b"\x1c", b"\xc2\xa0", b"\xc2\x85"),
    *(b"12:00:00.5", b"0001-01-01T00:00:00+23:59", b"BAD_ACQ_SKIP", b"boundary", b"BAD_ACQ_SKIP padding", b"%STOP AT"),
    *(b"%Sample Rate = 99999 Hz\n", b"%Sample Rate = 0.01 Hz\n", b"%Number of channels = 9999\n"),
]
OPTIONS = [
    *[{}] * 3,
    *[{"sfreq": 250}] * 4,
    {"sfreq": 100_000},
    {"sfreq": 16, "label": -1},
    {"sfreq": 250, "orientation": "channels,times"},
    {"sfreq": 250, "orientation": "times,channels", "unit": "V"},
    {"sfreq": 250, "channels": [0]},
    {"channels": ["C3", "time", "label"]},
]


def samples(rng):
    """A clean file of each layout, of simulated values."""

    def table(top, row, n_rows=40):
        return (top + "".join(row(i) + "\n" for i in range(n_rows))).encode()

    def eeg(count, delimiter=",", decimal="."):
        return delimiter.join(f"{rng.gauss(0, 30):.2f}".replace(".", decimal) for _ in range(count))

    openbci = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250.0 Hz\n"
    emotiv = "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.F7,MarkerValueInt\n"
    arff = "@relation r\n@attribute C3 numeric\n@attribute 'C4' numeric\n@attribute class {a,b}\n@data\n"
    return [
        table("time,C3,C4,label\n", lambda i: f"{i / 250:.3f},{eeg(2)},{'ab'[i // 20]}"),
        table("Title;;\nindex;C3;C4\n-;µV;µV\n", lambda i: f"{i};{eeg(2, ';', ',')}"),
        table(openbci, lambda i: f"{i}, {eeg(8, ', ')}, 0.1, 0.2, 0.9, 12:00:00.{4 * i:03}"),
        table(openbci, lambda i: f"{i}, {eeg(8, ', ', ',')}, 0,1, 0,2, 0,9"),
        table("", lambda i: "\t".join([f"{(240 + i) % 256}", eeg(21, "\t"), f"{1.7e9 + i / 250:.6f}", "0"])),
        table(
            f"sampling rate:128,\n{emotiv}",
            lambda i: f"{1.7e9 + i / 128:.4f},{i},0,{eeg(2)},{'7' * (i == 9)}",
        ),
        table(arff, lambda i: f"{eeg(2)},{'ab'[i // 20]}"),
        table(
            "time (s at 250 Hz),C3 (uV),event,event_duration\n",
            lambda i: f"{i / 250},{eeg(1)}," + ("," if i % 4 else "a|b,0.1|0"),
        ),
        table(
            "TimeStamp,RAW_TP9,RAW_AF7,Battery,Elements\n",
            lambda i: f"2024-01-01 12:00:00.{4 * i:03}," + (f"{eeg(2)},60" if i % 9 else ",,,/Marker/1"),
        ),
        table(
            "Time:128Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration\n",
            lambda i: f"{i / 128},0,{eeg(2)}," + (",," if i % 9 else f"1:2,{i / 128}:{i / 128},0:0"),
        ),
        table("timestamps,TP9,AF7,AF8,TP10\n", lambda i: f"{1.7e9 + i / 256:.3f},{eeg(4)}" + ",0" * (i > 9)),
        table("ch1,ch2,EEG.Level,Side,Status\n", lambda i: f"{eeg(2)},{i // 9},{'LR'[i // 20]},{65280 + (i == 9)}"),
        table("%START AT\n", lambda i: f"{i:02X}" + "".join(f",{rng.getrandbits(24):06X}" for _ in range(8))),
        table("", lambda i: eeg(60, " "), 3),
        table("", lambda i: eeg(1)),
    ]


def mutate(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        at = rng.randrange(len(text) + 1) if rng.random() < 0.6 else rng.randrange(min(len(text), 120) + 1)
        end = at + rng.choice([0, 1, 2, 6, 50])
        token = rng.choice(TOKENS)
        lines = text.split(b"\n")
        match rng.randrange(9):
            case 0:
                text = text[:at] if rng.random() < 0.7 else text[at:]
            case 1:
                text = text[:at] + rng.randbytes(rng.randint(1, 4)) + text[end:]
            case 2:
                text = text[:at] + token * rng.choice([2, 30, 5000]) + text[at:]
            case 3:
                text = text.replace(rng.choice(TOKENS) or b"5", token[:4])
            case 4:
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
                text = b"\n".join(lines)
            case 5 | 6:  # Whole cells, in one row or in many.
                column, share = rng.randrange(6), rng.choice([0.03, 0.3, 1])
                delimiter = max(b",", b";", b"\t", key=text.count)
                rows = [line.split(delimiter) for line in lines]
                for row in rows:
                    if column < len(row) and rng.random() < share:
                        row[column] = token if rng.random() < 0.7 else rng.choice(TOKENS)
                text = b"\n".join(delimiter.join(row) for row in rows)
            case _:
                text = text[:at] + token + text[end:]
        text = text[:500_000]
    return text.decode("latin-1").encode("utf-16") if rng.random() < 0.03 else text


def outcome(path, options):
    """True if the file was read and False if it was refused. Any other end is a fault, and raises."""
    tracemalloc.reset_peak()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", fb.FastBCIWarning)
        try:
            recording = fb.read(path, **options)
        except fb.FastBCIError:
            recording = None
    peak = tracemalloc.get_traced_memory()[1]
    assert peak < MOST_BYTES, f"took {peak / 1e6:.0f} MB"
    return recording is not None


def cases(runs, seed, path):
    """Write each damaged file to `path` in turn, and yield the options to read it with."""
    rng = random.Random(seed)
    clean = samples(rng)
    for _ in range(runs):
        path.write_bytes(mutate(rng.choice(clean), rng))
        yield rng.choice(OPTIONS)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    path = Path(tempfile.mkdtemp(prefix="fuzz-text-")) / "case.csv"
    print(f"After a hang, the file is {path}")
    tracemalloc.start()
    n_read, faults = 0, set()
    for run, options in enumerate(cases(arguments.runs, arguments.seed, path)):
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True)
        try:
            n_read += outcome(path, options)
        except Exception as error:
            place = tuple(traceback.extract_tb(error.__traceback__)[-1][:2])
            if place not in faults:
                faults.add(place)
                print(path.rename(path.with_name(f"{run}.csv")), options)
                traceback.print_exc(limit=-3, file=sys.stdout)
    faulthandler.cancel_dump_traceback_later()
    print(f"{arguments.runs} files: {n_read} read, {len(faults)} kinds of fault")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
