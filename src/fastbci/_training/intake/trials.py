"""What `Decoder.fit` is given, brought to one form: signals, and labelled stretches of them."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastbci._training.intake.from_mne import Segment
from fastbci._utils.channel_names import find_channels
from fastbci._utils.validation import as_signal, natural_order, real_number, wrong_channel_count
from fastbci.errors import FastBCIWarning, InputError, suggest
from fastbci.recording import Recording, is_bad, marked_samples

LEAST_MILLISECONDS = 100.0
LONGEST_EVENT_SECONDS = 300.0  # Few cues last longer, and few intervals in milliseconds are shorter.
MOST_CODES_SEEN_ONCE = 9  # A few tasks may each be one long trial, with a whole number as its label.


class Trial(NamedTuple):
    """Samples `start` to `stop` of one of the signals. `label` is an index into the classes."""

    signal: int
    start: int
    stop: int
    label: int


@dataclass(frozen=True)
class Trials:
    signals: list[NDArray[Any]]
    trials: list[Trial]
    classes: tuple[Any, ...]  # sorted; empty without labels
    channels: tuple[str, ...] | None
    held_out: Sequence[Trial] = ()  # those that a fold will be tested on, or leaves out
    others: Sequence["Trials"] = ()  # of other people or days, with these channels and classes
    labelled: bool = True  # False where the trials are bare signal, and the classes are those of the others
    listed: tuple[Any, ...] = ()  # the classes in the order in which the user named them, if they did

    @property
    def in_listed_order(self) -> list[Any]:
        """The classes as the user listed them, or else sorted, with "2" before "10"."""
        return list(self.listed) or sorted(self.classes, key=natural_order)

    @property
    def n_channels(self) -> int:
        return len(self.signals[0])


def recording_signal(recording: Recording, sfreq: float, channels: Sequence[str] | None) -> NDArray[Any]:
    """The recording's samples for a decoder with this rate and these channels."""
    if not np.isclose(recording.sfreq, sfreq, rtol=1e-6, atol=0):
        raise InputError(
            f"The decoder is made for {sfreq:g} Hz, but the recording has {recording.sfreq:g} Hz. "
            f"Make a decoder with sfreq={recording.sfreq:g}, or resample the recording."
        )
    if channels is None or tuple(channels) == recording.channels:
        return recording.data
    return recording.data[find_channels(channels, recording.channels)]


def gather_trials(
    data: Any,
    labels: Iterable[Any] | None,
    classes: Iterable[Any] | None,
    interval: tuple[float, float] | None,
    sfreq: float,
    channels: tuple[str, ...] | None,
    span: int,
) -> Trials:
    """See `Decoder.fit`. `span` is the number of samples that one window needs."""
    items = _items(data)
    if channels is None:
        channels = next((item.channels for item in items if isinstance(item, Recording)), None)
    signals = [
        recording_signal(item, sfreq, channels) if isinstance(item, Recording) else as_signal(item, "trial")
        for item in items
    ]
    n_channels = len(signals[0] if channels is None else channels)
    for signal in signals:
        if len(signal) != n_channels:
            raise wrong_channel_count(n_channels, signal.shape, "trial")

    check_interval(interval, max(signal.shape[1] for signal in signals) / sfreq, of_events=classes is not None)
    if classes is not None:
        if labels is not None:
            raise InputError("Give labels, one for each trial, or classes, to take the trials from events; not both.")
        classes = list(classes) if isinstance(classes, Iterator) else classes
        names = _event_classes(items, classes)
        trials = _event_trials(items, names, interval, sfreq, span)
    else:
        names, indices = _sorted_labels(labels, len(signals))
        trials = _whole_trials(items, signals, indices, interval, sfreq, span)
    if span and (caution := bad_caution(items, trials, names)):
        warnings.warn(caution, FastBCIWarning, stacklevel=4)
    return Trials(signals, trials, names, channels, listed=listed_order(classes))


def listed_order(classes: Any) -> tuple[str, ...]:
    """The names of classes in their order. A set has none."""
    is_ordered = isinstance(classes, Iterable) and not isinstance(classes, str | Set)
    return tuple(dict.fromkeys(map(str, classes))) if is_ordered else ()


def refuse_measurements(trials: Trials) -> None:
    """Numbers that mostly occur once, such as reaction times, are a target for regression and not classes."""
    try:
        values = [float(label) for label in trials.classes]
    except ValueError:
        return
    n_once = sum(count == 1 for count in Counter(trial.label for trial in trials.trials).values())
    most_classes = MOST_CODES_SEEN_ONCE if all(value.is_integer() for value in values) else 2
    if len(values) > most_classes and 2 * n_once > len(values):
        raise InputError(
            f"The labels are {len(values)} different numbers, from {min(values):g} to {max(values):g}, and {n_once} of "
            "them occur once. They look like continuous measurements, and a decoder learns classes, not a regression. "
            "Group them into a few classes, as np.digitize does."
        )


def bad_caution(items: Sequence[Any], trials: Sequence[Trial], classes: Sequence[Any]) -> str | None:
    """A caution, if some trial holds samples that its recording marks as BAD."""
    marks = {
        number: [marked_samples(e, item.sfreq) for e in item.events if is_bad(e.label) and e.label not in classes]
        for number, item in enumerate(items)
        if isinstance(item, Recording)
    }
    touched = sum(
        any(
            np.isfinite(items[signal].data[:, max(first, start) : min(end, stop)]).any()
            for first, end in marks.get(signal, ())
            if first < stop and start < end
        )
        for signal, start, stop, _ in trials
    )
    if not touched:
        return None
    return (
        f"{touched} of {len(trials)} trials hold signal that is marked BAD, and it is used as it is. "
        "Leave it out with --skip-bad, or with recording.without_bad()."
    )


def _whole_trials(
    items: list[Any],
    signals: list[NDArray[Any]],
    indices: list[int],
    interval: tuple[float, float] | None,
    sfreq: float,
    span: int,
) -> list[Trial]:
    n_channels, trials = len(signals[0]), []
    for i, (item, signal) in enumerate(zip(items, signals, strict=True)):
        onset, duration = item.event[:2] if isinstance(item, Segment) else (0, signal.shape[1] / sfreq)
        trials.append(Trial(i, *stretch(onset, duration, interval, sfreq, signal.shape[1]), indices[i]))
    for trial in trials:
        if trial.stop - trial.start < span:
            shape = (n_channels, max(trial.stop - trial.start, 0))
            remedy = "transpose them" if n_channels >= span else "use longer trials or a shorter window"
            raise InputError(
                f"Trial {trial.signal} is shorter than a window: it has shape {shape}, and a window needs "
                f"{span} samples. Trials are (n_channels, n_times): {remedy}."
            )
    return trials


def _items(data: Any) -> list[Any]:
    if isinstance(data, Recording) or getattr(data, "ndim", None) == 2:
        return [data]
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise InputError(f"fit takes trials or recordings, not {data!r}. Open a file with fastbci.read.")
    items = list(data)
    if not items:
        raise InputError("There are no trials to fit on.")
    return items


def _sorted_labels(labels: Iterable[Any] | None, count: int) -> tuple[tuple[Any, ...], list[int]]:
    if labels is None:
        return (), [0] * count
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        raise InputError(f"labels has to be a list with one label for each trial, but it is {labels!r}.")
    values = [label.item() if isinstance(label, np.generic) else label for label in labels]
    if len(values) != count:
        raise InputError(
            f"There are {count} trials but {len(values)} labels. "
            "Give one label for each trial, and trials as (n_trials, n_channels, n_times)."
        )
    if any(np.ndim(value) for value in values):
        raise InputError("Each label has to be one value, but they are rows. Pass np.ravel(labels).")
    numbers = all(isinstance(value, int | float) and np.isfinite(float(value)) for value in values)
    if not numbers and not all(isinstance(value, str) for value in values):
        kinds = sorted({"nan" if value != value else type(value).__name__ for value in values})
        raise InputError(f"Labels have to be all text or all finite numbers, but they hold: {', '.join(kinds)}.")
    names = tuple(sorted(set(values)))
    index = {name: i for i, name in enumerate(names)}
    return names, [index[value] for value in values]


def _event_classes(items: list[Any], classes: Iterable[Any]) -> tuple[str, ...]:
    if not all(isinstance(item, Recording) for item in items):
        raise InputError("classes picks events from recordings, and arrays have none. Give labels instead.")
    listed = classes if isinstance(classes, Iterable) and not isinstance(classes, str) else [classes]
    names = tuple(sorted({str(name) for name in listed}))
    present = sorted({event.label for item in items for event in item.events})
    for name in names or [""]:
        if name not in present:
            raise InputError(f"No event is labelled {name!r}. {suggest(name, present)}")
    return names


def stretch(
    onset: float, duration: float, interval: tuple[float, float] | None, sfreq: float, n_times: int
) -> tuple[int, int]:
    start, stop = (0.0, duration) if interval is None else _checked(interval)
    first = round((onset + start) * sfreq)
    return max(first, 0), min(first + round((stop - start) * sfreq), n_times)


def check_interval(interval: Any, longest: float, of_events: bool) -> None:
    """Name an interval that looks like milliseconds. The `longest` signal has so many seconds."""
    if interval is None:
        return
    start, stop = _checked(interval)
    if max(abs(start), abs(stop)) < LEAST_MILLISECONDS:
        return
    advice = (
        f"The interval is in seconds, and {start:g} to {stop:g} looks like milliseconds. "
        f"If so, give {start / 1000:g},{stop / 1000:g}."
    )
    if start >= longest or stop <= -longest:
        raise InputError(f"{advice} The longest signal has {longest:.4g} s.")
    if stop - start >= (LONGEST_EVENT_SECONDS if of_events else longest):
        warnings.warn(advice, FastBCIWarning, stacklevel=5)


def _checked(interval: Any) -> tuple[float, float]:
    if np.shape(interval) != (2,):
        raise InputError(f"interval is (start, stop) in seconds from each onset, but it is {interval!r}.")
    start = real_number("The start of the interval", interval[0], -np.inf)
    return start, real_number("The stop of the interval", interval[1], start)


def _event_trials(
    recordings: list[Recording],
    names: tuple[str, ...],
    interval: tuple[float, float] | None,
    sfreq: float,
    span: int,
) -> list[Trial]:
    found = [
        Trial(i, *stretch(onset, duration, interval, sfreq, recording.data.shape[1]), names.index(label))
        for i, recording in enumerate(recordings)
        for onset, duration, label in recording.events
        if label in names
    ]
    trials = [trial for trial in found if trial.stop - trial.start >= span]
    for label, name in enumerate(names):
        if not any(trial.label == label for trial in trials):
            longest = max(max(trial.stop - trial.start, 0) for trial in found if trial.label == label)
            raise InputError(
                f"Every {name!r} trial is shorter than a window: the longest has {longest / sfreq:g} s, and a "
                f"window needs {span / sfreq:g} s. Give an interval in seconds from each onset, or a shorter window."
            )
    if len(trials) < len(found):
        message = f"{len(found) - len(trials)} of {len(found)} trials are shorter than a window, and are left out."
        warnings.warn(message, FastBCIWarning, stacklevel=5)
    return trials
