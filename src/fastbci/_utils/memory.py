"""Whether this process can have so much memory, asked before the work that needs it."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

ALWAYS_THERE = 1 << 28  # bytes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def can_hold(n_bytes: int) -> bool:
    """Windows and a process's own limit refuse a request at once. Linux and macOS may grant more than they have."""
    if n_bytes <= ALWAYS_THERE:
        return True
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    if any(0 < limit < n_bytes for limit in limits):
        return False
    try:
        np.empty(n_bytes, np.uint8)  # It is never touched, so it takes no time.
    except (MemoryError, ValueError):
        return False
    return True
