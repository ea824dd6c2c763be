"""Stores small models of the current format, with their decisions, for every later release to open.

They are trained on simulated EEG. A model that is stored already is never made again: run this after adding
a recipe, an operation or a format version, and commit what is new.
"""

from pathlib import Path

import numpy as np

import fastbci as fb
from fastbci._ext import engine
from fastbci.recipes import recipe_names
from fastbci.sources.simulator import simulate_trials

FOLDER = Path(__file__).parents[2] / f"tests/stored_models/format-{engine.FORMAT_VERSION}"
SFREQ, CHANNELS = 128, ["C3", "Cz", "C4"]
SETTINGS = {"ssvep": {"frequencies": [10, 19]}, "tdca": {"frequencies": [10, 19]}}
MARKERS = np.r_[0:550:25, 720:1000:25]  # None of their epochs has the signal's long gap.

# Between them and the recipes, every kind of operation is used, except the plug-ins.
OTHER_CHAINS = {
    "lagged-sfa-rbf": [
        fb.SFA([0], lags=1),
        fb.Window(1),
        fb.Welch(0.5, bands=[(4, 13), (13, 30)], log=True),
        fb.Scale(),
        fb.SVM("rbf", 1),
    ],
    "car-stpca-evidence": [
        fb.Highpass(1),
        fb.CAR(),
        fb.Window(1, 0.25, 1, 0.02),
        fb.STPCA([0, 1]),
        fb.LDA(0.1),
        fb.Evidence(0.6),
    ],
    "picked-knn": [fb.Pick([2, 0]), fb.Window(1, 0.5), fb.LogVariance(), fb.KNN(3, "equal")],
    "cca-threshold": [fb.Window(1, 0.25), fb.CCA([10, 19], 2, 2), fb.Threshold(0.25)],
    "cca-harmonics": [fb.Window(1, 0.25), fb.CCA([10, 20])],
    "rest-evidence": [fb.Auto(0.5), fb.Evidence(0.6, idle="rest", false_per_minute=5)],
    "smooth-probability": [fb.Window(1, 0.25), fb.LogVariance(), fb.LDA(), fb.Probability(0.5)],
    "adaptive-tangent": [
        fb.FilterBank([(4, 13), (13, 30)]),
        fb.Window(1, 0.5),
        fb.Covariance(0.01),
        fb.TangentSpace(5),
        fb.LDA(),
    ],
}


def main() -> None:
    trials, labels = simulate_trials(5, 3, len(CHANNELS), SFREQ, n_tasks=3)
    FOLDER.mkdir(parents=True, exist_ok=True)
    if not (FOLDER / "signal.npy").exists():
        signal = np.hstack(list(trials[12:])).astype(np.float32)
        signal[:, 300:302] = signal[:, 700:720] = np.nan
        signal[0, 900:1000] *= 0.01
        np.save(FOLDER / "signal.npy", signal)
    chains = {name: fb.recipe(name, SFREQ, **SETTINGS.get(name, {})).stages for name in recipe_names()} | OTHER_CHAINS
    for name, stages in chains.items():
        if not (FOLDER / f"{name}.fbci").exists():
            decoder = fb.Decoder(stages, SFREQ, channels=CHANNELS).fit(trials[:9], labels[:9])
            decoder.save(FOLDER / f"{name}.fbci")
            markers = None if decoder.hop else MARKERS
            decisions = decoder.decode(np.load(FOLDER / "signal.npy"), markers=markers)
            expected = {
                "samples": decisions.samples,
                "labels": decisions.labels.astype(str),
                "scores": decisions.scores,
                "sound": decisions.sound,
            }
            expected |= {} if markers is None else {"markers": markers}
            np.savez_compressed(FOLDER / f"{name}.npz", **expected)
            print(f"Stored {name}")


if __name__ == "__main__":
    main()
