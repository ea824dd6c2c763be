"""The trials or markers that recordings' events give. `fit`, `train` and `evaluate` all get theirs here."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastbci._training.intake.classes import all_classes, labels_in, named_classes, relabelled, require_labels
from fastbci._training.intake.trials import Trial, Trials, refuse_milliseconds, stretch
from fastbci.errors import InputError
from fastbci.recording import Recording, is_bad, marked_stretches, without_marks

ECHO_SECONDS = 0.02  # A marker that is sent twice has its second stamp within a frame of the screen.
SETTLING_SECONDS = 0.5  # that a person takes to stop a task
LONGEST_PAUSE_SECONDS = 30.0  # Later in a break, the person may talk, or take the headset off.


class Cued(NamedTuple):
    trials: Trials
    cues: list[Trial]  # each trial with the whole of its event
    recordings: list[Recording]  # with the classes as their labels, and with gaps where they were marked BAD
    cautions: list[str]


def event_trials(
    recordings: list[Recording],
    classes: Any,
    interval: Any,
    marked: bool,
    every_class: bool = True,
    least: int = 1,
    skip_bad: bool = True,
) -> Cued:
    """Without `classes`, every label is one, and there have to be `least`. A `marked` trial is its marker's sample."""
    cautions: list[str] = []
    if not (present := labels_in(recordings)):
        raise InputError(
            "The recordings have no events, so their classes are unknown. Give each a label (LABEL=FILE), "
            "or name the column that holds the labels (`label`)."
        )
    named = named_classes({*all_classes(recordings, cautions, least)} if classes is None else classes, present)
    if every_class or not named.class_of.keys() & present:
        require_labels(named.class_of, present)
    names = tuple(sorted(named.classes))
    if len(names) < least:
        raise InputError(f"A decoder needs at least two classes, but there is only {[*names]}. Add trials of another.")
    recordings = [relabelled(each, named.joined) for each in recordings]
    if marked:
        trials = cues = _find_markers(recordings, names, cautions)
    else:
        trials, cues = _find_trials(recordings, names, interval, cautions)
    if skip_bad:
        cautions += _marks_caution(recordings, trials, names)
        recordings = [without_marks(each, names) for each in recordings]
    signals = [recording.data for recording in recordings]
    found = Trials(signals, trials, names, recordings[0].channels, listed=named.listed, joined=named.joined)
    return Cued(found, cues, recordings, cautions)


def _marks_caution(recordings: Sequence[Recording], trials: Sequence[Trial], classes: Sequence[str]) -> list[str]:
    """A few marks are usual. Where they reach most of a class's trials, they may explain a poor score or a refusal."""
    marks = [marked_stretches(recording, classes) for recording in recordings]
    counts = Counter(trial.label for trial in trials)
    marked = Counter(t.label for t in trials if any(first < t.stop and t.start < end for first, end in marks[t.signal]))
    shares = [f"{n} of {counts[k]} trials of {classes[k]!r}" for k, n in sorted(marked.items()) if 2 * n > counts[k]]
    return [f"Signal that is marked BAD is left out, and lies in {' and '.join(shares)}."] if shares else []


def _find_trials(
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
    refuse_milliseconds(interval, trials, recordings[0].sfreq)
    # Rounding alone can make neighbours share one sample.
    if overlapping := sum(before.stop - after.stop > 1 for before, after in zip(found, trials, strict=True)):
        cautions.append(
            f"{overlapping} of {len(found)} trials run into the next, and are cut where it starts. "
            "Check `classes` and `interval`."
        )
    events = [event for trial, event in zip(trials, events, strict=True) if trial.stop > trial.start]
    trials = [trial for trial in trials if trial.stop > trial.start]
    for label in sorted({trial.label for trial in found} - {trial.label for trial in trials}):
        raise InputError(
            f"The trials of {classes[label]!r} hold no samples: its events have no length, or start with others. "
            f"Choose the classes from {', '.join(classes)} (`classes`), and give the seconds after each event that "
            "are its trial (`interval=(0.5, 4)`)."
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


def _find_markers(recordings: list[Recording], classes: tuple[str, ...], cautions: list[str]) -> list[Trial]:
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
                f"{one.start / recordings[0].sfreq:g} s. Name the labels that are the classes (`classes`), such as "
                "those of the attended flashes and of the others."
            )
    if len(markers) < len(inside):
        cautions.append(f"{len(inside) - len(markers)} of {len(found)} markers are there twice, and count once.")
    return markers


def bare_trials(recordings: Sequence[Recording], classes: Any, skip_bad: bool) -> Trials | None:
    """Each recording as one trial without a label, unless some event is a trial."""
    present = {label for label in labels_in(recordings) if not is_bad(label)}
    names, _, joined = ((), (), ()) if classes is None else named_classes(classes, present)
    if present & {*(names or present), *dict(joined)}:
        return None
    signals = [(without_marks(recording) if skip_bad else recording).data for recording in recordings]
    whole = [Trial(i, 0, signal.shape[1], 0) for i, signal in enumerate(signals)]
    return Trials(signals, whole, tuple(sorted(names)), recordings[0].channels, labelled=False, joined=joined)


def rest_trials(recordings: Sequence[Recording], classes: Any, skip_bad: bool) -> Trials | None:
    """As `bare_trials`, but not if there are events other than rest, which may be the classes under other names."""
    labels = {label.lower() for label in labels_in(recordings) if not is_bad(label)}
    return bare_trials(recordings, classes, skip_bad) if labels <= {"rest"} else None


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
