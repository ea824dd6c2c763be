"""Any Python function of a window, as a stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastbci._model.operations import Flatten
from fastbci._model.plugin_call import call_operation, name_of, result_of
from fastbci._training.run_trials import run_trials
from fastbci._training.training import Operations, Training
from fastbci._utils.labels import checked_label, label_text
from fastbci._utils.validation import Floats
from fastbci.errors import InputError
from fastbci.stages.base import Domain, WindowStage


@dataclass(frozen=True)
class Call(WindowStage):
    """Run a Python function of your own, such as a neural network, on each window or epoch.

    It learns nothing, so it runs without `fit`. A fit on some signal, even without labels, adds the signal check.

    An exception from the function reaches the caller, and ends that stream. So does a result of another shape, or one
    that is not finite. The function also gets the windows of bad signal, whose decisions then have no label.
    With `threads`, several threads call it at once.

    A model file holds no code, so `Decoder.save` refuses this stage. A pickle holds the fitted decoder with the
    function, if that can be pickled: a plain function goes by its name, and has to be there when the pickle is opened.

    Args:
        function: It takes a new float64 array `(n_channels, n_times)`, which it may keep or change. Each of a
            `Window`'s lags adds the channels once more. It returns scores or features. Axes of length 1, such as a
            batch's, are ignored.
        classes: The labels in the order of the function's scores, of which the highest wins. Decisions have their
            scores in sorted order, as `Decoder.classes` does. Without classes, the result is flattened into features.
            Their number is found by one call on a training window, or on noise if there is none.

    Examples:
        >>> def louder(window):
        ...     return window.std(axis=1)
        >>> decoder = fb.Decoder([fb.Window(1.0), fb.Call(louder, classes=["right", "left"])], sfreq=100)
        >>> decision = decoder.decode(np.tile([[3, -3], [1, -1]], 50))[0]
        >>> decision.label, decision.scores.tolist()
        ('right', [1.0, 3.0])
    """

    function: Callable[[Floats], Any]
    classes: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Call takes a Python function of a window, not {self.function!r:.80}.")
        if self.classes is None:
            return
        given = self._items("classes", self.classes, '["left", "right"]')
        labels = tuple(checked_label("Each of Call's classes", label) for label in given)
        are_distinct = len(set(map(label_text, labels))) == len(labels)
        are_alike = len({isinstance(label, str) for label in labels}) == 1
        if len(labels) < 2 or not are_distinct or not are_alike or isinstance(self.classes, set | frozenset):
            raise InputError(
                "Call's classes are a list of two or more different labels, all text or all numbers, in the order of "
                f"the function's scores, not {self.classes!r}."
            )
        self._store("classes", labels)

    def __deepcopy__(self, memo: Any) -> "Call":
        """scikit-learn copies stages for each fit, and a network may be large, or refuse."""
        return self

    @property
    def gives(self) -> Domain:  # type: ignore[override]
        return "features" if self.classes is None else "scores"

    @property
    def own_classes(self) -> tuple[Any, ...]:
        return tuple(sorted(self.classes or ()))

    @property
    def python_function(self) -> Callable[[Floats], Any]:
        return self.function

    def fit(self, training: Training) -> Operations:
        shape = training.n_channels * (training.framing.lags + 1), training.framing.length
        if self.classes is not None:
            return [Flatten(), call_operation(self, shape, [len(self.classes)], self._places(training.classes))]
        result = result_of(self.function, _first_window(training, shape))
        if not result.size:
            raise InputError(f"Call's function {name_of(self.function)} gave an empty array. Return its features.")
        return [Flatten(), call_operation(self, shape, result.squeeze().shape)]

    def _places(self, classes: Sequence[Any]) -> list[int]:
        """Where the function has each class's score. The labels of events are text, also where they are numbers."""
        own, wanted = ([label_text(label) for label in each] for each in (self.classes or (), classes))
        if sorted(own) != sorted(wanted):
            raise InputError(
                f"Call's function scores the classes {own}, but the trials have {wanted}. Give trials of just those "
                "classes, or signal without labels. To learn other classes from its scores, leave out Call's classes "
                "and put a classifier such as LDA after it."
            )
        return [own.index(label) for label in wanted]


def _first_window(training: Training, shape: tuple[int, int]) -> Floats:
    """Of the training signal, or noise where that has none."""
    signals, trials = training.trials.signals, training.trials.trials
    if any(trial.stop > trial.start for trial in trials):
        flattened = replace(training, pipeline=training.pipeline.then(Flatten()))
        for _, part in run_trials(flattened.spaced_model(), signals, trials):
            return part.values[0].reshape(shape).copy()
    return np.random.default_rng(0).normal(size=shape)
