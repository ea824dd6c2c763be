"""The limits on what is read, and the wording that the readers' messages share."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from fastbci.errors import FastBCIError, FastBCIWarning, FileError, InputError

MAX_CHANNELS = 4096
MIN_RATE, MAX_RATE = 0.01, 100_000.0  # Hz. Outside these, a header is damaged.
DEFAULT_MAX_GB = 8.0  # Of samples in memory: 64 channels at 500 Hz for over eight hours.


def listing(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(str(name)[:40] for name in names[:most]) + more


def warn(source: str, message: str) -> None:
    warnings.warn(f"{source}: {message}", FastBCIWarning, stacklevel=5)


def check_size(n_channels: float, n_times: float) -> None:
    """Refuse a signal past the limit, before it is allocated."""
    setting = os.environ.get("FASTBCI_MAX_GB") or DEFAULT_MAX_GB
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise InputError(f"FASTBCI_MAX_GB must be a positive number of gigabytes, not {setting!r}.")
    gigabytes = 8e-9 * n_channels * n_times
    if gigabytes > limit:
        raise FileError(
            f"Its samples would take {gigabytes:.3g} GB of memory or more, and the limit is {limit:g} GB. "
            "Read fewer channels, split the file, or raise the environment variable FASTBCI_MAX_GB."
        )


def check_claim(claimed: float, held: float) -> None:
    """Refuse a file whose header promises more bytes than there are."""
    if claimed > held:
        raise FileError(
            f"Its header claims {claimed:,.0f} bytes, but there are only {held:,.0f}. "
            "The file is cut short or damaged: copy or export it again."
        )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at a damaged file."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (FastBCIError, FastBCIWarning, MemoryError):
        raise
    except Exception as error:
        cause = str(error).strip().rstrip(".")[:300] or type(error).__name__
        raise FileError(f"It cannot be read as {kind}: {cause}. Check that it is whole.") from error


def check_channels(n_channels: int) -> None:
    if not 0 < n_channels <= MAX_CHANNELS:
        raise FileError(f"It claims {n_channels} channels, and 1 to {MAX_CHANNELS} can be read.")


def warn_of_outside(path: str, n_outside: int, remedy: str = "Check that the recording is whole.") -> None:
    if n_outside > 0:
        events = "1 event lies" if n_outside == 1 else f"{n_outside} events lie"
        warn(path, f"{events} outside the recording, and cannot be placed. {remedy}")
