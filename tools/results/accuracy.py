"""Prints the tables of docs/decoders.md: `python tools/results/accuracy.py [auto] [adaptation] [evidence]`.

It needs the public recordings in FASTBCI_DATA, and takes a few minutes.
"""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal, stats
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fastbci as fb
from fastbci.sources.simulator import simulate_trials

DATA = Path(os.environ.get("FASTBCI_DATA") or sys.exit("Set FASTBCI_DATA to the folder of public recordings."))
INTERVAL = (0.5, 4.0)
PEOPLE = range(1, 11)

Labelled = tuple[Any, Any]  # trials and their labels
Split = tuple[Labelled, Labelled]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row), "|", flush=True)
    print()


def mean_and_interval(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {stats.sem(values) * stats.t.ppf(0.975, len(values) - 1):.3f}"


def motor_runs(person: int, runs: Sequence[int] = (4, 8, 12)) -> list[fb.Recording]:
    return [fb.read(DATA / f"eegmmidb/S{person:03}R{run:02}.edf") for run in runs]


def spans(recording: fb.Recording, classes: Sequence[str] = ("T1", "T2")) -> list[tuple[int, int, str]]:
    start, length = INTERVAL[0], round((INTERVAL[1] - INTERVAL[0]) * recording.sfreq)
    onsets = [(round((e.onset + start) * recording.sfreq), e.label) for e in recording.events if e.label in classes]
    return [(onset, onset + length, label) for onset, label in onsets]


def cut(recordings: Iterable[fb.Recording], classes: Sequence[str] = ("T1", "T2")) -> Labelled:
    pairs = [(r.data[:, start:stop], label) for r in recordings for start, stop, label in spans(r, classes)]
    return np.array([trial for trial, _ in pairs]), np.array([label for _, label in pairs])


def leave_one_run_out(runs: list[fb.Recording]) -> list[Split]:
    return [(cut(run for run in runs if run is not held), cut([held])) for held in runs]


def graz() -> Split:
    arrays = np.load(DATA / "bci2_iii/bci2_iii_576.npz")
    return (arrays["x_train"], arrays["y_train"].ravel()), (arrays["x_test"], arrays["y_test"].ravel())


def arithmetic(person: int) -> Split:
    names, labels = ["C3", "C4", "P3", "P4", "O1", "O2"], ["rest", "arithmetic"]
    x = np.array([fb.read(DATA / f"eegmat/Subject0{person}_{k}.edf", names).data[:, :30_000:2] for k in (1, 2)])
    return (x[:, :, :7500], labels), (x[:, :, 7500:], labels)


def muse() -> list[Split]:
    states = ["concentrating", "neutral", "relaxed"]
    days = [([fb.read(DATA / f"muse_mental_state/subjectb-{s}-{k}.csv").data for s in states], states) for k in (1, 2)]
    return [(days[0], days[1]), (days[1], days[0])]


def per_trial(decoder: fb.Decoder, splits: Sequence[Split]) -> float:
    """Each trial goes to the class with the highest sum of scores."""
    right = []
    for train, test in splits:
        classes = decoder.fit(*train).classes
        right += [classes[decoder.decode(x).scores.sum(axis=0).argmax()] == y for x, y in zip(*test, strict=True)]
    return float(np.mean(right))


def best_classes(decoder: fb.Decoder, x: Any) -> Any:
    """Of every window, as the peers give them. The signal check would withhold a few."""
    return np.take(decoder.classes, decoder.decode(x).scores.argmax(axis=1))


def per_window(decoder: fb.Decoder, splits: Sequence[Split]) -> float:
    right = []
    for train, test in splits:
        decoder.fit(*train)
        right += [np.mean(best_classes(decoder, x) == y) for x, y in zip(*test, strict=True)]
    return float(np.mean(right))


def pyriemann_accuracy(splits: Sequence[Split]) -> float:
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    return float(np.mean(np.hstack([pipeline.fit(*train).predict(test[0]) == test[1] for train, test in splits])))


def band_passed(recording: fb.Recording) -> fb.Recording:
    sos = signal.butter(4, (8, 30), "bandpass", fs=recording.sfreq, output="sos")
    return fb.Recording(signal.sosfilt(sos, recording.data), recording.sfreq, recording.channels, recording.events)


def auto() -> None:
    rows = []
    for person in PEOPLE:
        runs = motor_runs(person)
        splits, peer = leave_one_run_out(runs), pyriemann_accuracy(leave_one_run_out(list(map(band_passed, runs))))
        decoder, live = fb.recipe("auto", 160), 0.0
        for held in runs:
            decoder.fit([run for run in runs if run is not held], classes=["T1", "T2"], interval=INTERVAL)
            live += streamed_accuracy(decoder, held, spans(held)) / len(runs)
        rows.append([person, peer, live, per_trial(decoder, splits)])
    columns = np.array([row[1:] for row in rows]).T
    rows.append(["Mean", *map(mean_and_interval, columns)])
    rows.append(["Gain", "", *map(mean_and_interval, columns[1:] - columns[0])])
    table(["Person", "pyRiemann", "`auto`", "`auto` on cut trials"], rows)

    gdf = fb.read(DATA / "formats/gdf/biosig_sample.gdf")
    x, y = cut([gdf], ("769", "770"))
    halves = [(x[:20], y[:20]), (x[20:], y[20:])]
    sets = [
        ("`bci2_iii`, per trial", 128, [graz()], per_trial),
        *((f"`eegmat` {person}, per window", 250, [arithmetic(person)], per_window) for person in range(4)),
        ("`eegmmidb` 1, fists against feet, per trial", 160, leave_one_run_out(motor_runs(1, (6, 10, 14))), per_trial),
        (
            "BioSig's GDF sample, half against half, per trial",
            256,
            [(halves[0], halves[1]), (halves[1], halves[0])],
            per_trial,
        ),
        ("Muse, three states, recording against recording, per window", 256, muse(), per_window),
    ]
    rows = []
    for name, sfreq, splits, measure in sets:
        few = [fb.Pick([8, 10, 12, 48, 50, 52])] if len(splits[0][0][0][0]) == 64 else []  # C3 Cz C4 P3 Pz P4
        decoders = [fb.Decoder(few + list(fb.recipe("stpca", sfreq).stages[:-1]), sfreq)]
        rows.append(
            [name, *(measure(d, splits) for d in [*decoders, fb.recipe("tangent", sfreq), fb.recipe("auto", sfreq)])]
        )
    rows.insert(5, ["`eegmat`, mean", *map(mean_and_interval, np.array([row[1:] for row in rows[1:5]]).T)])
    table(["Data", "`stpca` without its vote", "`tangent`", "`auto`"], rows)


def streamed_accuracy(decoder: fb.Decoder, x: Any, trials: Sequence[tuple[int, int, str]]) -> float:
    """One stream over the whole signal. Each trial goes by the summed scores of the windows inside it."""
    decisions, right = decoder.decode(x), []
    for start, stop, label in trials:
        inside = (decisions.samples - decoder.span >= start) & (decisions.samples <= stop)
        if inside.any():
            right.append(decoder.classes[decisions.scores[inside].sum(axis=0).argmax()] == label)
    return float(np.mean(right))


def adaptation() -> None:
    constants = (None, 120, 30)
    motor = np.zeros((len(constants), len(PEOPLE)))
    for j, person in enumerate(PEOPLE):
        runs = motor_runs(person)
        for i, seconds in enumerate(constants):
            for known in runs:
                decoder = fb.recipe("tangent", 160, adapt=seconds).fit(known, classes=["T1", "T2"], interval=INTERVAL)
                motor[i, j] += sum(streamed_accuracy(decoder, run, spans(run)) for run in runs if run is not known) / 6
    rows: list[list[object]] = [[f"`eegmmidb` {person}", *motor[:, j]] for j, person in enumerate(PEOPLE)]
    rows += [["Mean", *map(mean_and_interval, motor)], ["Gain", "", *map(mean_and_interval, motor[1:] - motor[0])]]

    block, mixed, apart = 5 * 256, [], []
    for seconds in constants:
        decoder, accuracies = fb.recipe("tangent", 256, adapt=seconds), []
        for train, (signals, states) in muse():
            starts = range(0, min(x.shape[1] for x in signals) - block + 1, block)
            parts = [x[:, start : start + block] for start in starts for x in signals]
            trials = [(k * block, (k + 1) * block, states[k % 3]) for k in range(len(parts))]
            accuracies.append(streamed_accuracy(decoder.fit(*train), np.hstack(parts), trials))
        mixed.append(float(np.mean(accuracies)))
        apart.append(per_window(decoder, muse()))
    rows += [["Muse, states spliced in turns of 5 s", *mixed], ["Muse, one state a stream, per window", *apart]]
    table(["Data", "Fixed", "`adapt = 120`", "`adapt = 30`"], rows)


def attempts(test: Labelled, sfreq: float, seconds: float) -> Iterator[tuple[Any, Any]]:
    """Stretches of `seconds`, from each trial's start and every two seconds after it."""
    length = round(seconds * sfreq)
    for x, label in zip(*test, strict=True):
        yield from (
            (x[:, start : start + length], label) for start in range(0, x.shape[1] - length + 1, round(2 * sfreq))
        )


def evidence_rows(name: str, sfreq: float, splits: Sequence[Split], seconds: float) -> list[list[object]]:
    chain, sure = fb.recipe("stpca", sfreq).stages[:-1], fb.Evidence()
    firsts, singles = [], []
    for train, test in splits:
        plain, decoder = fb.Decoder(chain, sfreq).fit(*train), fb.Decoder([*chain, sure], sfreq).fit(*train)
        for x, label in attempts(test, sfreq, seconds):
            first = next((d for d in decoder.decode(x) if d.label is not None), None)
            firsts.append((first.label == label, first.sample / sfreq) if first else (np.nan, np.nan))
            singles.append((plain.decode(x).scores.argmax(axis=1), plain.classes.index(label)))

    def voted(length: int) -> float:
        return float(np.mean([np.bincount(labels[:length]).argmax() == true for labels, true in singles]))

    right, times = np.array(firsts, dtype=float).T
    lengths = range(1, len(singles[0][0]) + 1)
    length = next((n for n in lengths if voted(n) >= np.nanmean(right)), max(lengths, key=voted))
    vote_seconds = (plain.span + (length - 1) * plain.hop) / sfreq
    return [
        [name, "`Evidence()`", f"{np.isfinite(right).mean():.0%}", np.nanmean(right), f"{np.nanmean(times):.2f} s"],
        ["", f"`Vote({length})`", "100%", voted(length), f"{vote_seconds:.2f} s"],
    ]


def evidence() -> None:
    people = [simulate_trials(20, 10, seed=seed) for seed in range(3)]
    simulated = [((x[:50], y[:50]), (x[50:], y[50:])) for x, y in people]
    rows = [
        *evidence_rows("`bci2_iii`, within 4.5 s", 128, [graz()], 4.5),
        *evidence_rows("Simulated, five tasks, within 10 s", 250, simulated, 10),
    ]
    table(["Data", "Ending", "Decided", "Accuracy", "Mean time to decide"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.FastBCIWarning)
    for study in (auto, adaptation, evidence):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
