# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
# distutils: language = c++
"""The inner loop of the serial reader: wait, read, parse, and keep the lag. With a consumer, it runs until a result.

Samples that come on time are ordinary, and go to the consumer at once. For the rest, the reader has to work out
what was lost first (sources/_serial/reader.py), and this loop only sets them aside.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fmax, fmin, isnan
from libc.stdint cimport int64_t, uintptr_t
from libcpp.vector cimport vector

from fastbci._ext.consumer cimport Consumer
from fastbci._ext.parsers cimport CompiledParser, as_chunk

from fastbci.errors import SourceError


cdef extern from "waiting.hpp" namespace "fastbci" nogil:
    const Py_ssize_t read_interrupted, read_failed
    double steady_seconds()
    void sleep_seconds(double seconds)
    bint can_read(int descriptor)
    Py_ssize_t read_within(const int* descriptor, double seconds, unsigned char* bytes, size_t room)


cdef enum:
    READ_BYTES = 4096  # what a terminal driver hands over at a time
    BACKLOG_BYTES = 512  # A read this large may have left more behind.
    FULL_BYTES = 4000  # about the smallest buffer that a system keeps for a port
    MOST_BYTES = 1 << 20

cdef double QUIET = 0.05  # seconds: longer than a USB bridge holds bytes back, so the device itself has paused
cdef double UNCOUNTED_GAP = 0.25  # Without a counter, a shorter gap cannot be told from jitter.
cdef double LAG_KEPT = 0.9  # a read. The rest is put down to the device's clock, which is never quite the computer's.
cdef double BURST = 0.01  # seconds of signal in one arrival
cdef double BLOCKED = 4e-5  # A read that takes longer had to wait, and so knows when its bytes came.

# The loop is awake again this long before the awaited sample is due. A processor that then idles only briefly keeps
# its caches, so the lead is as short as the timer and the device allow.
cdef double LEAST_LEAD = 0.0004, MOST_LEAD = 0.004
cdef double LEAD_AFTER_HIT = 0.98, LEAD_AFTER_MISS = 1.5  # With these, at most one sleep in twenty is too long.
cdef double SHORTEST_SLEEP = 0.002
cdef double LONGEST_SLEEP = 0.04  # The counts that another thread reads are up to this old.
cdef double PHASE_FOLLOWS = 0.25  # the share of two late arrivals in a row that is taken for the device's clock
cdef double HEARTBEAT = 0.2  # Python gets samples this often whatever the hop, so that its watchdogs stay quiet.
cdef double STALL = 0.5  # After this long without samples, a consumer is told. An FTDI bridge can hold them 0.48 s.

QUIET_S, BURST_S = QUIET, BURST


cdef class _PythonParser(CompiledParser):
    cdef object parser

    def __cinit__(self, parser):
        self.parser, self.n_channels, self.cycle = parser, parser.n_channels, parser.cycle

    cdef int parse(self, const unsigned char* data, Py_ssize_t size) except -1 nogil:
        with gil:
            self.keep(self.parser.feed((<const char*>data)[:size]))
        return 0

    cdef int keep(self, const double[:, :] chunk) except -1:
        cdef Py_ssize_t time, channel
        self.columns.clear()
        for time in range(chunk.shape[1]):
            for channel in range(chunk.shape[0]):
                self.columns.push_back(chunk[channel, time])
        return 0

    cdef int drop_unfinished(self) except -1 nogil:
        with gil:
            self.parser.forget()
        return 0


cdef class Receiver:
    """`read(timeout)` is the port's own, for where it has no descriptor and for its errors. `now` is the clock.

    `clock` is when the newest samples came. `lag` is the time that has passed, less the time that they cover.
    """

    cdef public double clock, lag
    cdef public long long arrivals, bursts  # that were waited for, and those of them that brought a burst
    cdef readonly double doubt  # the lag past which something may be lost
    cdef readonly bint heard  # whether bytes have come since the last sample

    # Of doubtful samples: the time since those before, and whether the loop was at the port when they came.
    cdef readonly bint doubtful, watched
    cdef readonly double elapsed

    cdef CompiledParser parser
    cdef object read_in_python, now_in_python
    cdef double sfreq, buffer, timeout, offset
    cdef int descriptor
    cdef bint native
    cdef vector[unsigned char] data
    cdef vector[double] ordinary, set_aside
    cdef double on_time  # when the newest sample would have come without any delay; NaN where that is not known
    cdef double lateness, lead  # of the last arrival that was timed; see LEAST_LEAD
    cdef bint timed_out, stalled
    cdef double waited  # for samples, in the waits before this one that only stalled

    def __cinit__(self, parser, double sfreq, double buffer, double timeout, read, now):
        self.parser = parser if isinstance(parser, CompiledParser) else _PythonParser(parser)
        self.sfreq, self.buffer, self.timeout = sfreq, buffer, timeout
        self.read_in_python, self.now_in_python = read, now
        self.doubt = self.parser.cycle / sfreq / 2 if self.parser.cycle > 1 else UNCOUNTED_GAP
        self.clock, self.on_time, self.descriptor = now(), NAN, -1
        self.lead = MOST_LEAD / 4
        self.data.resize(READ_BYTES)

    def wait(self, int descriptor, tap):
        """Read until there are samples to `receive`, or with a `tap` until that needs Python.

        `descriptor` is the port's, or -1.
        """
        cdef Consumer* consumer = NULL
        if self.timed_out or self.stalled or not (self.ordinary.empty() and self.set_aside.empty()):
            return
        if tap is not None:
            consumer = <Consumer*><uintptr_t>tap.consumer()
        self.descriptor, self.native = descriptor, can_read(descriptor)
        self.offset = self.now_in_python() - steady_seconds()
        try:
            with nogil:
                self.gather(consumer)
        except SourceError:
            if self.ordinary.empty():  # Otherwise those are still good, and the next call meets the failure again.
                raise

    @property
    def waiting(self):
        """The number of ordinary samples that have not been received yet."""
        return self.ordinary.size() // self.parser.n_channels

    def receive(self):
        """The samples that were waited for, which are none after a stall; or None after the timeout.

        `doubtful` says which kind they are.
        """
        self.doubtful = self.ordinary.empty() and not self.stalled
        cdef vector[double]* samples = &self.set_aside if self.doubtful else &self.ordinary
        chunk = None if self.timed_out else as_chunk(samples[0], self.parser.n_channels)
        self.timed_out = self.stalled = False
        samples.clear()
        return chunk

    def let_go(self):
        """Call it before the port is closed, from any thread. The system may give the number to another file."""
        self.descriptor = -1

    cdef int gather(self, Consumer* consumer) except -1 nogil:
        cdef double began = self.now(), asked = began - self.waited, blocked_at, now
        cdef Py_ssize_t size, count
        cdef long long faults
        cdef bint dozed, awake = False
        self.heard, self.waited = self.heard and self.waited > 0, 0
        while True:
            dozed = consumer != NULL and not awake and self.doze(consumer.awaited(consumer.context))
            blocked_at = self.now()
            size = self.read(0 if dozed else QUIET)
            now = self.now()
            faults = self.parser.lost + self.parser.skipped
            count = 0 if dozed and not size else self.parse(size)
            if count:
                if not self.comes_on_time(count, size, asked, now):
                    return 0
                if not dozed and now - blocked_at > BLOCKED:
                    self.time_arrival(count, now, faults == self.parser.lost + self.parser.skipped)
                else:
                    self.on_time += count / self.sfreq
                self.heard, asked = False, now
                if consumer == NULL:
                    return 0
                if consumer.take(consumer.context, self.parser.columns.data(), count):
                    self.adjust_lead(dozed, now)
                    return 0
                awake = awake and self.is_due(consumer.awaited(consumer.context), now)
            elif size:
                self.heard = True
            elif not dozed and now - self.clock > fmax(self.doubt, UNCOUNTED_GAP):
                self.parser.drop_unfinished()
            if now - asked > QUIET and not dozed and self.gives_up(now - asked, now - began, consumer != NULL):
                return 0
            if dozed and self.is_due(consumer.awaited(consumer.context), now):
                awake = True
                consumer.rehearse(consumer.context, self.ordinary.data(), self.ordinary.size() // self.parser.n_channels)
            elif now - began > HEARTBEAT + awake * QUIET and not self.ordinary.empty():
                return 0

    cdef bint gives_up(self, double without_samples, double in_this_wait, bint has_consumer) except -1 nogil:
        """While no samples come: whether to go back to Python."""
        if not self.ordinary.empty():
            return True
        with gil:
            PyErr_CheckSignals()
        self.timed_out = without_samples > self.timeout
        self.stalled = has_consumer and in_this_wait > STALL and not self.timed_out
        self.waited = without_samples if self.stalled else 0
        return self.timed_out or self.stalled

    # The time line.

    cdef bint comes_on_time(self, Py_ssize_t count, Py_ssize_t size, double asked, double now) except -1 nogil:
        """Puts the parser's samples with the ordinary ones, or sets them aside."""
        self.elapsed = now - self.clock
        self.lag += self.elapsed - count / self.sfreq
        self.clock = now
        if self.lag > self.doubt or self.elapsed > self.buffer:
            # A full buffer shows that nobody was reading, as when the process was suspended.
            self.watched = now - asked > self.elapsed / 2 and size < FULL_BYTES
            self.set_aside, self.on_time = self.parser.columns, NAN
            return False
        self.lag = fmax(self.lag, 0) * LAG_KEPT
        self.ordinary.insert(self.ordinary.end(), self.parser.columns.begin(), self.parser.columns.end())
        return True

    # Sleeping through the samples that close no window. A sample is never early, so the earliest arrivals say when
    # the next can come, in bursts too.

    cdef void time_arrival(self, Py_ssize_t count, double now, bint whole) noexcept nogil:
        cdef double expected = self.on_time + count / self.sfreq
        if isnan(expected) or now < expected:
            self.on_time, self.lateness = now, 0
        else:
            self.on_time = expected + PHASE_FOLLOWS * fmin(now - expected, self.lateness)
            self.lateness = now - self.on_time
        if whole:
            self.arrivals += 1
            self.bursts += count > 1 and count / self.sfreq > BURST

    cdef void adjust_lead(self, bint overslept, double now) noexcept nogil:
        if not overslept:
            self.lead = fmax(self.lead * LEAD_AFTER_HIT, LEAST_LEAD)
            return
        # If even the longest lead fails, the phase is wrong. The loop then blocks, and learns it again.
        self.on_time = NAN if self.lead == MOST_LEAD else fmin(self.on_time, now)
        self.lead = fmin(self.lead * LEAD_AFTER_MISS, MOST_LEAD)

    cdef double time_to_sleep(self, int64_t awaited, double now) noexcept nogil:
        return self.on_time + awaited / self.sfreq - self.lead - now

    cdef bint is_due(self, int64_t awaited, double now) noexcept nogil:
        return not self.time_to_sleep(awaited, now) > SHORTEST_SLEEP

    cdef bint doze(self, int64_t awaited) except -1 nogil:
        """Sleeps until shortly before the awaited sample, if that is worth it. One sample alone is simply awaited."""
        if not self.native or awaited < 2 or self.is_due(awaited, self.now()):
            return False
        sleep_seconds(fmin(self.time_to_sleep(awaited, self.now()), LONGEST_SLEEP))
        return True

    # Input.

    cdef double now(self) except? -1 nogil:
        if self.native:
            return steady_seconds() + self.offset
        with gil:
            return self.now_in_python()

    cdef Py_ssize_t parse(self, Py_ssize_t size) except -1 nogil:
        self.parser.parse(self.data.data(), size)
        return self.parser.columns.size() // self.parser.n_channels

    cdef Py_ssize_t read(self, double timeout) except -1 nogil:
        """Fills `data` with all that has come, and returns its size."""
        cdef Py_ssize_t size = self.read_at(0, timeout), more = size >= BACKLOG_BYTES
        while more and size < MOST_BYTES:
            more = self.read_at(size, 0)
            size += more
        return size

    cdef Py_ssize_t read_at(self, Py_ssize_t at, double timeout) except -1 nogil:
        cdef Py_ssize_t size = read_failed
        if self.data.size() < <size_t>(at + READ_BYTES):
            self.data.resize(at + READ_BYTES)
        while self.native:
            size = read_within(&self.descriptor, timeout, self.data.data() + at, READ_BYTES)
            if size != read_interrupted or at > 0:
                break
            with gil:
                PyErr_CheckSignals()
        if size >= 0 or (self.native and at > 0):
            return size if size > 0 else 0
        with gil:
            return self.read_slowly(at, timeout)

    cdef Py_ssize_t read_slowly(self, Py_ssize_t at, double timeout) except -1:
        cdef bytes data
        try:
            data = self.read_in_python(timeout)
        except SourceError:
            if at == 0:  # Otherwise what has come is still good, and the next read meets the failure again.
                raise
            return 0
        cdef const unsigned char* start = data
        self.data.resize(at)
        self.data.insert(self.data.end(), start, start + len(data))
        return len(data)
