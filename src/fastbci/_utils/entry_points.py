"""The stages and sources that installed packages offer. Only a package's own metadata says what is imported."""

import os
import sys
from functools import lru_cache
from typing import Any

from fastbci.errors import InputError

STAGES, SOURCES = "fastbci.stages", "fastbci.sources"


def offered(group: str) -> list[str]:
    return sorted(_entries(group).names)


def load_offered(group: str, name: str) -> Any:
    """What a package offers under this name, in any case, or None."""
    found = {entry.value: entry for entry in _entries(group) if entry.name.lower() == name.lower()}
    if len(found) > 1:
        raise InputError(f"Several packages offer {name!r}: {', '.join(sorted(found))}. Uninstall all but one.")
    if not found:
        return None
    (entry,) = found.values()
    try:
        return entry.load()
    except Exception as error:
        raise InputError(
            f"{name!r} is installed as {entry.value}, but importing it failed: {error}. Install its package again."
        ) from error


def _entries(group: str) -> Any:
    """Reading every package's metadata is slow. Installing or removing one changes its folder's time."""
    folders = [folder for each in sys.path if os.path.exists(folder := each or ".")]
    return _scanned(group, tuple((os.path.abspath(folder), os.path.getmtime(folder)) for folder in folders))


@lru_cache(maxsize=2)
def _scanned(group: str, folders: tuple[tuple[str, float], ...]) -> Any:
    from importlib.metadata import entry_points

    return entry_points(group=group)
