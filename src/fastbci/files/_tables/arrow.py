"""Rows of text to arrays and back, by Arrow's CSV module.

Arrays pass as buffers and tensors, since Arrow's other conversions import pandas wherever that is installed.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from fastbci.files._columns.cells import MISSING
from fastbci.files._tables.dialect import Dialect

Converters = Mapping[int, Callable[[str], float]]

_WORDS = pa.dictionary(pa.int32(), pa.string())
_MISSING = [*MISSING, *map(str.upper, MISSING)]


def parse_rows(
    text: str, dialect: Dialect, width: int, wanted: list[int], converters: Converters
) -> NDArray[np.float64]:
    """The wanted columns `(n_wanted, n_rows)` of lines that all have `width` cells. Otherwise ValueError is raised.

    A column with a converter is text, and each distinct cell of it is converted once.
    """
    if not wanted:
        raise ValueError  # Arrow would take that for all columns.
    content = text.encode()
    types = {str(column): _WORDS if column in converters else pa.float64() for column in wanted}
    table = csv.read_csv(
        pa.BufferReader(content),
        csv.ReadOptions(column_names=list(map(str, range(width))), use_threads=False, block_size=len(content) + 1),
        csv.ParseOptions(delimiter=dialect.delimiter, quote_char=dialect.quote),
        csv.ConvertOptions(
            column_types=types, include_columns=list(types), null_values=_MISSING, decimal_point=dialect.decimal
        ),
    )
    (batch,) = table.combine_chunks().to_batches()
    words = {place: batch[place] for place, column in enumerate(wanted) if column in converters}
    for place, cells in words.items():
        batch = batch.set_column(place, str(wanted[place]), cells.indices)
    values = np.asarray(batch.to_tensor(null_to_nan=True, row_major=False), dtype=np.float64).T
    values = np.require(values, requirements="W")
    for place, cells in words.items():
        meanings = np.array(list(map(converters[wanted[place]], cells.dictionary.to_pylist())))
        values[place] = meanings[values[place].astype(np.intp)]
    return values


def format_rows(columns: Sequence[NDArray[np.float64]], are_filled: NDArray[np.bool_], delimiter: str) -> bytes:
    """A line for each row, with the fewest digits that give each value back.

    Where a row is not filled, only its first cell is written.
    """
    filled = pa.py_buffer(np.packbits(are_filled, bitorder="little"))
    arrays = [
        pa.Array.from_buffers(pa.float64(), len(column), [filled if place else None, pa.py_buffer(column)])
        for place, column in enumerate(map(np.ascontiguousarray, columns))
    ]
    sink = pa.BufferOutputStream()
    batch = pa.RecordBatch.from_arrays(arrays, names=[""] * len(arrays))
    csv.write_csv(batch, sink, csv.WriteOptions(include_header=False, delimiter=delimiter))
    return bytes(sink.getvalue())
