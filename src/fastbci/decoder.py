"""Stages in, a runnable model out. Loading and running a model needs only this module and NumPy."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastbci._ext import engine
from fastbci.errors import FileError, InputError, ModelError, NotFittedError
from fastbci.model.opening import MAGIC, description_of, open_model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from fastbci.arguments.values import Floats
    from fastbci.fitting.chain import Step
    from fastbci.listening.listener import Listener, Live
    from fastbci.listening.matching import Channels
    from fastbci.recording import Recording
    from fastbci.stages.base import Stage


# The keywords of Decoder that a recipe and its settings may give.
OPTIONS = ("max_gap", "tolerance")


class _Fitted(NamedTuple):
    model: engine.Model
    classes: tuple[Any, ...]


class Decoder:
    """A list of stages for signals at `sfreq` Hz.

    `channels` names the rows of the signal; fitting on recordings takes the names from them. A gap of up to
    `max_gap` seconds is bridged with the last value, and a longer one restarts the filters and windows.

    A fitted classifier checks that its signal is like the training signal. A `tolerance` of 2 lets it be twice
    as far off, and infinity switches the check off. It is also the tolerance for glitches in training.

    Running never changes a decoder, so threads can share it. Fitting again swaps in a whole new model,
    and streams that are open keep the old one.
    """

    __slots__ = ("_fitted", "_given_channels", "_max_gap", "_sfreq", "_stages", "_tolerance")

    def __init__(
        self,
        stages: Iterable[Stage],
        sfreq: float,
        *,
        channels: Sequence[str] | None = None,
        max_gap: float = 0.02,
        tolerance: float = 1.0,
    ) -> None:
        from fastbci.arguments.values import real_number
        from fastbci.stages.catalogue import checked_chain

        self._sfreq = real_number("sfreq", sfreq)
        self._max_gap = real_number("max_gap", max_gap, ends="[)")
        self._tolerance = _checked_tolerance(tolerance)
        self._given_channels = _checked_names(channels)
        self._stages: tuple[Stage, ...] | None = checked_chain(stages, self._sfreq)
        self._fitted: _Fitted | None = None

    @property
    def stages(self) -> tuple[Stage, ...]:
        if self._stages is None:
            from fastbci.stages.catalogue import stage_from_settings

            self._stages = tuple(map(stage_from_settings, description_of(self._model)["stages"]))
        return self._stages

    @property
    def sfreq(self) -> float:
        return self._sfreq

    @property
    def max_gap(self) -> float:
        return self._max_gap

    @property
    def tolerance(self) -> float:
        return self._tolerance

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The names of the channels that it takes, or None where they have none."""
        return (self._fitted.model.channel_names or None) if self._fitted else self._given_channels

    @property
    def n_channels(self) -> int:
        return self._model.n_channels

    @property
    def classes(self) -> tuple[Any, ...]:
        """The labels, sorted, in the order of the scores. Empty for a decoder without a classifier."""
        return self._ready().classes

    @property
    def span(self) -> int:
        """The samples that one window needs, lags included. 0 for a decoder without a window."""
        return self._model.span

    @property
    def hop(self) -> int:
        """The samples from one window to the next. 0 for a decoder without a window."""
        return self._model.hop

    @property
    def learned(self) -> tuple[dict[str, Any], ...]:
        """What each stage reports of its fit, such as the components that SFA removed, and why."""
        return tuple(description_of(self._model, arrays=True)["learned"])

    def fit(
        self,
        trials: ArrayLike | Recording | Iterable[ArrayLike | Recording],
        labels: Iterable[Any] | None = None,
        *,
        classes: Iterable[str] | None = None,
        interval: tuple[float, float] | None = None,
        others: Iterable[Any] | None = None,
    ) -> Decoder:
        """Fit every stage in turn, and return the decoder.

        `trials` is an array `(n_trials, n_channels, n_times)`, or a list of signals or recordings that may
        differ in length, with one of `labels` for each. With `classes` instead, the trials are the
        recordings' events of those labels, and filters run over each whole recording, as they will live.
        `interval` narrows or sets each trial as (start, stop) in seconds from its onset.

        `others` lists other people or days to learn from as well, each as `trials` or as a pair `(trials, labels)`.
        Their channels are matched by name. With them, `trials` may be a minute of signal without labels.
        """
        self._fitted = _fitted(fit_steps(self, trials, labels, classes, interval, others=others), self._tolerance)
        return self

    def stream(self) -> engine.Stream:
        """A new stream, to push one signal through chunk by chunk."""
        return engine.Stream(self._model)

    def listen(self, source: Live, channels: Channels = None) -> Listener:
        """The decisions for an open source, as they come: `for decision in decoder.listen(source)`.

        It checks the source's rate at once, and finds the decoder's channels by name. `channels` names an
        amplifier's inputs, in order as "C3,C4", or by number as "C3=3,C4=7".
        """
        from fastbci.listening.listener import Listener, source_names

        decoder = self
        if self._fitted is None and self._given_channels is None and not self._learns():
            decoder = Decoder(self.stages, self._sfreq, channels=source_names(source, channels), **options_of(self))
        return Listener(decoder, source, channels)

    def decode(self, x: ArrayLike | Recording) -> engine.Decisions:
        """The decisions for a whole signal `(n_channels, n_times)` or recording: those that a stream gives."""
        if not self.classes:
            raise InputError("This decoder ends before a classifier, so it makes no decisions. Use transform(x).")
        return self._run(self._signal(x))

    def transform(self, x: ArrayLike | Recording) -> Floats:
        """The features `(n_windows, n_features)` or, without a window, the signal `(n_channels, n_times)`."""
        if self._fitted is None and not self._learns() and self._given_channels is None:
            if not _is_recording(x) and (shape := self._signal(x).shape)[0] > shape[1]:
                raise InputError(
                    f"The signal has shape {shape}, and signals are (n_channels, n_times): pass x.T. "
                    "If it does have more channels than samples, call fit(x) first."
                )
            return Decoder(self.stages, self._sfreq, max_gap=self._max_gap)._fit_shape(x).transform(x)
        if self.classes:
            raise InputError("This decoder ends with a classifier. Use decode(x), or leave the classifier out.")
        return self._run(self._signal(x))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. An existing file is replaced whole or not at all."""
        from fastbci.system.paths import replacing

        data = self._model.data
        with replacing(path) as temporary, open(temporary, "wb") as file:
            file.write(data)

    def __reduce__(self) -> tuple[Any, ...]:
        data = self._fitted.model.data if self._fitted else None
        return _restore, (data, self._stages, self._sfreq, self._given_channels, self._max_gap, self._tolerance)

    def __repr__(self) -> str:
        return f"Decoder({list(self.stages)!r}, sfreq={self._sfreq:g})"

    @property
    def _model(self) -> engine.Model:
        return self._ready().model

    def _learns(self) -> bool:
        return any(stage.learns for stage in self.stages)

    def _ready(self) -> _Fitted:
        if self._fitted is None and not self._learns() and self._given_channels is not None:
            self._fit_shape(np.empty((len(self._given_channels), 0)))
        if self._fitted is None:
            remedy = "fit(trials, labels) first" if self._learns() else "fit(x) first, or name its channels"
            raise NotFittedError(f"This decoder is not fitted yet. Call {remedy}.")
        return self._fitted

    def _fit_shape(self, x: Any) -> Decoder:
        """Fit stages that learn nothing, and so need to know only the channels."""
        signal = x if _is_recording(x) else self._signal(x)
        self._fitted = _fitted(fit_steps(self, [signal], short=True), self._tolerance)
        return self

    def _signal(self, x: Any) -> NDArray[Any]:
        from fastbci.arguments.values import as_signal

        if _is_recording(x):
            from fastbci.fitting.trials import recording_signal

            return recording_signal(x, self._sfreq, self.channels)
        return as_signal(x, "signal")

    def _run(self, signal: NDArray[Any]) -> Any:
        model = self._model
        if len(signal) != model.n_channels:
            from fastbci.arguments.values import wrong_channel_count

            raise wrong_channel_count(model.n_channels, signal.shape, "signal")
        return engine.Stream(model).push(signal)


def load(path: str | os.PathLike[str], *, tolerance: float | None = None) -> Decoder:
    """Open a model file. It holds numbers and settings only, and no code runs from it.

    `tolerance` takes the place of the one that it was fitted with, as in `Decoder`. The file stays as it is.
    """
    if tolerance is not None:
        from fastbci.model.writer import with_tolerance

        return _restore(with_tolerance(load(path)._model, _checked_tolerance(tolerance)).data)
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            if os.fstat(file.fileno()).st_size > engine.MAX_MODEL_BYTES:
                raise ModelError(f"This is not a fastbci model: it has over {engine.MAX_MODEL_BYTES} bytes.")
            start = file.read(8)
            return _restore(start + file.read() if start == MAGIC else start)
    except OSError as error:
        raise FileError(f"Cannot read the model {name}: {error.strerror}. Check the path.") from error
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def fit_steps(
    decoder: Decoder,
    data: Any,
    labels: Any = None,
    classes: Any = None,
    interval: Any = None,
    short: bool = False,
    others: Any = None,
) -> list[Step]:
    """The work of `Decoder.fit`, stage by stage. With `short`, trials may be shorter than a window."""
    from fastbci.fitting.trials import gather_trials
    from fastbci.fitting.whole import fit_whole
    from fastbci.stages.catalogue import check_classes, samples_needed

    span = 0 if short else samples_needed(decoder.stages, decoder.sfreq)
    if others is None:
        trials = gather_trials(data, labels, classes, interval, decoder.sfreq, decoder._given_channels, span)
    else:
        from fastbci.fitting.others import gather_with_others

        trials = gather_with_others(decoder, data, labels, classes, interval, others, span)
    check_classes(decoder.stages, trials.classes)
    return fit_whole(decoder.stages, trials, decoder.sfreq, decoder.max_gap, decoder.tolerance)


def decoder_of(steps: Sequence[Step], like: Decoder) -> Decoder:
    """A decoder of the first stages of `like`, as `fit_steps` fitted them."""
    decoder = Decoder(like.stages[: len(steps)], like.sfreq, channels=like._given_channels, **options_of(like))
    decoder._fitted = _fitted(steps, like.tolerance)
    return decoder


def remember_inputs(decoder: Decoder, inputs: Sequence[int]) -> None:
    """Have a fitted decoder keep the amplifier's input, from 1, that each of its channels was on."""
    from fastbci.model.writer import with_inputs

    decoder._fitted = _named(with_inputs(decoder._model, inputs))


def options_of(decoder: Decoder) -> dict[str, Any]:
    return {name: getattr(decoder, name) for name in OPTIONS}


def _restore(data: bytes | None, *made_with: Any) -> Decoder:
    """A decoder from a model file, or from a pickle, which also has what it was made with. No stage is imported."""
    decoder = Decoder.__new__(Decoder)
    decoder._fitted = None if data is None else _named(open_model(data))
    if not made_with:
        model = decoder._model
        made_with = (None, model.sfreq, None, model.max_gap / model.sfreq, model.tolerance)
    decoder._stages, decoder._sfreq, decoder._given_channels, decoder._max_gap, *later = made_with
    decoder._tolerance = later[0] if later else 1.0  # Pickles of model format 1 have none.
    return decoder


def _fitted(steps: Sequence[Step], tolerance: float) -> _Fitted:
    from fastbci.fitting.whole import model_of

    return _named(model_of(steps, tolerance))


def _named(model: engine.Model) -> _Fitted:
    """Give the model's classes their Python values."""
    classes = description_of(model)["classes"]
    model.name_classes(np.array([*classes, None], dtype=object) if model.abstains else np.array(classes))
    return _Fitted(model, tuple(classes))


def _is_recording(x: object) -> bool:
    if isinstance(x, np.ndarray):
        return False
    from fastbci.recording import Recording

    return isinstance(x, Recording)


def _checked_tolerance(tolerance: Any) -> float:
    from fastbci.arguments.values import real_number

    if isinstance(tolerance, float) and tolerance == np.inf:
        return np.inf
    return real_number("tolerance, unless it is inf for no check,", tolerance, 0.5, 1e30, "[]")


def _checked_names(channels: Sequence[str] | None) -> tuple[str, ...] | None:
    if channels is None:
        return None
    names = tuple(channels) if isinstance(channels, Iterable) and not isinstance(channels, str) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"channels has to be a list of names, one for each row, but it is {channels!r}.")
    return tuple(map(str, names))
