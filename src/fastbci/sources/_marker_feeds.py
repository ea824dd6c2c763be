"""Markers for a source: a replayed recording's events, or a stream on the Lab Streaming Layer."""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from time import perf_counter
from typing import Any

from fastbci._timing.live_stamps import SampleTimes
from fastbci.errors import FastBCIWarning, InputError, SourceError, suggest
from fastbci.files._columns.limits import listing
from fastbci.recording import Recording
from fastbci.sources._lsl_config import import_pylsl

_SEARCH_S = 4.0
_POLL_S = 1.0  # A search ends with its first answer. It cannot be interrupted, and in less time it may miss a stream.
_OTHER_CLOCK_S = 30.0  # No stimulus is announced this long before or after the newest sample.
_KEPT_S = 360  # liblsl's own default. A stream without a rate has room for a hundred markers a second.


class Replayed:
    """A recording's events of these labels, each given once the replay has reached it."""

    def __init__(self, recording: Recording, labels: Iterable[str], is_default: bool) -> None:
        wanted, present = set(labels), sorted({event.label for event in recording.events})
        if not is_default and (unknown := sorted(wanted - set(present))):
            raise InputError(f"The recording has no event {unknown[0]!r}. {suggest(unknown[0], present)}")
        chosen = [event for event in recording.events if event.label in wanted]
        self._waiting = deque((round(event.onset * recording.sfreq), event.label) for event in chosen)
        self._length = recording.data.shape[1]

    def __len__(self) -> int:
        return len(self._waiting)

    def arrived(self, n_samples: int) -> Iterator[tuple[int, str]]:
        while self._waiting and (self._waiting[0][0] <= n_samples or n_samples >= self._length):
            yield self._waiting.popleft()


class FromLSL:
    """The markers of the stream with this name or source id or, without one, of the only stream of type Markers.

    Each is placed by its time stamp on the clock of the source's samples, and not by when it arrived.
    """

    def __init__(self, name: str, source: Any) -> None:
        self._pylsl, self._source = import_pylsl(), source
        found = self._find(name)
        self._name = found.name()
        try:
            self._inlet: Any = self._pylsl.StreamInlet(found, _KEPT_S)
            self._inlet.open_stream(_SEARCH_S)
        except RuntimeError as error:
            raise SourceError(
                f"The LSL stream {self._name!r} was found, but does not answer: {error} Check the firewall."
            ) from None
        self._clock_offset = ClockOffset()
        self._times = SampleTimes(source.sfreq)
        self._waiting: list[tuple[float, str]] = []  # with their sender's stamps
        self._seen = 0

    def __len__(self) -> int:
        self._pull()
        return len(self._waiting)

    def __bool__(self) -> bool:
        """More may always come."""
        return True

    def _find(self, name: str) -> Any:
        """The source streams meanwhile, so the first answer has to do."""
        fields = [("name", name), ("source_id", name)] if name else [("type", "Markers")]
        if "'" in name:
            raise InputError(f"LSL cannot look for a name that holds ', such as {name!r}. Give the stream's id.")
        query, deadline = " or ".join(f"{key}='{value}'" for key, value in fields), perf_counter() + _SEARCH_S
        while not (found := self._pylsl.resolve_bypred(query, 1, _POLL_S)) and perf_counter() < deadline:
            pass
        wanted = f"named {name!r}" if name else "of type Markers"
        if len(found) > 1:
            choices = listing([f"{info.name()} on {info.hostname()} (id {info.source_id()!r})" for info in found])
            raise InputError(f"Several LSL streams are {wanted}: {choices}. Choose by name or by id, as in lsl:ID.")
        if not found:
            raise SourceError(
                f"No LSL stream {wanted} answered in {_SEARCH_S:g} s. Start the program that shows the stimuli first, "
                "and check that no firewall is between."
            )
        if found[0].nominal_srate() > 0 and found[0].channel_count() > 1:
            raise InputError(f"The LSL stream {found[0].name()!r} is a signal, and not markers. Name the stimuli's.")
        return found[0]

    def arrived(self, n_samples: int) -> Iterator[tuple[int, str]]:
        """Those whose stimulus lies among the source's first `n_samples`, of which the last has just come."""
        if n_samples > self._seen and math.isfinite(time := self._source._time_of_newest()):
            self._times.add(n_samples - 1, time)
        self._seen = n_samples
        self._pull()
        offset = self._clock_offset.of(self._inlet)
        if not self._waiting or not math.isfinite(offset + self._times.newest):
            return
        waiting, self._waiting = self._waiting, []
        for stamp, label in waiting:
            ahead = stamp + offset - self._times.newest
            if not abs(ahead) < _OTHER_CLOCK_S:
                warn(
                    f"A marker of the LSL stream {self._name!r} is stamped over {_OTHER_CLOCK_S:g} s from the samples, "
                    "and is left out. Have both programs stamp with LSL's local_clock()."
                )
            elif ahead > 0:
                self._waiting.append((stamp, label))
            else:
                yield self._times.sample_at(stamp + offset), label

    def _pull(self) -> None:
        while self._inlet is not None:
            try:
                values, stamp = self._inlet.pull_sample(0.0)
            except UnicodeDecodeError:
                warn(f"A marker of the LSL stream {self._name!r} is not UTF-8 text, and is left out.")
                continue
            except RuntimeError:
                warn(f"The LSL stream {self._name!r} has gone, so no more markers will come.")
                self._inlet = None
                return
            if values is None:
                return
            self._waiting.append((stamp, _label(values)))


class ClockOffset:
    """What has to be added to an inlet's stamps to give this computer's time. NaN until liblsl has measured it."""

    def __init__(self) -> None:
        self._offset = math.nan

    def of(self, inlet: Any) -> float:
        if inlet is not None:
            try:
                self._offset = float(inlet.time_correction(0.0))
            except (RuntimeError, TimeoutError):
                return self._offset
        return self._offset


def warn(message: str) -> None:
    warnings.warn(message, FastBCIWarning, stacklevel=2)


def _label(values: list[Any]) -> str:
    """As the reader of XDF files names it."""
    texts = [str(int(value)) if isinstance(value, float) and value.is_integer() else str(value) for value in values]
    return "/".join(text for text in texts if text)
