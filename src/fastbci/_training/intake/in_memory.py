"""The trials in what `Decoder.fit` and the estimators are given: arrays, recordings and MNE's objects."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastbci._training.intake.classes import named_classes, require_labels
from fastbci._training.intake.events import event_trials
from fastbci._training.intake.from_mne import Segment, from_mne, labels_of, with_epochs_order
from fastbci._training.intake.trials import (
    Trial,
    Trials,
    recording_signal,
    refuse_milliseconds,
    stretch,
    unmarked_channels,
)
from fastbci._utils.labels import label_text
from fastbci._utils.validation import as_signal, wrong_channel_count
from fastbci.errors import FastBCIWarning, InputError
from fastbci.recording import Recording, without_marks


def gather_trials(
    data: Any,
    labels: Iterable[Any] | None,
    classes: Any,
    interval: tuple[float, float] | None,
    sfreq: float,
    channels: tuple[str, ...] | None,
    span: int = 0,
    marked: bool = False,
) -> Trials:
    """See `Decoder.fit`. `span` is the number of samples that one window needs, and `marked` is for an Epoch."""
    items = _items(from_mne(data, channels, marked))
    if channels is None and (recordings := [item for item in items if isinstance(item, Recording)]):
        channels = unmarked_channels(recordings)
    items = [_conformed(item, sfreq, channels) for item in items]
    if classes is None or labels is not None:
        trials = _whole_trials(items, labels_of(items) if labels is None else labels, interval, sfreq, channels)
        trials = trials if classes is None else _of_classes(trials, classes)
        _refuse_short(trials, span)
    elif all(isinstance(item, Recording) for item in items):
        trials, _, _, cautions = event_trials(items, classes, interval, marked)
        for caution in cautions:
            warnings.warn(caution, FastBCIWarning, stacklevel=4)
    else:
        raise InputError("classes picks events from recordings, and arrays have none. Give labels too.")
    return with_epochs_order(trials, items)


def _items(data: Any) -> list[Any]:
    if isinstance(data, Recording) or getattr(data, "ndim", None) == 2:
        return [data]
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise InputError(f"fit takes trials or recordings, not {data!r}. Open a file with fastbci.read.")
    items = list(data)
    if not items:
        raise InputError("There are no trials to fit on.")
    return items


def _conformed(item: Any, sfreq: float, channels: tuple[str, ...] | None) -> Any:
    if not isinstance(item, Recording):
        return as_signal(item, "trial")
    data = recording_signal(item, sfreq, channels)
    return item if data is item.data else replace(item, data=data, channels=channels or ())


def _whole_trials(
    items: list[Any], labels: Any, interval: tuple[float, float] | None, sfreq: float, channels: tuple[str, ...] | None
) -> Trials:
    """Each item is one trial."""
    names, indices = _sorted_labels(labels, len(items))
    signals = [_signal(item, names) for item in items]
    n_channels, trials = len(signals[0] if channels is None else channels), []
    for i, (item, signal) in enumerate(zip(items, signals, strict=True)):
        if len(signal) != n_channels:
            raise wrong_channel_count(n_channels, signal.shape, "trial")
        onset, duration = item.event[:2] if isinstance(item, Segment) else (0, signal.shape[1] / sfreq)
        trials.append(Trial(i, *stretch(onset, duration, interval, sfreq, signal.shape[1]), indices[i]))
    refuse_milliseconds(interval, trials, sfreq)
    return Trials(signals, trials, names, channels)


def _signal(item: Any, classes: Sequence[Any]) -> Any:
    if isinstance(item, Segment):  # Its one event is its trial, whatever that is called.
        return item.data
    return without_marks(item, classes).data if isinstance(item, Recording) else item


def _of_classes(trials: Trials, classes: Any) -> Trials:
    """Only the trials of these classes. One that is its own label keeps the label's type, unless others are joined."""
    texts = [label_text(label) for label in trials.classes]
    named = named_classes(classes, texts)
    class_of = named.class_of
    require_labels(class_of, texts)
    values = {name: name if named.joined else trials.classes[texts.index(name)] for name in named.classes}
    names = tuple(sorted(values.values()))
    places = {k: names.index(values[class_of[text]]) for k, text in enumerate(texts) if text in class_of}
    kept = [trial._replace(label=places[trial.label]) for trial in trials.trials if trial.label in places]
    listed = tuple(values[name] for name in named.listed)
    return replace(trials, trials=kept, classes=names, listed=listed, joined=named.joined)


def _refuse_short(trials: Trials, span: int) -> None:
    for trial in trials.trials:
        if (length := max(trial.stop - trial.start, 0)) < span:
            remedy = "transpose them" if trials.n_channels >= span else "use longer trials or a shorter window"
            raise InputError(
                f"Trial {trial.signal} is shorter than a window: it has shape {(trials.n_channels, length)}, and a "
                f"window needs {span} samples. Trials are (n_channels, n_times): {remedy}."
            )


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
    if any(not isinstance(value, int | float | str) and np.ndim(value) for value in values):
        raise InputError("Each label has to be one value, but they are rows. Pass np.ravel(labels).")
    numbers = all(isinstance(value, int | float) and math.isfinite(value) for value in values)
    if not numbers and not all(isinstance(value, str) for value in values):
        kinds = sorted({"nan" if value != value else type(value).__name__ for value in values})
        raise InputError(f"Labels have to be all text or all finite numbers, but they hold: {', '.join(kinds)}.")
    names = tuple(sorted(set(values)))
    index = {name: i for i, name in enumerate(names)}
    return names, [index[value] for value in values]
