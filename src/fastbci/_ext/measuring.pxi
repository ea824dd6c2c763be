# A part of engine.pyx: the signal check's own measurements, from which training sets its limits.

Levels = namedtuple("Levels", "tick_steps steps levels means shapes")


def measure(signal, int64_t tick, int64_t block=1, typical_steps=None):
    """The figures of core/meter.hpp, with a column for each whole tick or block of `(n_channels, n_times)`.

    `tick` is in samples, and `block` in ticks. No sample may be lost. The two rows of `shapes` need `typical_steps`.
    """
    cdef cnp.ndarray samples = np.ascontiguousarray(signal, np.float64)
    n_channels, n_times = np.shape(samples)
    cdef const double[::1] typical = np.zeros(n_channels) if typical_steps is None else np.array(typical_steps, float)
    if tick < 1 or block < 1 or not 0 < n_channels == len(typical):
        raise ValueError("the sizes do not fit the signal")
    n_blocks = n_times // tick // block
    tick_steps, shapes = np.empty((n_times // tick, n_channels)), np.empty((n_blocks, 2))
    steps, levels, means = np.empty((3, n_blocks, n_channels))
    instruction_set()
    cdef core.Measurements out = [doubles(tick_steps), doubles(steps), doubles(levels), doubles(means), doubles(shapes)]
    core.measure(doubles(samples), n_channels, n_times, tick, block, &typical[0], out)
    return Levels(tick_steps.T, steps.T, levels.T, means.T, shapes.T)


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
