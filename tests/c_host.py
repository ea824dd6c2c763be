"""A host of the C library, through ctypes."""

import ctypes as c

import numpy as np

import fastbci as fb

OK, ARGUMENT, FILE, MODEL, MEMORY, BUSY, PLUGIN, LATE = range(8)
BY_CHANNEL, BY_SAMPLE = 1, 2
NO_COMMAND, IDLE = -1, 2
UNWRITTEN = 0xAA
DOUBLES = c.POINTER(c.c_double)
Function = c.CFUNCTYPE(c.c_int, *[DOUBLES, c.c_int64] * 4)

library = c.CDLL(fb.get_library())
library.fastbci_model_room.restype = c.c_int64
library.fastbci_model_sfreq.restype = c.c_double
library.fastbci_model_class_name.restype = library.fastbci_model_channel_name.restype = c.c_char_p


class Results(c.Structure):
    _fields_ = (("room", c.c_int64), *((n, c.c_void_p) for n in ("values", "samples", "labels")), ("count", c.c_int64))


class Plugin(c.Structure):
    _fields_ = (("name", c.c_char_p), ("function", Function))


class Problem(c.Structure):
    _fields_ = (("channel", c.c_int64), ("cause", c.c_int32), ("message", c.c_char * 500))


class Refusal(Exception):
    pass


def call(name, *arguments):
    message = c.create_string_buffer(512)
    if status := getattr(library, f"fastbci_{name}")(*arguments, message):
        raise Refusal(f"{status}: {message.value.decode()}")


class Host:
    def __init__(self, model, **functions):
        self.model, self.stream = c.c_void_p(), c.c_void_p()
        call("model_from_memory", model.data, c.c_size_t(len(model.data)), c.byref(self.model))
        self.plugins = (Plugin * len(functions))(*((name.encode(), Function(f)) for name, f in functions.items()))
        call("stream_open", self.model, self.plugins, c.c_size_t(len(functions)), c.byref(self.stream))
        self.width = library.fastbci_model_outputs(self.model)

    def __del__(self):
        library.fastbci_stream_close(self.stream)
        library.fastbci_model_close(self.model)

    def push(self, x, order=BY_CHANNEL, room=None, flags=...):
        """With `flags`, an array or None for NULL, it takes the call that has them."""
        room = library.fastbci_model_room(self.model, c.c_int64(x.shape[1])) if room is None else room
        arrays = np.zeros((room, self.width)), np.zeros(room, np.int64), np.zeros(room, np.int32)
        results = Results(room, *(array.ctypes.data for array in arrays))
        chunk = np.ascontiguousarray(x if order == BY_CHANNEL else x.T)
        name = "push_float" if x.dtype == np.float32 else "push_double"
        arguments = self.stream, c.c_void_p(chunk.ctypes.data), *map(c.c_int64, x.shape), order, c.byref(results)
        if flags is ...:
            call(name, *arguments)
        else:
            call(f"{name}_flags", *arguments, None if flags is None else c.c_void_p(flags.ctypes.data))
        return [array[: results.count] for array in arrays]

    def reset(self):
        call("stream_reset", self.stream)

    def problem(self):
        problem = Problem(UNWRITTEN, UNWRITTEN, b"unwritten")
        call("stream_problem", self.stream, c.byref(problem))
        return problem.channel, problem.cause, problem.message.decode()

    def counts(self):
        call("stream_counts", self.stream, counts := (c.c_int64 * 4)())
        return list(counts)

    def marker_counts(self):
        call("stream_marker_counts", self.stream, counts := (c.c_int64 * 3)())
        return list(counts)
