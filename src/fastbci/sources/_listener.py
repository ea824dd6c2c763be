"""A decoder at work on a source."""

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fastbci._ext import engine
from fastbci._model.loading import description_of, event_labels
from fastbci._utils.validation import Floats, real_number
from fastbci.errors import InputError
from fastbci.sources._channel_matching import Channels, match_rows, named_rows
from fastbci.sources._marker_delivery import MarkerFeed, Markers, Marking

UNSOUND = "The signal is unlike the training signal."
STALE = "The signal is stale."


class Live(Protocol):
    """What a listener needs of `fastbci.sources.Source`."""

    sfreq: float
    channels: tuple[str, ...]
    _samples: int

    @property
    def problem(self) -> str | None: ...
    def _open_markers(self, markers: Markers, classes: Iterable[str]) -> MarkerFeed | None: ...
    def _wait_through(self, tap: engine.Tap) -> None: ...
    def _chunks_through(self, tap: engine.Tap) -> Iterator[Floats]: ...


class Listener:
    """An iterator of the decisions for a live source, until the source ends. `Decoder.listen` makes one.

    Samples count from the first that the listener gets. A decoder that ends in features gives them as each decision's
    scores, without a label. A decision on an epoch has its marker's label as its code, as a number if the label is one.

    Attributes:
        problem (str | None): None, or a sentence on why the signal is not sound. Decisions then have no label.
        rows (dict[str, int]): The source's row for each of the decoder's channels, by name.

    Examples:
        >>> decoder = fb.Decoder([fb.Window(0.04), fb.LogVariance()], sfreq=250)
        >>> with fb.open_source("sim") as source:
        ...     listener = decoder.listen(source)
        ...     print(next(listener).sample, listener.problem)
        10 None
    """

    def __init__(self, decoder: Any, model: engine.Model, source: Live, channels: Channels, markers: Markers) -> None:
        _require_source(source)
        if not model.hop:
            raise InputError("This decoder has no Window, so it has nothing to give one at a time. Use stream().")
        self.rows = match_rows(model, source.sfreq, source.channels, channels)
        self.problem: str | None = None
        self._decoder, self._model, self._source = decoder, model, source
        self._tap = engine.Tap(model, list(self.rows.values()), len(source.channels), decoder.classes)
        self._seen: int | None = None  # the source's count of samples, after the last chunk that came here
        self._rest: Floats | None = None  # of a chunk that ran past the seconds that were asked for
        self._waiting: deque[engine.Decision] = deque()
        self._last_problem = UNSOUND
        if markers is not None and not model.marked:
            raise InputError(engine.NO_EPOCH)
        feed = source._open_markers(markers, event_labels(model)) if model.marked else None
        self._marking = Marking(self._tap, feed) if model.marked else None

    @property
    def stream(self) -> engine.Stream:
        """The stream, for its counts of lost samples and of markers without a decision. Do not push to it."""
        return self._tap.stream

    def mark(self, sample: int, code: int = 0) -> None:
        """Ask for the decision on a stimulus's epoch, as `Stream.mark` does. Any thread may call it.

        Args:
            sample: The sample at which the stimulus began.
            code: A number of your own, which comes back as the decision's `code`.
        """
        self._tap.mark(sample, code)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each of a decision's scores: the classes as text, or features such as "C3 8-12 Hz"."""
        model = self._model
        if model.class_names:
            return model.class_names
        names: list[str] = []
        for stage, learned in zip(self._decoder.stages, description_of(model, arrays=True)["learned"], strict=False):
            names = stage.feature_names(names, learned, model.window_channels)
        if len(names) == len(set(names)) == model.n_outputs:
            return tuple(names)
        return tuple(f"feature {k + 1}" for k in range(model.n_outputs))

    def __iter__(self) -> Iterator[engine.Decision]:
        source, tap, waiting, chunks = self._source, self._tap, self._waiting, self.chunks()
        while True:
            while waiting:  # They wait here, so that a loop which breaks off loses none.
                decision = waiting.popleft()
                self.problem = None if decision.sound else self._last_problem
                yield decision
            if source._samples == self._seen and tap.limit == sys.maxsize and self.problem is None:
                # Python runs from cold caches here, so the decision goes first and its chunk is counted afterwards.
                source._wait_through(tap)
                if source.problem is None and (early := tap.early_decision()) is not None:
                    yield early
            if (step := next(chunks, None)) is None:
                return
            waiting.extend(step[1])

    def __next__(self) -> engine.Decision:
        return next(iter(self))

    def chunks(self, seconds: float | None = None) -> Iterator[tuple[Floats, engine.Decisions]]:
        """Iterate over the signal together with its decisions, for example to draw or record it.

        While samples come, there is a chunk with each decision and each new problem, and several a second whatever the
        hop. While a serial device is silent, there is an empty one twice a second.

        Args:
            seconds: The length of signal after which to stop, or None to go on until the source ends.

        Yields:
            A chunk `(n_channels, n_times)` of all the source's channels, and the decisions that it completes.
        """
        source, tap, incoming = self._source, self._tap, self._source._chunks_through(self._tap)
        end = sys.maxsize
        if seconds is not None:
            end = min(tap.delivered + max(1, round(real_number("seconds", seconds) * source.sfreq)), end)
        while True:
            if self._rest is None and self._seen not in (None, source._samples):
                self._bridge()
            if (left := end - tap.delivered) <= 0:
                return
            tap.limit = end
            chunk, self._rest = self._rest, None
            if chunk is None:
                if (chunk := next(incoming, None)) is None:
                    if self._marking:
                        self._marking.report_end()
                    return
                self._seen = source._samples
                if self._marking:
                    self._marking.take(source._samples, chunk.shape[1])
            alarm = source.problem
            decisions = tap.finish(chunk, alarm is not None)
            if chunk.shape[1] > left:
                chunk, self._rest = chunk[:, :left], chunk[:, left:]
            if problem := alarm or (tap.problem if chunk.shape[1] else STALE):
                self.problem = self._last_problem = problem
            elif self.problem and len(decisions) and decisions[-1].sound:  # It stands until then.
                self.problem = None
            if self._marking:
                self._marking.report()
            yield chunk, decisions

    def reset(self) -> None:
        """Start windows, votes and evidence afresh with the next sample. Each marker still gets its decision."""
        self._tap.resetting = True
        if not self._model.marked:
            self._waiting.clear()

    def _bridge(self) -> None:
        """What the source gave to another reader meanwhile is a gap here."""
        assert self._seen is not None
        missed, self._seen = self._source._samples - self._seen, self._source._samples
        self._tap.limit = sys.maxsize
        self._tap.finish(np.broadcast_to(np.nan, (len(self._source.channels), missed)), False)


def source_names(source: Live, channels: Channels) -> list[str]:
    """The channels for a decoder that learns nothing and names none: those that are chosen, or all."""
    _require_source(source)
    return list(named_rows(source.channels, channels))


def _require_source(source: object) -> None:
    if not hasattr(source, "_chunks_through"):
        raise InputError(f"listen takes an open source, not {source!r:.80}. Open one with fastbci.open_source.")
