"""Which labels are the classes: those that the user names, several of them as one, or all that there are."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

from fastbci._utils.labels import label_text
from fastbci.errors import InputError, suggest
from fastbci.recording import Recording, is_bad


class Named(NamedTuple):
    """The classes that a user has named."""

    classes: tuple[str, ...]  # in the user's order, or sorted where they came as a set
    listed: tuple[str, ...]  # the same, or none for a set
    joined: tuple[tuple[str, str], ...]  # each label with its class, but for a class that is its own label

    @property
    def class_of(self) -> dict[str, str]:
        """Every label that is wanted, with its class."""
        joined = dict(self.joined)
        return joined | {name: name for name in self.classes if name not in joined.values()}


def named_classes(classes: Any, present: Collection[str] = ()) -> Named:
    """From labels, or from a mapping of each class to its labels.

    A command spells the second as `target=31+32`. Text that is among the `present` labels is not taken apart.
    """
    if isinstance(classes, Mapping):
        groups = {label_text(name): _texts(labels) for name, labels in classes.items()}
        if {*groups} <= {*present} and all(isinstance(code, Integral) for code in classes.values()):
            groups = {name: [name] for name in groups}  # MNE's event_id, whose keys are the labels
    else:
        groups = dict(_group(text, present) for text in _texts(classes))
    class_of: dict[str, str] = {}
    for name, labels in groups.items():
        if not labels:
            raise InputError(f"The class {name!r} has no labels. Give it at least one.")
        for label in labels:
            if class_of.setdefault(label, name) != name:
                raise InputError(f"The label {label!r} is given to {class_of[label]!r} and to {name!r}. Choose one.")
    if not groups:
        raise InputError("No class is named. Give the labels of the trials as `classes`.")
    joined = tuple((label, name) for label, name in class_of.items() if groups[name] != [name])
    if isinstance(classes, Set):
        return Named(tuple(sorted(groups)), (), joined)
    return Named(tuple(groups), tuple(groups), joined)


def labels_in(recordings: Iterable[Recording]) -> list[str]:
    return sorted({event.label for recording in recordings for event in recording.events})


def relabelled(recording: Recording, joined: Sequence[tuple[str, str]]) -> Recording:
    """With each joined label as its class. An event that only happens to have the name of such a class goes."""
    if not joined:
        return recording
    class_of = dict(joined)
    kept = [event for event in recording.events if event.label in class_of or event.label not in class_of.values()]
    return replace(recording, events=tuple(e._replace(label=class_of.get(e.label, e.label)) for e in kept))


def require_labels(labels: Iterable[str], present: Sequence[str]) -> None:
    for label in labels:
        if label not in present:
            raise InputError(f"No trial is labelled {label!r}. {suggest(label, present)}")


def all_classes(recordings: Sequence[Recording], cautions: list[str], least: int) -> list[str]:
    """Where the user names none."""
    present = labels_in(recordings)
    if len(names := [name for name in present if not is_bad(name)]) < least:
        return present  # such as "bad" and "good"
    if (aliases := _aliases(recordings, names)) and len(names) - len(aliases) > 1:
        cautions.append(
            f"{', '.join(aliases)} mark the same cues as other labels, and are not taken as classes. "
            "To use them instead, name them (`classes`)."
        )
        return [name for name in names if name not in aliases]
    return names


def _texts(labels: Any) -> list[str]:
    is_several = isinstance(labels, Iterable) and not isinstance(labels, str)
    return [label_text(label) for label in (labels if is_several else [labels])]


def _group(text: str, present: Collection[str]) -> tuple[str, list[str]]:
    name, equals, labels = text.partition("=")
    if text in present or not equals:
        return text, [text]
    return name.strip(), [label.strip() for label in labels.split("+") if label.strip()]


def _aliases(recordings: Sequence[Recording], labels: list[str]) -> list[str]:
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
