"""Recording a source to a file."""

import os
import queue
from collections import deque
from collections.abc import Mapping

from fastbci.errors import InputError
from fastbci.files._bdf_writer import BDFWriter
from fastbci.recording import Event
from fastbci.sources._base import Chunk, Source, warn
from fastbci.sources._channel_matching import is_numbered
from fastbci.sources._replay import FileSource

_BUFFER_S = 60.0  # A late sample is as good to a file as a fresh one.


def writer_for(
    source: Source, rows: Mapping[str, int], path: str | os.PathLike[str], overwrite: bool = False
) -> BDFWriter:
    """A writer that marks each chunk as bad for which the source reports a problem."""
    return BDFWriter(
        path,
        source.sfreq,
        list(rows),
        limit=max(map(abs, source.limits)) if source.limits else None,
        unit=source.unit.replace("µ", "u"),
        overwrite=overwrite,
        inputs=[row + 1 for row in rows.values()] if is_numbered(source.channels) else [],
        problem=lambda: source.problem,
    )


class Recorder:
    """Writes the source's `rows` with their markers, which any thread may add. A replay keeps its events.

    `markers` names an LSL stream to take more from. Each of those lasts `duration` seconds.
    """

    def __init__(
        self,
        source: Source,
        rows: dict[str, int],
        path: str,
        overwrite: bool,
        markers: str | None = None,
        duration: float = 0.0,
    ) -> None:
        source.buffer = max(source.buffer, _BUFFER_S)
        if markers is not None and markers.partition(":")[0].lower() != "lsl":
            raise InputError(f"Markers are recorded from an LSL stream, as in lsl:NAME, and not from {markers!r}.")
        self._feed, self._duration = source._open_markers(markers, ()) if markers else None, duration
        self.source, self.rows, self._path, self._overwrite = source, rows, path, overwrite
        self.samples, self.markers, self.saved = 0, 0, False
        self._marked: queue.SimpleQueue[Event] = queue.SimpleQueue()
        self._replayed = deque(source.recording.events if isinstance(source, FileSource) else ())
        self._writer: BDFWriter | None = None

    @property
    def seconds(self) -> float:
        return self.samples / self.source.sfreq

    @property
    def bad_samples(self) -> int:
        return self._writer.bad_samples if self._writer else 0

    def mark(self, label: str, duration: float) -> None:
        self._marked.put(Event(self.seconds, duration, label))

    def add(self, chunk: Chunk) -> None:
        # The file is made only now, so that a source that fails at once replaces nothing.
        self._writer = self._writer or writer_for(self.source, self.rows, self._path, self._overwrite)
        self.samples += chunk.shape[1]
        if self._feed and chunk.shape[1]:
            self.source._time_chunk()
        for sample, label in self._feed.arrived(self.source._samples) if self._feed else ():
            if 0 <= sample < self.samples:
                self._marked.put(Event(sample / self.source.sfreq, self._duration, label))
        self._write_markers(self._writer)
        self._writer.write(chunk)

    def close(self) -> None:
        if self._writer is not None and not self._writer.closed:
            with self._writer:
                self._write_markers(self._writer)
            self.saved = True

    def _write_markers(self, writer: BDFWriter) -> None:
        events = []
        while self._replayed and self._replayed[0].onset * self.source.sfreq < self.samples:
            events.append(self._replayed.popleft())
        while not self._marked.empty():
            events.append(self._marked.get())
        for event in events:
            try:
                writer.mark(*event)
                self.markers += 1
            except InputError as error:  # A slip of the finger must not end the recording.
                warn(f"{error} It was left out.")
