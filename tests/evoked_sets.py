"""The public P300 and SSVEP recordings, each as runs with their markers. The labels are those of their recorders."""

import functools
from typing import NamedTuple

import numpy as np

import fastbci as fb

LETTER_PAUSE_SECONDS = 2


class Flashes(NamedTuple):
    data: np.ndarray
    sfreq: float
    markers: np.ndarray
    targets: np.ndarray
    folds: np.ndarray  # the letter, or else the run
    codes: np.ndarray | None = None

    def recording(self, chosen):
        labels = np.where(self.targets[chosen], "target", "other")
        events = [(marker / self.sfreq, 0, label) for marker, label in zip(self.markers[chosen], labels, strict=True)]
        return fb.Recording(self.data, self.sfreq, [f"E{k}" for k in range(len(self.data))], events)


class Flicker(NamedTuple):
    data: np.ndarray
    markers: np.ndarray
    labels: np.ndarray


def _events(recording, labels):
    chosen = [event for event in recording.events if event.label in labels]
    samples = [round(event.onset * recording.sfreq) for event in chosen]
    return np.array(samples), np.array([event.label for event in chosen])


def _letters(markers, sfreq):
    return np.r_[0, np.cumsum(np.diff(markers) > LETTER_PAUSE_SECONDS * sfreq)]


def _unicorn(data):
    people = []
    for path in sorted((data / "p300_unicorn").glob("*.mat")):
        recording = fb.read(path)
        markers, labels = _events(recording, ("1", "-1", "target", "other"))
        targets = np.isin(labels, ("1", "target"))
        people.append([Flashes(recording.data, 250, markers, targets, _letters(markers, 250))])
    return people


def _bci2000(data):
    recording = fb.read(data / "p300_bci2000/bp2calib.dat")
    markers, labels = _events(recording, ("target", "other"))
    _, codes = _events(recording, [str(code) for code in range(1, 15)])
    return [[Flashes(recording.data, 256, markers, labels == "target", _letters(markers, 256), codes.astype(int))]]


def _openvibe(data):
    """Each flash, 32779, comes shortly after its code and its mark as a target or not."""
    recording = fb.read(data / "p300_openvibe/data_sample_8ch.gdf")
    markers, _ = _events(recording, ("32779",))

    def last_before(labels):
        samples, found = _events(recording, labels)
        return found[np.searchsorted(samples, markers, side="right") - 1].astype(int)

    targets, codes = last_before(("33285", "33286")) == 33285, last_before([str(33025 + k) for k in range(14)]) - 33024
    return [[Flashes(recording.data, 256, markers, targets, _letters(markers, 256), codes)]]


def _muse(data):
    runs = []
    for number, path in enumerate(sorted((data / "p300_muse").glob("*.csv"))):
        recording = fb.read(path, channels=["TP9", "AF7", "AF8", "TP10"])
        markers, labels = _events(recording, ("1", "2"))
        runs.append(Flashes(recording.data, 256, markers, labels == "2", np.full(len(markers), number)))
    return [runs]


# Each gives a list of runs for each person.
P300_SETS = {"p300_unicorn": _unicorn, "p300_bci2000": _bci2000, "p300_openvibe": _openvibe, "p300_muse": _muse}
N_ROWS = {"p300_bci2000": 6, "p300_openvibe": 7}  # The first codes light rows, and the rest of the 14 columns.

EXO_FREQUENCIES = {"2": 13, "3": 21, "4": 17, "1": 0}  # 0 is rest


def exo(data):
    """Each person's two runs. The labels are frequencies."""
    people = {}
    for path in sorted((data / "ssvep_exo").glob("*_raw.fif")):
        recording = fb.read(path)
        markers, labels = _events(recording, EXO_FREQUENCIES)
        run = Flicker(recording.data, markers, np.array([EXO_FREQUENCIES[label] for label in labels]))
        people.setdefault(path.stem.split("_")[0], []).append(run)
    return list(people.values())


def muse_flicker(data):
    """One person's three runs, with the occipital electrode. The labels are frequencies."""
    runs = []
    for path in sorted((data / "ssvep_muse").glob("*.csv")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        markers = np.flatnonzero(table[: -3 * 256, -1])
        runs.append(Flicker(table[:, 1:6].T, markers, np.where(table[markers, -1] == 1, 30, 20)))
    return runs


@functools.cache
def openvep(data):
    """The markers are a photosensor's rising edges. The labels are a shuffle that is seeded by the run's number."""
    runs = []
    for path in sorted((data / "ssvep_openvep32").glob("eeg_run-*.npy")):
        lit = np.load(path.with_name(path.name.replace("eeg", "aux")))[1] > 20
        labels = np.tile(np.arange(32), 2)
        np.random.RandomState(int(path.stem.split("-")[1])).shuffle(labels)
        runs.append(Flicker(np.load(path), np.flatnonzero(lit[1:] & ~lit[:-1]), labels))
    return runs
