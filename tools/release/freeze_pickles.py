"""Stores pickles of what users keep, with the answers that they gave, and the recipes, for later releases to open.

A pickle names the module of each class in it, so moving one can break it. Run this at a release, with the
release's name as the argument, and commit the new folder. A folder that exists is never made again.
The signals are simulated.
"""

import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import fastbci as fb
from fastbci.estimators import DecoderClassifier, DecoderTransformer
from fastbci.recipes import recipe_names, recipe_text
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball
from fastbci.sources.simulator import simulate_trials

SETTINGS = {name: {"frequencies": [10, 19, 22]} for name in ("ssvep", "tdca")}
STORED = Path(__file__).parents[2] / "tests/stored_models"
SFREQ, CHANNELS = 128, ["C3", "Cz", "C4"]
SCORING = [fb.Bandpass(4, 30), fb.Window(1, 0.25), fb.LogVariance(), fb.Scale()]


def make_objects() -> dict[str, object]:
    trials, labels = simulate_trials(5, 3, len(CHANNELS), SFREQ, n_tasks=3)
    signal = np.load(STORED / "format-1/signal.npy")
    evidence = fb.Decoder([*SCORING, fb.LDA(), fb.Evidence(0.6, idle="rest")], SFREQ, channels=CHANNELS)
    evidence.fit(trials, labels)
    voting = DecoderClassifier([*SCORING, fb.SVM(C=1), fb.Vote(4)], SFREQ).fit(trials, labels)
    events = [fb.Event(3 * k, 3, label) for k, label in enumerate(labels[:6])]
    recording = fb.Recording(np.hstack(list(trials[:6, :2])), SFREQ, CHANNELS[:2], events)
    return {
        "fitted": evidence,
        "loaded": fb.load(STORED / "format-1/stpca.fbci"),
        "unfitted": {
            name: fb.recipe(name, SFREQ, channels=CHANNELS, **SETTINGS.get(name, {})) for name in recipe_names()
        },
        "classifier": voting,
        "transformer": DecoderTransformer("tangent", SFREQ).fit(trials, labels),
        "recording": fb.Recording(signal[:, 250:750], SFREQ, CHANNELS, [fb.Event(1, 0.5, "cue")]),
        "decisions": evidence.decode(signal),
        "decision": evidence.decode(signal)[3],
        "evaluation": fb.evaluate(fb.Decoder([*SCORING, fb.LDA()], SFREQ), recording, guard=0.5),
        "gsvd": fb.gsvd(np.eye(2), np.ones((3, 2))),
        "studies": make_studies(trials[:, :, :256], labels),
        "evoked": make_evoked(signal, trials),
    }


def make_studies(trials: np.ndarray, labels: np.ndarray) -> dict[str, object]:
    """Evaluations with each optional part of a `Result`."""
    trials, labels = trials[labels != "rest"], labels[labels != "rest"]
    noise = np.random.default_rng(0).normal(size=trials.shape)
    drifting = noise + np.where(labels == labels[0], 3, -3)[:, None, None] * np.linspace(0, 1, trials.shape[2])
    flashes = simulate_oddball(EvokedSimulator(len(CHANNELS), SFREQ), 90)
    with warnings.catch_warnings(action="ignore", category=fb.FastBCIWarning):
        return {
            "slow": fb.evaluate("auto", drifting, labels, sfreq=SFREQ, folds=2, settings={"slow": True, "window": 1}),
            "others": fb.evaluate("tangent", trials, labels, sfreq=SFREQ, folds=2, others=[(noise, labels)]),
            "flashes": fb.evaluate("p300", flashes, folds=2),
        }


def make_evoked(signal: np.ndarray, trials: np.ndarray) -> dict[str, object]:
    flashes = simulate_oddball(EvokedSimulator(len(CHANNELS), SFREQ), 90)
    p300 = fb.recipe("p300", SFREQ).fit(flashes, classes=["other", "target"])
    ssvep = fb.recipe("ssvep", SFREQ, threshold="auto", **SETTINGS["ssvep"]).fit([np.hstack(list(trials))])
    return {"p300": p300, "ssvep": ssvep, "epochs": p300.decode(signal, markers=[0, 100, 880])}


def answers(objects: dict) -> dict[str, np.ndarray]:
    """What each object gives, as plain arrays."""
    signal = np.load(STORED / "format-1/signal.npy")
    trials = [signal[:, :384], signal[:, 768:]]
    recording, decisions = objects["recording"], objects["decisions"]
    found = {
        "fitted": objects["fitted"].decode(signal).scores,
        "weights": np.array(objects["fitted"].learned[-2]["weights"]),
        "loaded": objects["loaded"].decode(signal).scores,
        "unfitted": np.array([len(decoder.stages) for decoder in objects["unfitted"].values()]),
        "classifier": objects["classifier"].predict_proba(trials),
        "transformer": objects["transformer"].transform(trials),
        "recording": recording.data,
        "notes": np.array(repr((recording.channels, recording.events, recording.gaps))),
        "decisions": np.c_[decisions.samples, decisions.scores],
        "labels": decisions.labels.astype(str),
        "decision": objects["decision"].scores,
        "evaluation": np.array(objects["evaluation"][0].window),
        "gsvd": objects["gsvd"].c,
    }
    for name, evaluation in objects.get("studies", {}).items():
        found[f"study of {name}"] = np.array([(*row.window, *row.decision) for row in evaluation.rows()])
    if evoked := objects.get("evoked"):
        found["p300"] = evoked["p300"].decode(signal, markers=[0, 100, 880]).scores
        found["ssvep"] = evoked["ssvep"].decode(signal).scores
        found["epochs"] = np.c_[evoked["epochs"].markers, evoked["epochs"].scores]
    return found


if __name__ == "__main__":
    folder = STORED / f"pickles-{sys.argv[1]}"
    objects = make_objects()
    folder.mkdir()
    for name, value in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    np.savez_compressed(folder / "answers.npz", **answers(objects))
    for name in recipe_names():
        (folder / f"{name}.toml").write_text(recipe_text(name), encoding="utf-8")
