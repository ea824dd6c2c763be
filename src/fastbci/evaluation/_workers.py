"""Running folds here, in other processes, or on a Dask cluster."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import islice
from multiprocessing import resource_tracker
from numbers import Integral
from typing import Any, NamedTuple

from fastbci._training.intake.trials import Trial, Trials
from fastbci._utils.extras import require
from fastbci.decoder import Decoder
from fastbci.errors import FastBCIError, InputError, SourceError
from fastbci.evaluation._scoring import FoldOutcome, run_fold
from fastbci.evaluation._splits import Fold

CONNECT_SECONDS = 30


class Task(NamedTuple):
    decoder: Decoder
    trials: Trials
    fold: Fold
    timed: bool = False
    stretches: Sequence[Trial] = ()  # to stream whole
    to_shift: Sequence[Sequence[Trial]] = ()  # markers to try earlier and later


Runner = Callable[[Sequence[Task]], Iterator[FoldOutcome | FastBCIError]]


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[tuple[Runner, int]]:
    """A function that gives each task's outcome or error, in order; and how many tasks run at once."""
    import joblib

    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or not (jobs == -1 or jobs >= 1):
        raise InputError(f"jobs is a number of processes, or -1 for one a core, but it is {jobs!r}.")
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(joblib.parallel_config("dask", client=stack.enter_context(_client(scheduler))))
            jobs = -1

        def run(tasks: Sequence[Task]) -> Iterator[FoldOutcome | FastBCIError]:
            if jobs == 1 or not tasks:
                return map(_attempt, tasks)
            calls = (joblib.delayed(_attempt_parts)(*_taken_apart(task)) for task in tasks)
            with _ctrl_c_held_back():
                outcomes = joblib.Parallel(jobs, return_as="generator", batch_size=1)(calls)
                stack.callback(_abandon, outcomes)
            return outcomes

        yield run, joblib.effective_n_jobs(jobs)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """While workers start. A terminal sends Ctrl-C to them too, and each would print where it was stopped.

    They inherit the blocked signal, and so never see it. This process gets it after the block, and ends them.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    with ExitStack() as stack:
        # Another thread may take a signal that this one blocks, and Python would still raise it here.
        stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, lambda *_: pressed.append(True)))
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # It unblocks the signal when it starts.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _abandon(outcomes: Generator[Any, None, None]) -> None:
    """End the tasks that are left, if any. joblib would advise on how to avoid that."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        outcomes.close()


def _taken_apart(task: Task) -> list[Any]:
    """As arguments of their own, signals are sent to a cluster once, and not with each task."""
    people = [task.trials, *task.trials.others]
    own, *others = (replace(person, signals=[], fold_memo=None) for person in people)
    signals = [each for person in people for each in person.signals]
    return [task._replace(trials=replace(own, others=others)), [len(person.signals) for person in people], *signals]


def _put_together(trials: Trials, counts: Sequence[int], signals: Sequence[Any]) -> Trials:
    remaining, people = iter(signals), zip([trials, *trials.others], counts, strict=True)
    own, *others = (replace(person, signals=list(islice(remaining, count))) for person, count in people)
    return replace(own, others=others)


def _client(address: str) -> Any:
    distributed = require("distributed", "dask", "A scheduler")
    remedy = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own.
        raise InputError(f"The scheduler's address is {address!r}. {remedy}")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SourceError(f"Cannot reach the Dask scheduler at {address}: {error}. {remedy}") from error


def _attempt_parts(task: Task, counts: Sequence[int], *signals: Any) -> FoldOutcome | FastBCIError:
    return _attempt(task._replace(trials=_put_together(task.trials, counts, signals)))


def _attempt(task: Task) -> FoldOutcome | FastBCIError:
    try:
        return run_fold(*task)
    except FastBCIError as error:
        return error.with_traceback(None)
    except MemoryError:
        return InputError("Fitting ran out of memory. Use fewer channels, lags or jobs.")
