"""Prints the tables of docs/evoked.md, from the public recordings in the folder FASTBCI_DATA."""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import fastbci as fb
from fastbci.control import Speller

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from evoked_sets import N_ROWS, P300_SETS, exo, openvep

N_CODES = 14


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


def ssvep_with_threshold(runs):
    """Fitted on one run's rest. On the other: the shares of commands at rest and while looking, and of right ones."""
    resting, given = [], []
    for trained, tested in (runs, runs[::-1]):
        decoder = fb.recipe("ssvep", 256, frequencies=[13, 17, 21], threshold="auto").fit(at_rest(trained))
        resting += list(decoder.decode(at_rest(tested)).labels)
        decisions = decoder.decode(tested.data)
        for cue, label in zip(tested.markers, tested.labels, strict=True):
            own = (cue + 3 * 256 <= decisions.samples) & (decisions.samples <= cue + 5 * 256)
            given += [(found, label) for found in decisions.labels[own] if label]
    commands = [found == label for found, label in given if found is not None]
    return np.mean(np.not_equal(resting, None)), len(commands) / len(given), np.mean(commands)


def tdca(data, seconds):
    def recording(run):
        events = [(marker / 250, 0, f"{label:02}") for marker, label in zip(run.markers, run.labels, strict=True)]
        return fb.Recording(run.data, 250, list("ABCDEFGH"), events)

    runs, right = openvep(data), []
    for run in runs:
        decoder = fb.recipe("tdca", 250, frequencies=np.repeat(np.arange(8, 16), 4), stop=0.14 + seconds)
        decoder.fit([recording(other) for other in runs if other is not run], classes=[f"{k:02}" for k in range(32)])
        right += list(decoder.decode(recording(run)).labels.astype(int) == run.labels)
    return np.mean(right)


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
    for number, runs in enumerate(exo(folder), 1):
        print(f"| Person {number} |", " | ".join(f"{share:.1%}" for share in ssvep_with_threshold(runs)), "|")
