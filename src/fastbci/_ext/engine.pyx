# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""Models, streams and decisions: thin Python objects around the core."""

cimport cython
cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint8_t, uintptr_t
from libcpp.vector cimport vector

from fastbci._ext cimport core

from collections import namedtuple
from collections.abc import Sequence

import numpy as np

from fastbci.errors import FastBCIError, InputError, ModelError

cnp.import_array()

FORMAT_VERSION = core.format_version
MAX_MODEL_BYTES = core.model_bytes
MAX_MAGNITUDE = core.magnitude
MAX_CHANNELS, MAX_SAMPLES, MAX_CLASSES = core.most_channels, core.most_samples, core.most_classes

# Samples converted at a time from a type that the core does not read, which bounds the memory taken.
cdef int64_t CONVERTED_SAMPLES = 4096


def instruction_sets():
    """The instruction sets that this machine can run, best first."""
    cdef const core.Kernels* level
    return [level.name.decode() for level in core.available_kernels()]


def within_limit(str what, value, int64_t most):
    """Refuse a size as the reader of models would, for those who know it before the work of fitting."""
    try:
        core.within_limit(what.encode(), min(value, 2**63 - 1), most)
    except RuntimeError as error:
        raise ModelError(str(error)) from None


def instruction_set():
    """The one that new models use: the best, unless FASTBCI_ISA names another."""
    try:
        return core.choose_kernels().name.decode()
    except RuntimeError as error:
        raise InputError(str(error)) from None


cdef described(const core.Plugin* plugin):
    return plugin.name.decode(), <bytes>plugin.form, plugin.inputs, plugin.own_state, list(plugin.parameters)


@cython.final
cdef class Model:
    """The bytes of a model file, checked and ready to run. `use_plugin` finds the function of each plug-in."""

    cdef core.Model* native
    cdef readonly bytes data
    cdef cnp.ndarray labels  # by the core's index; -1, no command, finds the None at the end
    cdef Decisions nothing
    cdef list plugins  # They own the compiled functions that this model's streams call.

    def __cinit__(self, bytes data not None, use_plugin):
        instruction_set()
        try:
            self.native = new core.Model(data, len(data))
        except RuntimeError as error:
            raise ModelError(str(error)) from None
        self.data = data
        self.name_classes(np.array(self.class_names))
        self.plugins = [use_plugin(*described(use.plugin)) for use in self.native.plugins]

    def __dealloc__(self):
        del self.native

    def name_classes(self, cnp.ndarray labels not None):
        """Give the classes their Python values. The core knows only their text."""
        self.labels = labels
        self.nothing = new_decisions(self, 0)

    sfreq = property(lambda self: (<Model>self).native.sfreq)
    n_channels = property(lambda self: (<Model>self).native.channels)
    n_outputs = property(lambda self: (<Model>self).native.outputs)
    max_gap = property(lambda self: (<Model>self).native.max_gap)
    abstains = property(lambda self: (<Model>self).native.abstains())
    has_limits = property(lambda self: (<Model>self).native.has_limits())
    checks = property(lambda self: (<Model>self).native.checks())
    tolerance = property(lambda self: (<Model>self).native.tolerance or float("inf"))
    channels_read = property(lambda self: list((<Model>self).native.read))
    window_channels = property(lambda self: (<Model>self).native.window.channels)
    hop = property(lambda self: (<Model>self).native.hop)
    description = property(lambda self: <bytes>(<Model>self).native.description)
    instruction_set = property(lambda self: (<Model>self).native.kernels.name.decode())

    @property
    def framing(self):
        return self.native.window.length, self.native.hop, self.native.window.lags, self.native.window.delay

    @property
    def span(self):
        return self.native.window.length + self.native.window.lags * self.native.window.delay

    @property
    def channel_names(self):
        return tuple([(<bytes>name).decode(errors="replace") for name in self.native.channel_names])

    @property
    def class_names(self):
        return tuple([(<bytes>name).decode(errors="replace") for name in self.native.class_names])


Decision = namedtuple("Decision", "sample label scores", module="fastbci")
Decision.sound = True
Decision.__doc__ = """One window's result.

`sample` is the count of samples consumed when the window closed. `label` is the class, or None for
no command. `scores` has a value for each of the decoder's classes. The attribute `sound` says whether
its signal was like the training signal.
"""


class UnsoundDecision(Decision):
    """The flag is in the type, so that a decision stays a tuple of three."""

    __slots__ = ()
    sound = False


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Decisions:
    """The results of a run of windows, as the arrays `samples`, `labels`, `scores` and `sound`, or as a sequence."""

    cdef readonly cnp.ndarray samples, scores
    cdef cnp.ndarray indices, classes, flags

    def __init__(self, samples, indices, scores, classes, flags=None):
        self.samples, self.indices, self.scores, self.classes = samples, indices, scores, classes
        self.flags = np.zeros(len(samples), np.uint8) if flags is None else flags

    def __reduce__(self):
        return Decisions, (self.samples, self.indices, self.scores, self.classes, self.flags)

    @property
    def sound(self):
        return self.flags & core.flag_unsound == 0

    @property
    def labels(self):
        return self.classes[self.indices]

    def __len__(self):
        return cnp.PyArray_DIM(self.samples, 0)

    def __getitem__(self, key):
        if type(key) is int and key == 0 and len(self):  # What a live host asks for, without the cost of a range.
            return self.decision(0)
        if isinstance(key, slice):
            return Decisions(self.samples[key], self.indices[key], self.scores[key], self.classes, self.flags[key])
        return self.decision(range(len(self))[key])

    def __iter__(self):
        if len(self) == 1:
            return iter((self.decision(0),))
        return map(self.__getitem__, range(len(self))) if len(self) else iter(())

    def __repr__(self):
        return f"Decisions(samples={self.samples!r}, labels={self.labels!r})"

    cdef decision(self, Py_ssize_t i):
        cdef int32_t index = (<int32_t*>cnp.PyArray_GETPTR1(self.indices, i))[0]
        label = None
        if index >= 0:
            label = cnp.PyArray_GETITEM(self.classes, <char*>cnp.PyArray_GETPTR1(self.classes, index))
        sample = (<int64_t*>cnp.PyArray_GETPTR1(self.samples, i))[0]
        cdef bint unsound = (<uint8_t*>cnp.PyArray_GETPTR1(self.flags, i))[0] & core.flag_unsound
        return new_tuple(UnsoundDecision if unsound else Decision, (sample, label, self.scores[i]))


Sequence.register(Decisions)
cdef object new_tuple = tuple.__new__


cdef cnp.ndarray new_array(int ndim, cnp.npy_intp rows, cnp.npy_intp columns, int kind):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(ndim, shape, kind, 0)


cdef Decisions new_decisions(Model model, int64_t count):
    cdef Decisions decisions = Decisions.__new__(Decisions)
    decisions.samples = new_array(1, count, 0, cnp.NPY_INT64)
    decisions.indices = new_array(1, count, 0, cnp.NPY_INT32)
    decisions.scores = new_array(2, count, model.native.outputs, cnp.NPY_DOUBLE)
    decisions.flags = new_array(1, count, 0, cnp.NPY_UINT8)
    decisions.classes = model.labels
    return decisions


cdef inline core.Results results_in(Decisions decisions):
    return core.Results(
        <double*>cnp.PyArray_DATA(decisions.scores),
        <int64_t*>cnp.PyArray_DATA(decisions.samples),
        <int32_t*>cnp.PyArray_DATA(decisions.indices),
        cnp.PyArray_DIM(decisions.samples, 0),
        <uint8_t*>cnp.PyArray_DATA(decisions.flags),
        NULL,
    )


cdef inline core.Results only_values(void* values, int64_t room):
    return core.Results(<double*>values, NULL, NULL, room, NULL, NULL)


cdef checks():
    """The checks on arrays, which a start with well-formed chunks need not load."""
    from fastbci.arguments import values

    return values


cdef inline bint is_native_float(cnp.ndarray array):
    cdef int kind = cnp.PyArray_TYPE(array)
    return (kind == cnp.NPY_DOUBLE or kind == cnp.NPY_FLOAT) and cnp.PyArray_ISNOTSWAPPED(array)


@cython.final
cdef class Stream:
    """A decoder at work on one signal. It holds all that changes; make one with `Decoder.stream`."""

    cdef core.Stream* native
    cdef Model model
    cdef bint busy

    def __cinit__(self, Model model not None):
        self.model = model
        cdef vector[core.PluginFunction] functions
        for plugin in model.plugins:
            functions.push_back(<core.PluginFunction><uintptr_t>plugin.address())
        self.native = new core.Stream(model.native[0], functions.data())

    def __dealloc__(self):
        del self.native

    @property
    def samples(self):
        """The number of samples consumed, lost ones included."""
        return self.native.samples

    @property
    def samples_lost(self):
        """The number of samples that were not finite."""
        return self.native.samples_lost

    @property
    def gaps_bridged(self):
        """The number of gaps that were short enough to bridge with the last value."""
        return self.native.gaps_bridged

    @property
    def restarts(self):
        """The number of longer gaps, after each of which the filters and windows started afresh."""
        return self.native.restarts

    @property
    def problem(self):
        """None, or a sentence on why the signal is not sound. It stands until a decision is sound again."""
        return self.sentence(self.native.problem())

    cdef sentence(self, const core.Fault& fault):
        cdef char[512] text
        core.describe(fault, self.model.native.channel_names, text, sizeof(text))
        return (<bytes>text).decode(errors="replace") if text[0] else None

    def reset(self):
        """Start windows, votes and evidence afresh with the next sample. Filters, adaptation and the counts go on."""
        self.refuse_if_busy()
        self.native.reset()

    def push(self, chunk):
        """Consume `(n_channels, n_times)` samples, and return what they complete.

        That is `Decisions`, often empty. A decoder without a classifier gives `(n_windows, n_features)`,
        and one without a window gives its output signal. A refused chunk leaves the stream as it was.
        """
        cdef cnp.ndarray samples = self.enter(chunk)
        try:
            if not self.model.native.class_names.empty():
                return self.decide(samples)
            return self.transform(samples)
        finally:
            self.busy = False

    cdef cnp.ndarray checked(self, chunk):
        if not (cnp.PyArray_CheckExact(chunk) and cnp.PyArray_NDIM(chunk) == 2 and is_native_float(chunk)):
            chunk = checks().as_signal(chunk, "chunk")
        if cnp.PyArray_DIM(chunk, 0) != self.model.native.channels:
            raise checks().wrong_channel_count(self.model.native.channels, chunk.shape, "chunk")
        return chunk

    cdef cnp.ndarray enter(self, chunk):
        cdef cnp.ndarray samples = self.checked(chunk)
        self.refuse_if_busy()
        self.busy = True
        return samples

    cdef int refuse_if_busy(self) except -1:
        if self.busy:
            raise FastBCIError(
                "This stream is being pushed to by another thread. Give each thread its own decoder.stream()."
            )
        return 0

    cdef decide(self, cnp.ndarray samples):
        cdef int64_t room = self.native.capacity(cnp.PyArray_DIM(samples, 1))
        cdef Decisions decisions = new_decisions(self.model, room) if room else self.model.nothing
        cdef int64_t count = self.run(samples, results_in(decisions))
        return decisions if count == room else decisions[:count]

    cdef transform(self, cnp.ndarray samples):
        cdef int64_t room = self.native.capacity(cnp.PyArray_DIM(samples, 1)), width = self.model.native.outputs
        cdef cnp.ndarray values
        if self.model.native.hop:
            values = new_array(2, room, width, cnp.NPY_DOUBLE)
        else:
            values = new_array(2, width, room, cnp.NPY_DOUBLE)
        cdef int64_t count = self.run(samples, only_values(cnp.PyArray_DATA(values), room))
        return values if count == room else values[:count]

    cdef int64_t run(self, cnp.ndarray samples, core.Results results, core.Depth depth=core.Depth.all) except -1:
        if not is_native_float(samples):
            return self.run_converted(samples, results, depth)
        cdef int64_t count
        cdef core.Chunk chunk = core.Chunk(
            cnp.PyArray_DATA(samples),
            cnp.PyArray_DIM(samples, 1),
            cnp.PyArray_STRIDE(samples, 0),
            cnp.PyArray_STRIDE(samples, 1),
            cnp.PyArray_TYPE(samples) == cnp.NPY_FLOAT,
        )
        with nogil:
            count = self.native.push(chunk, results, depth)
        if not self.model.native.plugins.empty():
            self.check_plugins()
        return count

    cdef int check_plugins(self) except -1:
        cdef core.FailedPlugin failed = self.native.failed_plugin()
        if not failed.plugin:
            return 0
        if failed.out_of_range:
            cause = "gave a number that is not finite, or is too large. Guard its divisions and logarithms"
        else:
            cause = "raised an error, or gave another number of values than when it was fitted. Correct it"
        raise InputError(f"The plug-in {failed.plugin.name.decode()} {cause}, and make a new stream.")

    cdef int64_t run_converted(self, cnp.ndarray samples, core.Results results, core.Depth depth) except -1:
        cdef int64_t total = 0, count
        for first in range(0, cnp.PyArray_DIM(samples, 1), CONVERTED_SAMPLES):
            count = self.run(samples[:, first : first + CONVERTED_SAMPLES].astype(np.float64), results, depth)
            total += count
            if self.model.native.hop:
                results.values += count * self.model.native.outputs
                results.room -= count
            else:
                results.values += count
            if results.samples:
                results.samples += count
                results.labels += count
                results.flags += count
            if results.uncombined:
                results.uncombined += count * self.model.native.outputs
        return total

    cdef run_partly(self, chunk, core.Depth depth):
        if not self.model.native.hop:
            raise ValueError("the model has no windows")
        cdef cnp.ndarray samples = self.enter(chunk)
        try:
            self.run(samples, only_values(NULL, 0), depth)
        finally:
            self.busy = False


include "tracing.pxi"
include "tap.pxi"


def fill(Model model not None, signal, cnp.ndarray out not None):
    """Write the features of a whole signal's windows to `out`, and return the number of lost samples."""
    cdef Stream stream = Stream(model)
    cdef cnp.ndarray samples = stream.enter(signal)
    if not (model.native.hop and cnp.PyArray_ISCARRAY(out) and cnp.PyArray_TYPE(out) == cnp.NPY_DOUBLE):
        raise ValueError("out cannot hold the features")
    cdef int64_t room = cnp.PyArray_SIZE(out) // model.native.outputs
    stream.run(samples, only_values(cnp.PyArray_DATA(out), room))
    return stream.samples_lost


BATCH_MULTIPLE = core.batch_multiple


def has_batch_kernel(Model model not None):
    return model.native.hop > 0 and core.has_batch_kernel(model.native[0])


def fill_batch(Model model not None, const double[:, :] signal not None, double[:, :, ::1] out not None):
    """As `fill`, for a model of STPCA alone that has a batch kernel, and a signal with contiguous rows."""
    cdef int64_t count = out.shape[0], dims = model.native.window.channels * (model.native.window.lags + 1)
    cdef bint whole
    if not (
        has_batch_kernel(model)
        and count > 0
        and out.shape[1] == out.shape[2] == dims
        and signal.shape[0] == model.native.window.channels
        and signal.shape[1] >= (count - 1) * model.native.hop + model.span
        and signal.strides[1] == 8
    ):
        raise ValueError("the signal or out does not fit the model")
    with nogil:
        whole = core.stpca_batch(model.native[0], &signal[0, 0], signal.strides[0] // 8, count, &out[0, 0, 0])
    return 0 if whole else 1
