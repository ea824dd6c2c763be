"""Prints the tables of docs/evoked.md, from the public recordings in the folder FASTBCI_DATA."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import fastbci as fb
from fastbci.control import Speller

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from evoked_sets import N_ROWS, P300_SETS, exo, muse_flicker, openvep

N_CODES = 14
NO_FLICKER = {
    "eegmmidb": ("*R04.edf", ["Oz", "O1", "O2", "POz", "PO3", "PO4", "PO7", "PO8"]),
    "eegmat": ("*_1.edf", ["O1", "O2"]),
}


def held_out_flashes(runs):
    """For each letter or run: its run, the indices of its flashes, and the decisions of a decoder that lacked it."""
    for fold in np.unique(np.concatenate([run.folds for run in runs])):
        trained = [run.recording(run.folds != fold) for run in runs if (run.folds != fold).any()]
        decoder = fb.recipe("p300", runs[0].sfreq).fit(trained, classes=["other", "target"])
        run = next(run for run in runs if fold in run.folds)
        own = np.flatnonzero(run.folds == fold)
        decisions = decoder.decode(run.data, markers=run.markers[own])
        yield run, own[decisions.codes], decisions


def p300(data, name):
    """The mean area under the curve; and for each letter whether it was right, and the repetitions that it took."""
    areas, letters = [], []
    for runs in P300_SETS[name](data):
        folds = list(held_out_flashes(runs))
        areas.append(np.mean([roc_auc_score(run.targets[own], found.scores[:, 1]) for run, own, found in folds]))
        if name in N_ROWS:
            letters += [spelled(run.codes[own], run.targets[own], found, N_ROWS[name]) for run, own, found in folds]
    return np.mean(areas), letters


def spelled(codes, targets, decisions, n_rows):
    cells = [(row, column) for row in range(1, n_rows + 1) for column in range(n_rows + 1, N_CODES + 1)]
    speller = Speller(cells)
    for count, (code, decision) in enumerate(zip(codes, decisions, strict=True), 1):
        if (cell := speller.add([cell for cell in cells if code in cell], decision)) is not None:
            return set(cell) == set(codes[targets]), count / N_CODES
    return False, np.inf


def ssvep(data, seconds):
    """The share of right windows, each from 2 s after its cue."""
    decoder, right = fb.Decoder([fb.Epoch(2, 2 + seconds), fb.CCA([13, 17, 21])], 256), []
    for run in (run for runs in exo(data) for run in runs):
        looking = run.labels > 0
        right += list(decoder.decode(run.data, markers=run.markers[looking]).labels == run.labels[looking])
    return np.mean(right)


def at_rest(run):
    cues = run.markers[run.labels == 0]
    return run.data[:, cues[0] : cues[-1] + 5 * 256]


def share_labelled(decoder, signals):
    return np.mean(np.concatenate([np.not_equal(decoder.decode(signal).labels, None) for signal in signals]))


def trial_answers(decoder, run, seconds):
    """For each trial of flicker: its frequency, and the decisions on the windows within `seconds` of its cue."""
    decisions = decoder.decode(run.data)
    for cue, label in zip(run.markers[run.labels > 0], run.labels[run.labels > 0], strict=True):
        own = (cue + decoder.span <= decisions.samples) & (decisions.samples <= cue + seconds * 256)
        yield label, decisions.labels[own], np.take(decoder.classes, decisions.scores[own].argmax(axis=1))


def shares(trials):
    """Of trials with a label, of those whose first label is right, and of windows whose best target is right."""
    firsts = [(label, next(filter(None, given), None)) for label, given, _ in trials]
    right = [label == first for label, first in firsts if first]
    return (
        len(right) / len(trials),
        np.mean(right),
        np.mean([own == label for label, _, best in trials for own in best]),
    )


def ssvep_commands(people, fitted):
    """Shares of windows labelled at rest, of trials answered and of those right. A fit takes the other run's rest."""
    resting, trials = [], []
    for other, run in (pair for runs in people for pair in (runs, runs[::-1])):
        decoder = fb.recipe("ssvep", 256, channels=list("ABCDEFGH"), frequencies=[13, 17, 21])
        if fitted:
            decoder.fit(at_rest(other))
        resting.append(share_labelled(decoder, [at_rest(run)]))
        trials += trial_answers(decoder, run, 5)
    return np.mean(resting), *shares(trials)[:2]


def with_targets(runs, frequencies, seconds):
    """The `shares` of an untrained decoder, some of whose targets nobody looks at."""
    decoder = fb.recipe("ssvep", 256, channels=list("ABCDEFGH")[: len(runs[0].data)], frequencies=frequencies)
    return shares([trial for run in runs for trial in trial_answers(decoder, run, seconds)])


def without_flicker(data, name, frequencies):
    """The share of labelled windows of an untrained decoder."""
    pattern, channels = NO_FLICKER[name]
    recordings = [fb.read(path, channels=channels) for path in sorted((data / name).glob(pattern))]
    return share_labelled(fb.recipe("ssvep", recordings[0].sfreq, frequencies=frequencies), recordings)


def tdca(data, seconds):
    def recording(run):
        events = [(marker / 250, 0, f"{label:02}") for marker, label in zip(run.markers, run.labels, strict=True)]
        return fb.Recording(run.data, 250, list("ABCDEFGH"), events)

    runs, right = openvep(data), []
    for run in runs:
        decoder = fb.recipe("tdca", 250, frequencies=np.repeat(np.arange(8, 16), 4), stop=0.14 + seconds)
        decoder.fit([recording(other) for other in runs if other is not run], classes=[f"{k:02}" for k in range(32)])
        right += list(decoder.decode(recording(run)).scores.argmax(axis=1) == run.labels)
    return np.mean(right)


def percentages(values):
    return " ".join(f"{value:.1%} |" for value in values)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.FastBCIWarning)
    folder = Path(os.environ["FASTBCI_DATA"])
    for name in P300_SETS:
        area, letters = p300(folder, name)
        print(f"| {name} | {area:.3f} |")
        if letters:
            right, repetitions = np.mean(letters, axis=0)
            print(f"| {name} | {right:.0%} of {len(letters)} letters, in {repetitions:.1f} repetitions |")
    print("| ssvep_exo, 1, 2 and 3 s |", *(f"{ssvep(folder, seconds):.1%}" for seconds in (1, 2, 3)), "|")
    print("| ssvep_openvep32, 0.3, 0.5 and 1 s |", *(f"{tdca(folder, each):.1%}" for each in (0.3, 0.5, 1)), "|")
    for fitted in (False, True):
        print(f"| ssvep_exo, {fitted=} |", percentages(ssvep_commands(exo(folder), fitted)))
    for frequencies in ([13, 17, 21], [7.5, 15], [8.57, 10, 12]):
        print(
            f"| No flicker, {frequencies} |",
            percentages(without_flicker(folder, name, frequencies) for name in NO_FLICKER),
        )
    for frequencies in ([20, 30], [10, 15, 20, 30]):
        print(f"| ssvep_muse, {frequencies} |", percentages(with_targets(muse_flicker(folder), frequencies, 3)))
    exo_runs = [run for runs in exo(folder) for run in runs]
    for frequencies in ([13, 17, 21], [6.5, 8.5, 10.5, 13, 17, 21], [13, 17, 21, 26, 34, 42]):
        print(f"| ssvep_exo, {frequencies} |", percentages(with_targets(exo_runs, frequencies, 5)))
