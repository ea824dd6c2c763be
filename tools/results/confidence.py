"""Prints how well `Evidence` and `Probability` keep their word, for docs/decoders.md and docs/results.md.

`python tools/results/confidence.py [rest] [stated] [chance] [probability]` needs the public recordings in
FASTBCI_DATA.
"""

import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import softmax

import fastbci as fb
from fastbci.stages.base import Stage

DATA = Path(os.environ.get("FASTBCI_DATA") or sys.exit("Set FASTBCI_DATA to the folder of public recordings."))
MOTOR_CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]
REST_CHANNELS = ["C3", "C4", "P3", "P4", "O1", "O2"]
RECIPES = ("auto", "csp-lda", "tangent", "stpca")
# Seconds from the cue, each with the length of a window. Three of them hold a single window.
INTERVALS = {(0.5, 1.5): 1, (1, 3): 2, (0.5, 3.5): 2, (0, 4): 4}
REST_SECONDS = 96  # of each resting recording are trained on, and the other 70 or so are streamed
ENDINGS = {"Softmax": [], "`Probability()`": [fb.Probability()], "`Probability(1)`": [fb.Probability(1)]}

Case = tuple[list[fb.Recording], fb.Recording]  # to train on, and to stream


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def scoring(recipe: str, sfreq: float, window: float) -> Sequence[Stage]:
    """The recipe up to its classifier. `stpca` keeps its short windows."""
    if recipe == "auto":
        return [fb.Auto(window)]
    if recipe == "stpca":
        return fb.recipe(recipe, sfreq).stages[:-1]
    return fb.recipe(recipe, sfreq, **{"Window.length": window}).stages


def motor_cases(channels: Sequence[str] | None = MOTOR_CHANNELS) -> list[Case]:
    """Each run of each person, with that person's other two."""
    cases = []
    for person in range(1, 11):
        runs = [fb.read(DATA / f"eegmmidb/S{person:03}R{run:02}.edf", channels) for run in (4, 8, 12)]
        cases += [([run for run in runs if run is not held], held) for held in runs]
    return cases


def judged_commands(decoder: fb.Decoder, run: fb.Recording) -> list[bool]:
    """Whether each command names the task at the middle of its window. Tasks that were not trained do not count."""
    onsets, judged = [event.onset for event in run.events], []
    for decision in decoder.decode(run):
        middle = (decision.sample - decoder.span / 2) / run.sfreq
        task = run.events[np.searchsorted(onsets, middle, "right") - 1].label
        if decision.label is not None and task in decoder.classes:
            judged.append(decision.label == task)
    return judged


def share(judged: Sequence[bool]) -> str:
    return f"{np.mean(judged):.3f} of {len(judged)}" if judged else "none"


def commands_at_rest(decoder: fb.Decoder, run: fb.Recording) -> Counter:
    """Counts, which add up over runs. A command answers a cue of its task if its window holds a part of that cue."""
    counts, answered, window = Counter(), set(), decoder.span / run.sfreq
    for decision in decoder.decode(run):
        if decision.label is None:
            continue
        time = decision.sample / run.sfreq
        held = [event for event in run.events if 0 < time - event.onset < event.duration + window]
        own, at_rest = {event for event in held if event.label == decision.label}, held[-1].label == "T0"
        answered |= own
        counts.update(right=bool(own), wrong=not own and not at_rest, false=not own and at_rest, arrived=at_rest)
    minutes = sum(event.duration for event in run.events if event.label == "T0") / 60
    counts.update(answered=len(answered), cues=sum(event.label != "T0" for event in run.events), minutes=minutes)
    return counts


def rest() -> None:
    rates = ["False a minute", "Worst person", "With late answers"]
    print_header("Decoder", "Channels", *rates, "Cues answered", "Best person", "Right", "Silent models")
    for recipe, channels in [("auto", None), *((recipe, MOTOR_CHANNELS) for recipe in RECIPES)]:
        runs, n_silent = [], 0
        for known, held in motor_cases(channels):
            decoder = fb.Decoder([*scoring(recipe, held.sfreq, 2), fb.Evidence(idle="T0")], held.sfreq)
            runs.append(commands_at_rest(decoder.fit(known, classes=["T0", "T1", "T2"], interval=(0.5, 4)), held))
            n_silent += decoder.learned[-1]["silent"]
        people, total = [sum(runs[k : k + 3], Counter()) for k in range(0, len(runs), 3)], sum(runs, Counter())
        print_row(
            f"`{recipe}`",
            decoder.n_channels,
            f"{total['false'] / total['minutes']:.2f}",
            f"{max(own['false'] / own['minutes'] for own in people):.1f}",
            f"{total['arrived'] / total['minutes']:.2f}",
            f"{total['answered'] / total['cues']:.0%}",
            f"{max(own['answered'] / own['cues'] for own in people):.0%}",
            f"{total['right']} of {total['right'] + total['wrong']}",
            f"{n_silent} of {len(runs)}",
        )


def stated() -> None:
    cases, everything = motor_cases(), []
    print_header("Left or right", *(f"`{recipe}`" for recipe in RECIPES), "Pooled")
    for interval, window in INTERVALS.items():
        judged: dict[str, list[bool]] = {recipe: [] for recipe in RECIPES}
        for recipe, (known, held) in product(RECIPES, cases):
            decoder = fb.Decoder([*scoring(recipe, held.sfreq, window), fb.Evidence()], held.sfreq)
            judged[recipe] += judged_commands(decoder.fit(known, classes=["T1", "T2"], interval=interval), held)
        pooled = [right for own in judged.values() for right in own]
        everything += pooled
        name = f"{interval[0]:g}-{interval[1]:g} s, windows of {window} s"
        print_row(name, *map(share, judged.values()), share(pooled))
    print_row("All", *[""] * len(RECIPES), share(everything))


def resting_cases(seconds: int, shuffles: int) -> Iterator[Case]:
    """Each end of each person's rest, cut into trials of `seconds`. Without `shuffles`, all of one class come first."""
    in_blocks = np.repeat(["a", "b"], REST_SECONDS // seconds // 2)
    rng = np.random.default_rng(seconds)
    for person in range(4):
        x = fb.read(DATA / f"eegmat/Subject0{person}_1.edf", REST_CHANNELS).data[:, :-1000:2]  # Its end is flat.
        count = REST_SECONDS * 250
        for known, held in [(x[:, :count], x[:, count:]), (x[:, -count:], x[:, :-count])]:
            for labels in [rng.permutation(in_blocks) for _ in range(shuffles)] or [in_blocks]:
                events = [(k * seconds, seconds, str(label)) for k, label in enumerate(labels)]
                yield [fb.Recording(known, 250, REST_CHANNELS, events)], fb.Recording(held, 250, REST_CHANNELS)


def pause_cases(shuffled: bool) -> Iterator[Case]:
    """The pauses of two motor runs, with labels that are shuffled, or else one for each run."""
    rng = np.random.default_rng(0)
    for known, held in motor_cases()[::3]:
        pauses = [[event for event in run.events if event.label == "T0"] for run in known]
        by_run = np.repeat(["a", "b"], [len(own) for own in pauses])
        labels = iter(rng.permutation(by_run) if shuffled else by_run)
        events = [[event._replace(label=str(next(labels))) for event in own] for own in pauses]
        yield [replace(run, events=own) for run, own in zip(known, events, strict=True)], held


def chance() -> None:
    studies = {
        "`eegmat` rest, shuffled trials of 2 or 4 s": [*resting_cases(2, 2), *resting_cases(4, 2)],
        "`eegmmidb` pauses, shuffled": list(pause_cases(shuffled=True)),
        "`eegmat` rest, two blocks of trials of 2 or 4 s": [*resting_cases(2, 0), *resting_cases(4, 0)],
        "`eegmat` rest, two trials of 48 s": list(resting_cases(48, 0)),
        "`eegmmidb` pauses, one run a class": list(pause_cases(shuffled=False)),
    }
    print_header("Meaningless labels", "Decoders that gave any command")
    for name, cases in studies.items():
        spoke = []
        for recipe, (known, held) in product(RECIPES, cases):
            decoder = fb.Decoder([*scoring(recipe, held.sfreq, 2), fb.Evidence()], held.sfreq)
            spoke.append(set(decoder.fit(known, classes=["a", "b"]).decode(held).labels) != {None})
        print_row(name, f"{sum(spoke)} of {len(spoke)}")


def later_runs() -> Iterator[tuple[str, Case, dict]]:
    """People who had no part in choosing the method of `Probability`, each with the keywords for `fit`."""
    for person, case in list(enumerate(motor_cases()[2::3], 1))[5:]:
        yield f"S{person}", case, {"classes": ["T1", "T2"], "interval": (0.5, 4)}
    graz = np.load(DATA / "bci2_iii/bci2_iii_576.npz")
    known, held = (
        fb.Recording(
            np.hstack(graz[f"x_{part}"]),
            128,
            ["C3", "Cz", "C4"],
            [(4.5 * k, 4.5, str(label)) for k, label in enumerate(graz[f"y_{part}"].ravel())],
        )
        for part in ("train", "test")
    )
    yield "Graz", ([known], held), {"classes": sorted({event.label for event in known.events})}


def sure_and_right(decoder: fb.Decoder, run: fb.Recording) -> tuple[float, float]:
    """Mean confidence and accuracy in per cent, of the labelled windows whose middle lies in a trained task."""
    decisions = decoder.decode(run)
    middles = (decisions.samples - decoder.span / 2) / run.sfreq
    cues = np.searchsorted([event.onset for event in run.events], middles, "right") - 1
    tasks = np.array([event.label for event in run.events])[cues]
    judged = np.isin(tasks, decoder.classes) & np.array([decision.label is not None for decision in decisions])
    is_calibrated = isinstance(decoder.stages[-1], fb.Probability)
    probabilities = decisions.scores if is_calibrated else softmax(decisions.scores, axis=1)
    return 100 * probabilities[judged].max(axis=1).mean(), 100 * np.mean((decisions.labels == tasks)[judged])


def probability() -> None:
    people = list(later_runs())
    print_header("Recipe", "Value", "Sure", "Right", "Gap", *(name for name, _, _ in people))
    for recipe, (name, ending) in product(("csp-lda", "tangent", "auto"), ENDINGS.items()):
        figures = []
        for _, (known, held), keywords in people:
            decoder = fb.Decoder([*scoring(recipe, held.sfreq, 2), *ending], held.sfreq)
            figures.append(sure_and_right(decoder.fit(known, **keywords), held))
        sure, right = np.transpose(figures)
        means = f"{sure.mean():.1f}", f"{right.mean():.1f}", f"{np.mean(sure - right):+.1f}"
        print_row(f"`{recipe}`", name, *means, *(f"{gap:+.0f}" for gap in sure - right))

    print_header("Shuffled labels", "Mean confidence", "Surest decoder", "Decoders")
    cases = list(pause_cases(shuffled=True))
    for name, ending in ENDINGS.items():
        means = []
        for recipe, (known, held) in product(("csp-lda", "tangent", "auto"), cases):
            decoder = fb.Decoder([*scoring(recipe, held.sfreq, 2), *ending], held.sfreq)
            scores = decoder.fit(known, classes=["a", "b"]).decode(held).scores
            means.append(100 * np.mean((scores if ending else softmax(scores, axis=1)).max(axis=1)))
        print_row(name, f"{np.mean(means):.1f}", f"{max(means):.1f}", len(means))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.FastBCIWarning)
    for study in (rest, stated, chance, probability):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
