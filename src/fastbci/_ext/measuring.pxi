# A part of engine.pyx: the signal check's own measurements, from which training sets its limits.

from libc.string cimport memcpy

Levels = namedtuple("Levels", "tick_steps steps levels means shapes tick_starts tick_counts")


def measure(signal, int64_t tick, int64_t block=1, typical_steps=None):
    """`survey` for all of one signal, `(n_channels, n_times)`."""
    signal = np.asarray(signal)
    return survey([signal], [(0, 0, signal.shape[1])], np.arange(len(signal)), tick, block, typical_steps)


def survey(list signals, stretches, rows, int64_t tick, int64_t block, typical_steps=None):
    """The figures of Survey in core/meter.hpp, with a column for each tick or block, stretch after stretch.

    A stretch is a signal's index, a start and a stop. `rows` are the channels to measure, rising. The two rows of
    `shapes` need their `typical_steps`. `tick_counts` has a number for each stretch.
    """
    cdef const int64_t[:, ::1] places = np.ascontiguousarray(stretches, np.int64)
    cdef int64_t n_channels = len(signal_at(signals, 0)), room = 0, k
    cdef vector[int64_t] read = checked_rows(rows, n_channels)
    if tick < 1 or block < 0 or places.shape[1] != 3 or not (typical_steps is None or len(typical_steps) == len(rows)):
        raise ValueError("the sizes do not fit the signal")
    typical = np.zeros(n_channels)
    if typical_steps is not None:
        typical[rows] = typical_steps
    for k in range(len(places)):
        room += max(places[k, 2] - places[k, 1], 0) // tick + 1
    tick_steps, tick_starts = np.empty((room, read.size())), np.empty(room, np.int64)
    steps, levels, means = np.empty((3, room // block if block else 0, read.size()))
    shapes, tick_counts = np.empty((len(steps), 2)), np.empty(len(places), np.int64)

    cdef core.Measurements out = [
        doubles(tick_steps), doubles(steps), doubles(levels), doubles(means), doubles(shapes), longs(tick_starts)
    ]
    cdef core.Stretch stretch
    instruction_set()
    cdef core.Survey* native = new core.Survey(n_channels, read, tick, block, doubles(typical), out)
    try:
        for k in range(len(places)):
            owner = find_stretch(signal_at(signals, places[k, 0]), n_channels, places[k, 1], places[k, 2], &stretch)
            longs(tick_counts)[k] = native.measure(stretch)
    finally:
        del native
    n_ticks = tick_counts.sum()
    of_blocks = [each[: n_ticks // max(block, 1)].T for each in (steps, levels, means, shapes)]
    return Levels(tick_steps[:n_ticks].T, *of_blocks, tick_starts[:n_ticks], tick_counts)


def cut(list signals, stretches, rows, int64_t length):
    """These rows of each stretch, as `(n_stretches, n_rows, length)`. One that is shorter is filled up with NaN."""
    cdef const int64_t[:, ::1] places = np.ascontiguousarray(stretches, np.int64)
    cdef int64_t n_channels = len(signal_at(signals, 0)), k, row, t, stop
    cdef vector[int64_t] read = checked_rows(rows, n_channels)
    if places.shape[1] != 3:
        raise ValueError("the sizes do not fit the signal")
    pieces = np.empty((len(places), read.size(), length))
    cdef double* out = doubles(pieces)
    cdef double lost = np.nan
    cdef core.Stretch stretch
    for k in range(len(places)):
        stop = min(places[k, 2], places[k, 1] + length)
        owner = find_stretch(signal_at(signals, places[k, 0]), n_channels, places[k, 1], stop, &stretch)
        for row in read:
            memcpy(out, stretch.samples + row * stretch.stride, stretch.count * sizeof(double))
            for t in range(stretch.count, length):
                out[t] = lost
            out += length
    return pieces


@cython.boundscheck(True)
cdef signal_at(list signals, int64_t index):
    return signals[index]


cdef list checked_rows(rows, int64_t n_channels):
    cdef list listed = np.asarray(rows).tolist()
    if not listed or min(listed) < 0 or max(listed) >= n_channels:
        raise ValueError("the rows do not fit the signal")
    return listed


cdef find_stretch(cnp.ndarray signal, int64_t n_channels, int64_t start, int64_t stop, core.Stretch* stretch):
    """Points `stretch` at these samples, as far as the signal has them, and returns the array that it points into."""
    if signal is None or cnp.PyArray_NDIM(signal) != 2 or cnp.PyArray_DIM(signal, 0) != n_channels or start < 0:
        raise ValueError("the stretch does not fit the signal")
    start = min(start, cnp.PyArray_DIM(signal, 1))
    stop = min(max(stop, start), cnp.PyArray_DIM(signal, 1))
    cdef bint has_doubles = cnp.PyArray_TYPE(signal) == cnp.NPY_DOUBLE and cnp.PyArray_ISBEHAVED_RO(signal)
    if not (has_doubles and cnp.PyArray_STRIDE(signal, 1) == 8):
        signal, start, stop = np.array(signal[:, start:stop], np.float64, order="C"), 0, stop - start
    stretch[0] = [doubles(signal) + start, cnp.PyArray_STRIDE(signal, 0) // 8, stop - start]
    return signal


def swap_falls(precision, asymmetry, blocks):
    """How far each exchange of leads lowers the misfit of `(n_blocks, n_values, n_leads)`, as in core/leads.hpp.

    A block's row has the pairs as a symmetric matrix, row by row, and then the mirror.
    """
    cdef cnp.ndarray values = np.ascontiguousarray(blocks, np.float64)
    cdef cnp.ndarray trained = np.array([precision, asymmetry], np.float64, order="C")
    n_blocks, n_values, n_leads = np.shape(values)
    if np.shape(trained) != (2, n_leads, n_leads) or not (n_values and 0 < n_leads <= core.most_leads):
        raise ValueError("the matrices do not fit the blocks")
    falls = np.zeros((n_blocks, n_leads**2 + 1))
    instruction_set()
    core.swap_falls(
        doubles(trained[0]), doubles(trained[1]), doubles(values), n_blocks, n_values, n_leads, doubles(falls)
    )
    return falls


cdef double* doubles(cnp.ndarray array):
    return <double*>cnp.PyArray_DATA(array)


cdef int64_t* longs(cnp.ndarray array):
    return <int64_t*>cnp.PyArray_DATA(array)
