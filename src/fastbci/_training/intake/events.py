"""Which of the recordings' events are the classes, and the trials or markers that they give."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from fastbci._training.intake.trials import Trial, Trials, stretch
from fastbci.errors import InputError, suggest
from fastbci.recording import Recording, is_bad

ECHO_SECONDS = 0.02  # A marker that is sent twice has its second stamp within a frame of the screen.
SETTLING_SECONDS = 0.5  # that a person takes to stop a task
LONGEST_PAUSE_SECONDS = 30.0  # Later in a break, the person may talk, or take the headset off.


def find_classes(
    recordings: list[Recording], classes: Iterable[Any] | None, every_class: bool, cautions: list[str], least: int = 2
) -> tuple[str, ...]:
    present = sorted({event.label for recording in recordings for event in recording.events})
    if not present:
        raise InputError(
            "The recordings have no events, so their classes are unknown. Give each a label (LABEL=FILE), "
            "or name the column that holds the labels (--label)."
        )
    if classes is not None:
        names = sorted({classes} if isinstance(classes, str) else set(map(str, classes)))
    elif len(names := [name for name in present if not is_bad(name)]) < least:
        names = present  # such as "bad" and "good"
    elif (aliases := _aliases(recordings, names)) and len(names) - len(aliases) > 1:
        names = [name for name in names if name not in aliases]
        cautions.append(
            f"{', '.join(aliases)} mark the same cues as other labels, and are not taken as classes. "
            "To use them instead, name them (--classes)."
        )
    for name in names:
        if name not in present and (every_class or not set(names) & set(present)):
            raise InputError(f"No trial is labelled {name!r}. {suggest(name, present)}")
    if len(names) < least:
        raise InputError(f"A decoder needs at least two classes, but there is only {names}. Add trials of another.")
    return tuple(names)


def find_trials(
    recordings: list[Recording], classes: tuple[str, ...], interval: tuple[float, float] | None, cautions: list[str]
) -> tuple[list[Trial], list[Trial]]:
    """The trials, and their cues."""
    index = {name: label for label, name in enumerate(classes)}
    pairs = sorted(
        [
            Trial(i, *stretch(onset, duration, part, recording.sfreq, recording.data.shape[1]), index[name])
            for part in (interval, None)
        ]
        for i, recording in enumerate(recordings)
        for onset, duration, name in recording.events
        if name in index
    )
    found, events = [trial for trial, _ in pairs], [event for _, event in pairs]
    trials = [
        own._replace(stop=min(own.stop, following.start)) if following.signal == own.signal else own
        for own, following in pairwise([*found, Trial(-1, 0, 0, 0)])
    ]
    # Rounding alone can make neighbours share one sample.
    if overlapping := sum(before.stop - after.stop > 1 for before, after in zip(found, trials, strict=True)):
        cautions.append(
            f"{overlapping} of {len(found)} trials run into the next, and are cut where it starts. "
            "Check the classes (--classes) and the interval (--interval)."
        )
    events = [event for trial, event in zip(trials, events, strict=True) if trial.stop > trial.start]
    trials = [trial for trial in trials if trial.stop > trial.start]
    for label in sorted({trial.label for trial in found} - {trial.label for trial in trials}):
        raise InputError(
            f"The trials of {classes[label]!r} hold no samples: its events have no length, or start with others. "
            f"Choose the classes from {', '.join(classes)} (--classes), and give the seconds after each event that "
            "are its trial (--interval 0.5,4)."
        )
    if len(trials) < len(found):
        cautions.append(f"{len(found) - len(trials)} of {len(found)} trials hold no samples, and are left out.")
    return trials, _cues(trials, events)


def with_pauses(
    classes: tuple[str, ...], trials: list[Trial], cues: list[Trial], name: str, sfreq: float
) -> tuple[tuple[str, ...], list[Trial], list[Trial]]:
    """The classes, trials and cues, with each pause between two cues as a trial of the class `name`."""
    names = tuple(sorted({*classes, name}))
    trials, cues = ([t._replace(label=names.index(classes[t.label])) for t in own] for own in (trials, cues))
    settling, longest = round(SETTLING_SECONDS * sfreq), round(LONGEST_PAUSE_SECONDS * sfreq)
    pauses = []
    for cue, following in pairwise(cues):
        pause = Trial(cue.signal, cue.stop, min(following.start, cue.stop + longest), names.index(name))
        if following.signal == cue.signal and pause.stop - pause.start >= 2 * settling:
            pauses.append(pause)
    settled = [pause._replace(start=pause.start + settling) for pause in pauses]
    return names, sorted([*trials, *settled]), sorted([*cues, *pauses])


def find_markers(recordings: list[Recording], classes: tuple[str, ...], cautions: list[str]) -> list[Trial]:
    found = [
        Trial(i, sample, sample + 1, classes.index(label))
        for i, recording in enumerate(recordings)
        for onset, _, label in recording.events
        if label in classes
        for sample in [round(onset * recording.sfreq)]
    ]
    inside = [marker for marker in found if 0 <= marker.start < recordings[marker.signal].data.shape[1]]
    if not inside:
        raise InputError("Every marker lies outside its recording. Check that the events' onsets are in seconds.")
    if len(inside) < len(found):
        cautions.append(f"{len(found) - len(inside)} of {len(found)} markers lie outside their recording.")
    markers = _without_echoes(sorted(set(inside)), recordings[0].sfreq)
    for one, other in pairwise(markers):
        if one[:2] == other[:2]:
            raise InputError(
                f"The events {classes[one.label]!r} and {classes[other.label]!r} mark the same stimulus, at "
                f"{one.start / recordings[0].sfreq:g} s. Name the labels that are the classes (--classes), such as "
                "those of the attended flashes and of the others."
            )
    if len(markers) < len(inside):
        cautions.append(f"{len(inside) - len(markers)} of {len(found)} markers are there twice, and count once.")
    return markers


def bare_trials(recordings: list[Recording], classes: Iterable[Any] | None) -> Trials | None:
    """Each recording as one trial without a label, unless some event is a trial."""
    present = {event.label for recording in recordings for event in recording.events if not is_bad(event.label)}
    names = tuple(sorted(set(map(str, classes or ()))))
    if present & set(names or present):
        return None
    whole = [Trial(i, 0, recording.data.shape[1], 0) for i, recording in enumerate(recordings)]
    return Trials([recording.data for recording in recordings], whole, names, recordings[0].channels, labelled=False)


def rest_trials(recordings: list[Recording], classes: Iterable[Any] | None) -> Trials | None:
    """As `bare_trials`, but not if there are events other than rest, which may be the classes under other names."""
    labels = {event.label.lower() for each in recordings for event in each.events if not is_bad(event.label)}
    return bare_trials(recordings, classes) if labels <= {"rest"} else None


def _without_echoes(markers: list[Trial], sfreq: float) -> list[Trial]:
    """Without those that repeat the one before, far sooner than a stimulus follows another."""
    steps = [b.start - a.start for a, b in pairwise(markers) if a.signal == b.signal]
    if not steps:
        return markers
    soonest = min(ECHO_SECONDS * sfreq, np.percentile(steps, 75) / 4)  # Half the steps may be echoes.
    later = (
        b for a, b in pairwise(markers) if (a.signal, a.label) != (b.signal, b.label) or b.start - a.start > soonest
    )
    return [markers[0], *later]


def _aliases(recordings: list[Recording], labels: list[str]) -> list[str]:
    """The labels whose events start just where another's do, which last longer or else come later in the alphabet.

    A BIDS data set may give each cue as a marker in the recording, and by name in its table of events.
    """
    starts: dict[str, set[tuple[int, int]]] = defaultdict(set)
    seconds: dict[str, float] = defaultdict(float)
    for number, recording in enumerate(recordings):
        for onset, duration, label in recording.events:
            starts[label].add((number, round(onset * recording.sfreq)))
            seconds[label] += duration
    preferred = {frozenset(starts[label]): label for label in sorted(labels, key=seconds.__getitem__)}
    return sorted(set(labels) - set(preferred.values()))


def _cues(trials: list[Trial], events: list[Trial]) -> list[Trial]:
    """Each trial widened to its event, but not into its neighbours."""
    cues: list[Trial] = []
    for trial, event in zip(trials, events, strict=True):
        start = min(trial.start, event.start)
        if cues and cues[-1].signal == trial.signal:
            start = max(start, trials[len(cues) - 1].stop)
            cues[-1] = cues[-1]._replace(stop=min(cues[-1].stop, start))
        cues.append(trial._replace(start=start, stop=max(trial.stop, event.stop)))
    return cues
