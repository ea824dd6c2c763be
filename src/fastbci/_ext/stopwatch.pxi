# A part of engine.pyx: the time that each operation takes within a push.

cdef extern from "stopwatch.hpp" namespace "fastbci":
    void time_operations(core.Model& model, double* totals) except +
    size_t on_signal(core.Model* model)
    size_t on_windows(core.Model* model)


def timed(Model model not None, bint checks=True):
    """A copy of the model whose streams time each operation. Without `checks`, its signal check is off.

    Also gives the totals that they add to, `(n_operations, 2)`: the seconds of the operation, and of the clock's
    readings. Last comes the number of operations on the signal.
    """
    plugins = iter(model.plugins)
    cdef Model copy = Model(model.data, lambda *described: next(plugins))
    cdef cnp.ndarray totals = np.zeros((on_signal(copy.native) + on_windows(copy.native), 2))
    copy.name_classes(model.labels, model.target)
    copy.totals = totals
    if not checks:
        copy.native.tolerance = 0
    time_operations(copy.native[0], <double*>cnp.PyArray_DATA(totals))
    return copy, totals, on_signal(copy.native)
