"""One person's recordings, and the labelled trials in them."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastbci.arguments.channels import numbered
from fastbci.arguments.values import as_signal
from fastbci.decoder import Decoder, remember_inputs
from fastbci.errors import FastBCIError, FileError, InputError, MissingExtraError, suggest
from fastbci.files.formats.archives import recordings_in
from fastbci.files.formats.catalogue import FOLDER_ENDINGS, RECORDING_ENDINGS
from fastbci.files.formats.edf import recorded_inputs
from fastbci.files.reading import read
from fastbci.fitting.epochs import refuse_interval
from fastbci.fitting.from_mne import Segment
from fastbci.fitting.trials import Trial, Trials, bad_caution, check_interval, recording_signal, stretch
from fastbci.recording import Event, Recording, is_bad

_ROUNDING = 2.0**-14  # of a channel's range: four steps of the 16 bits that EDF stores
_ODDBALL = ("target", "other")  # as the reader names a BCI2000 speller's flashes, beside their codes


class Input(NamedTuple):
    """A path, a Recording or an array. With a `label` it is one trial; otherwise its events are the trials."""

    source: Any
    label: str | None = None
    test: bool = False
    options: Mapping[str, Any] = {}
    skip_bad: bool = False


@dataclass(frozen=True)
class Dataset:
    """`trials` are in order of recording and time, and never overlap. Each lies within one of `cues`.

    For decoders of epochs, a trial is the one sample of its marker, so that any Epoch can be tried on the same folds.
    """

    trials: Trials
    sfreq: float
    recordings: list[Recording]
    names: list[str]
    tested: frozenset[int]  # the recordings that were set aside for testing
    are_files: bool  # False for arrays, which are trials from nobody knows which session
    cautions: list[str] = field(default_factory=list)
    cues: Sequence[Trial] = ()  # each trial with the whole of its event
    epoch_seconds: float = 0.0  # the longest of the decoders' epochs, or 0 where they have windows

    @property
    def classes(self) -> tuple[str, ...]:
        return self.trials.classes

    def counts(self) -> dict[str, int]:
        counts = Counter(trial.label for trial in self.trials.trials if self.trials.labelled)
        return {name: counts[label] for label, name in enumerate(self.classes)}

    def described(self) -> list[str]:
        """The files' paths. What is in memory is only counted."""
        in_memory = Counter(
            found[1] for name in self.names if (found := re.fullmatch(r"(recording|epoch|trial) \d+", name))
        )
        paths = [name for name in self.names if name.rpartition(" ")[0] not in in_memory]
        return [*paths, *(f"{count} {kind}{'s' * (count > 1)} in memory" for kind, count in in_memory.items())]

    def fit(self, decoder: Decoder) -> Decoder:
        """Fit on every trial. Where all files agree on the amplifier's input for each channel, it remembers them."""
        events: list[list[Event]] = [[] for _ in self.recordings]
        for signal, start, stop, label in self.trials.trials if self.trials.labelled else ():
            events[signal].append(Event(start / self.sfreq, (stop - start) / self.sfreq, self.classes[label]))
        recordings = [replace(each, events=tuple(own)) for each, own in zip(self.recordings, events, strict=True)]
        decoder.fit(recordings, classes=self.classes or None, others=self.trials.others or None)
        inputs, *others = {tuple(map(recorded_inputs(name).get, decoder.channels or ())) for name in self.names}
        if not others and None not in inputs:
            remember_inputs(decoder, [number for number in inputs if number is not None])
        return decoder


def expand(path: str) -> list[str]:
    """The recordings in a folder and the folders in it, the files that fit a pattern, or else the path itself."""
    path = path if os.path.exists(path) else os.path.expanduser(path)
    if os.path.isdir(path) and not os.path.normpath(path).lower().endswith(FOLDER_ENDINGS):
        if not (found := recordings_in(path)):
            raise FileError(f"The folder {path} holds no recording. Known endings: {' '.join(RECORDING_ENDINGS)}.")
        return found
    return [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]


def by_subject(inputs: list[Input], pattern: str | None) -> dict[str | None, list[Input]]:
    if pattern is None:
        return {None: inputs}
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise InputError(f"--subjects {pattern!r} is not a regular expression: {error}. Try 'S[0-9]+'.") from None
    subjects: dict[str | None, list[Input]] = {}
    for each in inputs:
        # The last match, since a folder far up the path may fit by chance.
        matches = [match[0] for match in expression.finditer(each.source) if match[0]]
        if not matches:
            raise InputError(f"--subjects {pattern!r} is not found in {each.source}. Change it, or leave the file out.")
        subjects.setdefault(matches[-1], []).append(each)
    if any(each.test for each in inputs):
        for name, own in subjects.items():
            if len({each.test for each in own}) < 2:
                raise InputError(f"Subject {name} needs files on both sides, --train and --test. Add or remove some.")
    return subjects


def gather(
    inputs: Sequence[Input],
    classes: Iterable[Any] | None = None,
    interval: tuple[float, float] | None = None,
    like: Decoder | None = None,
    skip: Callable[[FastBCIError], None] | None = None,
    every_class: bool = True,
    may_be_bare: bool = False,
    epoch_seconds: float = 0.0,
) -> Dataset:
    """Read the inputs and find their trials.

    Rate and channels are those of `like`, or of the first recording. An input that cannot be used goes to
    `skip`, and raises its error without one. Without `every_class`, trials of one of the classes are enough.
    With `may_be_bare`, recordings without any trial are taken whole, as signal without labels.
    """
    if epoch_seconds:
        refuse_interval(interval)
    loaded = list(_load(inputs, like, skip))
    names, recordings = [name for name, _, _ in loaded], [recording for _, recording, _ in loaded]
    _refuse_copies(names, recordings)
    cautions: list[str] = []
    if may_be_bare and (bare := _bare_trials(recordings, classes)):
        return Dataset(bare, recordings[0].sfreq, recordings, names, frozenset(), True)
    check_interval(
        interval, max(each.duration for each in recordings), any(len(each.events) > 1 for each in recordings)
    )
    if epoch_seconds and classes is None and set(_ODDBALL) <= {e.label for each in recordings for e in each.events}:
        classes = _ODDBALL
    wanted = _classes(recordings, classes, every_class, cautions)
    if (n_sharing := sum(given.options.get("events") is not None for _, _, given in loaded)) > 1:
        cautions.append(
            f"One table of events (--events) is used for {n_sharing} recordings. If their cues differ, "
            "put a table named NAME_events.tsv beside each instead."
        )
    if epoch_seconds:
        trials = cues = _markers(recordings, wanted, cautions)
    else:
        trials, cues = _trials(recordings, wanted, interval, cautions)
    length = round(epoch_seconds * recordings[0].sfreq)
    cautions += filter(None, [bad_caution(recordings, [t._replace(stop=t.stop + length) for t in trials], wanted)])
    used = {trial.signal for trial in trials}
    if idle := [name for i, name in enumerate(names) if i not in used and not isinstance(recordings[i], Segment)]:
        cautions.append(f"Not used, for want of a trial of these classes: {', '.join(idle)}.")
    return Dataset(
        Trials([recording.data for recording in recordings], trials, wanted, recordings[0].channels),
        recordings[0].sfreq,
        recordings,
        names,
        frozenset(i for i, (_, _, given) in enumerate(loaded) if given.test),
        all(_kind(given.source) in ("file", "recording") for _, _, given in loaded),
        cautions,
        cues,
        epoch_seconds,
    )


def _bare_trials(recordings: list[Recording], classes: Iterable[Any] | None) -> Trials | None:
    """Each recording as one trial without a label, unless some event is a trial."""
    present = {event.label for recording in recordings for event in recording.events if not is_bad(event.label)}
    names = tuple(sorted(set(map(str, classes or ()))))
    if present & set(names or present):
        return None
    whole = [Trial(i, 0, recording.data.shape[1], 0) for i, recording in enumerate(recordings)]
    return Trials([recording.data for recording in recordings], whole, names, recordings[0].channels, labelled=False)


def load_input(given: Input, sfreq: float | None, channels: Sequence[str] | None) -> Recording:
    """With its own rate and channels. An array has none, and gets these."""
    if isinstance(given.source, str):
        recording = read(given.source, **given.options)
    else:
        recording = _in_memory(given.source, sfreq, channels, given.options)
    recording = recording.without_bad() if given.skip_bad else recording
    if given.label is None:
        return recording
    marks = [event for event in recording.events if is_bad(event.label) and event.label != given.label]
    onset, duration = recording.event[:2] if isinstance(recording, Segment) else (0, recording.duration)
    return replace(recording, events=(Event(onset, duration, given.label), *marks))


def _kind(source: Any) -> str:
    kinds = {str: "file", Segment: "epoch", Recording: "recording"}
    return next((name for kind, name in kinds.items() if isinstance(source, kind)), "trial")


def _load(
    inputs: Sequence[Input], like: Decoder | None, skip: Callable[[FastBCIError], None] | None
) -> Iterator[tuple[str, Recording, Input]]:
    sfreq, channels = (like.sfreq, like.channels) if like else (None, None)
    errors: list[FastBCIError] = []
    for number, given in enumerate(inputs):
        is_path = isinstance(given.source, str)
        name = given.source if is_path else f"{_kind(given.source)} {number}"
        try:
            recording = load_input(given, sfreq, channels)
            recording = _conformed(name, recording, sfreq or recording.sfreq, channels or recording.channels)
        except FastBCIError as error:
            if skip is None or not is_path or isinstance(error, MissingExtraError):
                raise
            errors.append(error)
            continue
        sfreq, channels = recording.sfreq, recording.channels
        yield name, recording, given
    if len(errors) == len(inputs):
        raise errors[0] if errors else InputError("There are no recordings. Give at least one.")
    for failure in errors:
        assert skip is not None
        skip(failure)


def _in_memory(
    source: Any, sfreq: float | None, channels: Sequence[str] | None, options: Mapping[str, Any]
) -> Recording:
    """The options are those of `read`. An array's rows are named by names in `channels`, and picked by indices."""
    picked, stated = options.get("channels"), options.get("sfreq")
    if isinstance(source, Recording):
        if stated is not None and not np.isclose(stated, source.sfreq, rtol=1e-6, atol=0):
            raise InputError(f"sfreq is {stated:g}, but a recording has {source.sfreq:g} Hz. Leave sfreq out.")
        return source if picked is None else source.pick(picked)
    if (rate := stated or sfreq) is None:
        raise InputError(
            'An array does not state its rate. Give sfreq, or a decoder such as fastbci.recipe("auto", 250).'
        )
    signal = as_signal(source, "trial")
    if picked is None:
        return Recording(signal, rate, tuple(channels or numbered(len(signal))))
    if all(isinstance(name, str) for name in picked):
        if len(picked) != len(signal):
            raise InputError(
                f"channels has {len(picked)} names, but a trial has shape {signal.shape}. Name each row of the "
                "trials (n_channels, n_times), or pick rows by their indices."
            )
        return Recording(signal, rate, tuple(picked))
    return Recording(signal, rate, numbered(len(signal))).pick(picked)


def _conformed(name: str, recording: Recording, sfreq: float, channels: Sequence[str]) -> Recording:
    if not np.isclose(recording.sfreq, sfreq, rtol=1e-6, atol=0):
        raise InputError(f"{name} has {recording.sfreq:g} Hz, but {sfreq:g} Hz is in use. Use files of one rate.")
    try:
        data = recording_signal(recording, sfreq, channels)
    except InputError as error:
        raise InputError(f"{name}: {error} Name channels that every file has (--channels).") from None
    return recording if data is recording.data else replace(recording, data=data, channels=tuple(channels))


def _refuse_copies(names: list[str], recordings: list[Recording]) -> None:
    """A copy in another format counts too, although it differs by rounding."""
    by_shape: dict[tuple[int, ...], list[int]] = {}
    for i, recording in enumerate(recordings):
        by_shape.setdefault(recording.data.shape, []).append(i)
    for (_, length), group in by_shape.items():
        if len(group) < 2 or not length:
            continue
        signals = [recordings[i].data for i in group]
        # A few samples' sizes rule out nearly every pair.
        probes = np.array([np.abs(np.nan_to_num(data[:, :: length // 4 + 1])).max(axis=0) for data in signals])
        for k, data in enumerate(signals):
            with np.errstate(all="ignore"):
                ranges = np.fmax.reduce(data, axis=1) - np.fmin.reduce(data, axis=1)
            errors = _ROUNDING * np.nan_to_num(ranges, posinf=0)
            for j in np.flatnonzero((np.abs(probes[:k] - probes[k]) <= errors.max()).all(axis=1)):
                rows = zip(data, signals[j], errors, strict=True)
                if all(np.allclose(a, b, rtol=0, atol=error, equal_nan=True) for a, b, error in rows):
                    raise InputError(
                        f"{names[group[j]]} and {names[group[k]]} hold the same samples, so a decoder would be "
                        "tested on what it was trained on. Give each once."
                    )


def _classes(
    recordings: list[Recording], classes: Iterable[Any] | None, every_class: bool, cautions: list[str]
) -> tuple[str, ...]:
    present = sorted({event.label for recording in recordings for event in recording.events})
    if not present:
        raise InputError(
            "The recordings have no events, so their classes are unknown. Give each a label (LABEL=FILE), "
            "or name the column that holds the labels (--label)."
        )
    if classes is not None:
        names = sorted({classes} if isinstance(classes, str) else set(map(str, classes)))
    elif len(names := [name for name in present if not is_bad(name)]) < 2:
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
    if len(names) < 2:
        raise InputError(f"A decoder needs at least two classes, but there is only {names}. Add trials of another.")
    return tuple(names)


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


def _trials(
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


def _markers(recordings: list[Recording], classes: tuple[str, ...], cautions: list[str]) -> list[Trial]:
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
    markers = sorted(set(inside))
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


def label_text(label: Any) -> str:
    """As the readers name them: 7 and 7.0 are both "7"."""
    value = label.tolist() if hasattr(label, "tolist") else label
    if not isinstance(value, str | int | float) or value != value:
        raise InputError(f"A label is text or a number, not {value!r}.")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
