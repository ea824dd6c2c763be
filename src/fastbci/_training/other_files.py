"""Other people's files for `train` and `evaluate`, kept apart from the person who is trained or tested."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastbci._training.fit import Plan
from fastbci._training.intake.dataset import Dataset
from fastbci._training.intake.inputs import Input, by_subject, load_input
from fastbci._training.intake.trials import Trials
from fastbci._training.others import Other, check_stages, gather_other, joined, with_classes
from fastbci.errors import InputError
from fastbci.recording import Recording, is_bad


class Others:
    """Each entry is one person or day. It is read once, however many subjects it serves."""

    def __init__(self, entries: Mapping[str, Sequence[Input]], interval: tuple[float, float] | None) -> None:
        self._entries, self._interval = entries, interval
        self._known: dict[str, tuple[Any, Other]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Others, (self._entries, self._interval)

    def added_to(self, dataset: Dataset, subject: str | None = None) -> Dataset:
        """The dataset with every entry but the subject's own, and without the dataset's own files."""
        own_files = set(filter(None, map(_identity, dataset.names)))
        found, n_own = [], 0
        for name, inputs in self._entries.items():
            if name != subject:
                kept = [each for each in inputs if _identity(each.source) not in own_files]
                found += [self._read(name, kept, dataset)] if kept else []
                n_own += len(inputs) - len(kept)
        if not found:
            raise InputError("No others are left without the person's own files. Give other people's, or other days'.")
        trials, cautions = joined(dataset.trials, found, dataset.sfreq, dataset.classes)
        if n_own:
            cautions.append(f"{n_own} of the others' files are the person's own, and are left out of the others.")
        return replace(dataset, trials=trials, cautions=[*dataset.cautions, *cautions])

    def _read(self, name: str, inputs: Sequence[Input], dataset: Dataset) -> Other:
        own, sfreq = dataset.trials, dataset.sfreq
        assert own.channels is not None
        asked = (sfreq, own.channels, dataset.classes, [id(each) for each in inputs])
        if name not in self._known or self._known[name][0] != asked:
            recordings = [load_input(_like(each, own.channels), sfreq, own.channels) for each in inputs]
            labels = {event.label for each in recordings for event in each.events if not is_bad(event.label)}
            other = gather_other(recordings, name, own, dataset.classes or sorted(labels), self._interval, sfreq)
            self._known[name] = asked, other
        return self._known[name][1]


def read_others(
    entries: Mapping[str, Sequence[Input]], decoder: Plan, channels: Sequence[str], classes: Sequence[str]
) -> dict[str, list[Recording]]:
    """The recordings for a fit on signal that is yet to come. What is wrong is found before anyone has recorded it."""
    if not entries:
        return {}
    check_stages(decoder.stages)
    found = {name: [load_input(each, decoder.sfreq, channels) for each in own] for name, own in entries.items()}
    coming = Trials([np.empty((len(channels), 0))], [], tuple(classes), tuple(channels))
    others = [gather_other(own, name, coming, classes, None, decoder.sfreq) for name, own in found.items()]
    span = max(stage.samples_needed(decoder.sfreq) for stage in decoder.stages)
    for other in with_classes(others, coming.classes)[0]:
        if max(trial.stop - trial.start for trial in other.trials) < span:
            raise InputError(f"The trials of {other.name} are shorter than a window. Leave it out of the others.")
    return found


def as_subjects(entries: Mapping[str, list[Input]], pattern: str | None) -> Mapping[str, list[Input]]:
    """With a pattern, the others' files are grouped as the subjects' are, so that each subject can be left out."""
    if pattern is None or not entries:
        return entries
    inputs = {each.source: each for own in entries.values() for each in own}
    return {str(name): own for name, own in by_subject(list(inputs.values()), pattern).items()}


def _like(given: Input, channels: Sequence[str]) -> Input:
    """The user's own options of reading, but indices and a table of events only hold for the user's files."""
    options = {key: value for key, value in given.options.items() if key != "events"}
    if options.get("channels") is not None and isinstance(given.source, str):
        options["channels"] = list(channels)
    return given._replace(options=options)


def _identity(source: Any) -> str | None:
    """The same for every path to a file, and None for what is no file."""
    if not isinstance(source, str):
        return None
    path, part = (source, "") if os.path.exists(source) else source.partition("::")[::2]
    if not os.path.exists(path):
        return None
    status = os.stat(path)
    return f"{status.st_dev}:{status.st_ino or os.path.realpath(path)}::{part}"
