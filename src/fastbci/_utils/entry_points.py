"""The stages and sources that installed packages offer. Only a package's own metadata says what is imported."""

from typing import Any

from fastbci.errors import InputError

STAGES, SOURCES = "fastbci.stages", "fastbci.sources"


def offered(group: str) -> list[str]:
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


def load_offered(group: str, name: str) -> Any:
    """What a package offers under this name, in any case, or None."""
    from importlib.metadata import entry_points

    found = {entry.value: entry for entry in entry_points(group=group) if entry.name.lower() == name.lower()}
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
