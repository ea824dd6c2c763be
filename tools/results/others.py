"""Prints the tables of docs/calibration.md: `python tools/results/others.py [motor] [misleading] [peers] [elsewhere]`.

It needs the public recordings in FASTBCI_DATA, and takes several minutes.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from accuracy import (
    INTERVAL,
    PEOPLE,
    arithmetic,
    band_passed,
    best_classes,
    cut,
    leave_one_run_out,
    mean_and_interval,
    motor_runs,
    muse,
    pyriemann_accuracy,
    spans,
    streamed_accuracy,
    table,
)
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import tangent_space
from pyriemann.transfer import MDWM, TLCenter, TLClassifier, TLRotate, TLScale, encode_domains
from sklearn.linear_model import LogisticRegression

import fastbci as fb

CLASSES = ["T1", "T2"]
SFREQ = 160
MOTOR_CHANNELS = ("FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
RECIPES = ("auto", "tangent")

Relabel = Callable[[Sequence[str], np.random.Generator], Sequence[str]]


@cache
def runs_of(person: int, channels: tuple[str, ...] | None = None) -> list[fb.Recording]:
    return [run.pick(channels) for run in runs_of(person)] if channels else motor_runs(person)


def shuffled(labels: Sequence[str], rng: np.random.Generator) -> list[str]:
    cues = iter(rng.permutation([label for label in labels if label in CLASSES]))
    return [next(cues) if label in CLASSES else label for label in labels]


def another_task(labels: Sequence[str], rng: np.random.Generator) -> list[str]:
    """Rest against imagery of either hand, under the names of left and right."""
    return ["T1" if label == "T0" else "T2" for label in labels]


def swapped(labels: Sequence[str], rng: np.random.Generator) -> list[str]:
    return [{"T1": "T2", "T2": "T1"}.get(label, label) for label in labels]


def as_other(person: int, channels: tuple[str, ...] | None, relabel: Relabel | None) -> list[fb.Recording]:
    rng, runs = np.random.default_rng(person), []
    for run in runs_of(person, channels):
        labels = [event.label for event in run.events]
        pairs = zip(run.events, relabel(labels, rng) if relabel else labels, strict=True)
        runs.append(replace(run, events=tuple(event._replace(label=label) for event, label in pairs)))
    return runs


@cache
def accuracies(recipe: str, form: str, channels: tuple[str, ...] | None = None, relabel: Relabel | None = None) -> Any:
    """For each person, with one run left out and streamed whole. `form` is "own", "both" or "no labels"."""
    everybody = {} if form == "own" else {person: as_other(person, channels, relabel) for person in PEOPLE}
    found = []
    for person in PEOPLE:
        runs, others = runs_of(person, channels), [other for name, other in everybody.items() if name != person]
        scores = []
        for k, held in enumerate(runs):
            own: Any = [run for run in runs if run is not held]
            if form == "no labels":  # the first minute of another run
                own = fb.Recording(runs[k - 1].data[:, : 60 * SFREQ], SFREQ, held.channels)
            decoder = fb.recipe(recipe, SFREQ)
            decoder.fit(own, classes=CLASSES, interval=INTERVAL, others=others)
            scores.append(streamed_accuracy(decoder, held, spans(held)))
        found.append(np.mean(scores))
    return np.array(found)


def by_person(columns: dict[str, Any]) -> None:
    """With each column's gain over the first."""
    values = np.array(list(columns.values()))
    rows: list[list[object]] = [[person, *own] for person, own in zip(PEOPLE, values.T, strict=True)]
    rows += [["Mean", *map(mean_and_interval, values)], ["Gain", "", *map(mean_and_interval, values[1:] - values[0])]]
    table(["Person", *columns], rows)


def motor() -> None:
    own = np.array([pyriemann_accuracy(leave_one_run_out(list(map(band_passed, runs_of(p))))) for p in PEOPLE])
    columns = {"pyRiemann, own": own, "pyRiemann, transfer": max(transfer_peers().values(), key=np.mean)}
    columns |= {f"`{recipe}`, {form}": accuracies(recipe, form) for recipe in RECIPES for form in ("both", "no labels")}
    by_person(columns)
    print(
        "auto over pyRiemann's transfer:", mean_and_interval(columns["`auto`, both"] - columns["pyRiemann, transfer"])
    )
    few = {form: mean_and_interval(accuracies("auto", form, MOTOR_CHANNELS)) for form in ("own", "both", "no labels")}
    print("auto on nine motor channels:", few, end="\n\n", flush=True)


def misleading() -> None:
    kinds = {"True labels": None, "Shuffled labels": shuffled, "Another task": another_task, "Labels swapped": swapped}
    rows: list[list[object]] = [["None", *(mean_and_interval(accuracies(recipe, "own")) for recipe in RECIPES)]]
    for name, relabel in kinds.items():
        given = () if relabel is None else (None, relabel)
        gains = [accuracies(recipe, "both", *given) - accuracies(recipe, "own") for recipe in RECIPES]
        rows.append([f"{name}, gain", *map(mean_and_interval, gains)])
    table(["Others", *(f"`{recipe}`" for recipe in RECIPES)], rows)


def centred(name: str, runs: Sequence[Any]) -> tuple[Any, Any, Any]:
    """pyRiemann's centring as fitted on these runs' covariances, what it makes of them, and their labels."""
    matrices, labels = map(np.concatenate, zip(*runs, strict=True))
    labels = encode_domains(matrices, labels, [name] * len(labels))[1]
    centring = TLCenter(name)
    return centring, centring.fit_transform(matrices, labels), labels


def predictions(own: Sequence[Any], others: dict[str, Any], test: Any) -> Iterator[tuple[str, Any]]:
    """What each of pyRiemann's forms of transfer learning makes of the test run, which has no part in any fit."""
    centring, own_matrices, own_labels = centred("user", own)
    matrices = np.concatenate([own_matrices, *(each for each, _ in others.values())])
    labels = np.concatenate([own_labels, *(each for _, each in others.values())])
    test = centring.transform(test)
    yield "`TLCenter`, `MDWM`", MDWM(0.5, "user", metric="logeuclid").fit(matrices, labels).predict(test)

    known, unknown = (tangent_space(each, np.eye(test.shape[1])) for each in (matrices, test))
    # The span of the training vectors loses nothing, and spares TLRotate the SVD of 2080 by 2080 values.
    span = np.linalg.qr(known.T)[0]
    known, unknown = known @ span, unknown @ span
    even = len(own_labels) / (len(labels) - len(own_labels))
    for last, step in (
        ("TLCenter", None),
        ("TLScale", TLScale("user", centered_data=True)),
        ("TLRotate", TLRotate("user")),
    ):
        if step:
            known, unknown = step.fit_transform(known, labels), step.transform(unknown)
        for say, weight in (("every trial alike", 1.0), ("half the weight on own trials", even)):
            weights = {"user": 1.0} | dict.fromkeys(others, weight)
            classifier = TLClassifier("user", LogisticRegression(max_iter=1000), weights).fit(known, labels)
            yield f"Up to `{last}`, logistic, {say}", classifier.predict(unknown)


@cache
def transfer_peers() -> dict[str, Any]:
    """Each form's accuracy for each person, on the same trials over 8-30 Hz."""
    trials = {str(person): [cut([band_passed(run)]) for run in runs_of(person)] for person in PEOPLE}
    people = {name: [(Covariances("oas").transform(x), y) for x, y in runs] for name, runs in trials.items()}
    everybody = {name: centred(name, runs)[1:] for name, runs in people.items()}
    right = defaultdict(list)
    for name, runs in people.items():
        others = {other: own for other, own in everybody.items() if other != name}
        for k, (test, truth) in enumerate(runs):
            for form, predicted in predictions(runs[:k] + runs[k + 1 :], others, test):
                right[form].append(np.mean(predicted == truth))
    return {form: np.reshape(scores, (len(PEOPLE), -1)).mean(axis=1) for form, scores in right.items()}


def peers() -> None:
    table(["pyRiemann", "Accuracy"], [[name, mean_and_interval(own)] for name, own in transfer_peers().items()])


def per_window(decoder: fb.Decoder, signals: Sequence[Any], labels: Sequence[str]) -> float:
    return float(np.mean([np.mean(best_classes(decoder, x) == y) for x, y in zip(signals, labels, strict=True)]))


def elsewhere() -> None:
    """The first seconds of each class to train on, and the rest of its recording from 30 s on to test on."""
    cases = []
    halves = [arithmetic(person) for person in range(4)]
    whole = [(list(np.concatenate([early, late], axis=2)), labels) for (early, labels), (late, _) in halves]
    for person, own in enumerate(whole):
        cases.append((f"`eegmat` {person}", 250, own, [other for other in whole if other is not own]))
    for day, (own, other) in enumerate(muse(), 1):
        cases.append((f"Muse {day}", 256, own, [other]))
    rows = []
    for name, sfreq, (signals, labels), others in cases:
        test = [x[:, 30 * sfreq :] for x in signals]
        short = [x[:, : 15 * sfreq] for x in signals]
        minute = [x[:, : 60 // len(labels) * sfreq] for x in signals]
        fits = [(short, labels, None), (minute, None, others)]
        decoders = [fb.recipe("auto", sfreq).fit(x, y, others=given) for x, y, given in fits]
        rows.append([name, *(per_window(each, test, labels) for each in decoders)])
    table(["Data", "15 s a class, alone", "No labels, with others"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.FastBCIWarning)
    for study in (peers, motor, misleading, elsewhere):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
