"""Some of a source's rows."""

import sys
from collections.abc import Iterator

from fastbci._utils.validation import real_number
from fastbci.sources._base import Chunk, Source


def chunks_of(source: Source, rows: list[int], seconds: float | None) -> Iterator[Chunk]:
    """These rows of the source's chunks, for so many seconds of signal."""
    whole = rows == list(range(len(source.channels)))
    if whole and seconds is None:
        yield from source
        return
    left = sys.maxsize if seconds is None else max(1, round(real_number("seconds", seconds) * source.sfreq))
    for chunk in source:
        if chunk.shape[1] >= left:
            yield chunk[rows, :left]
            return
        left -= chunk.shape[1]
        yield chunk if whole else chunk.take(rows, axis=0)


def railed_among(source: Source, rows: dict[str, int]) -> list[str]:
    railed = source.stats.railed
    return [name for name, row in rows.items() if source.channels[row] in railed]
