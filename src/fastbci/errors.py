"""The errors and the warning that fastbci raises. Each names the cause, the value and the remedy."""

from collections.abc import Iterable

__all__ = [
    "FastBCIError",
    "FastBCIWarning",
    "FileError",
    "InputError",
    "MissingExtraError",
    "ModelError",
    "NotFittedError",
    "SourceError",
]


class FastBCIError(Exception):
    """The base class of every error that fastbci raises. The message names the cause and the remedy.

    Examples:
        >>> try:
        ...     fb.recipe("no-such-recipe", sfreq=250)
        ... except fb.FastBCIError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(FastBCIError, ValueError):
    """A signal, label or setting cannot be used. It is also a `ValueError`.

    Examples:
        >>> fb.Bandpass(30, 8)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        fastbci.errors.InputError: ...
    """


class NotFittedError(FastBCIError, ValueError):
    """The decoder has to be fitted first. It is also a `ValueError`.

    Examples:
        >>> fb.recipe("tangent", sfreq=250).stream()
        Traceback (most recent call last):
        fastbci.errors.NotFittedError: This decoder is not fitted yet. Call fit(trials, labels) first.
    """


class ModelError(FastBCIError, ValueError):
    """A model is damaged, too large, or of a newer format. It is also a `ValueError`.

    Examples:
        >>> np.save("array.npy", np.zeros(3))
        >>> fb.load("array.npy")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        fastbci.errors.ModelError: array.npy: ...
    """


class FileError(FastBCIError, OSError):
    """A file cannot be read or written. It is also an `OSError`.

    Examples:
        >>> fb.load("missing.fbci")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        fastbci.errors.FileError: Cannot read the model missing.fbci: ...
    """


class SourceError(FastBCIError, OSError):
    """A live source cannot be opened, or has stopped. It is also an `OSError`.

    Examples:
        >>> try:  # doctest: +SKIP
        ...     source = fb.open_source("cyton:/dev/ttyUSB0")
        ... except fb.errors.SourceError as error:
        ...     print(error)
    """


class MissingExtraError(FastBCIError, ImportError):
    """An optional dependency is not installed. The message says how to install it. It is also an `ImportError`.

    Examples:
        >>> try:  # doctest: +SKIP
        ...     source = fb.open_source("lsl")
        ... except fb.errors.MissingExtraError as error:
        ...     print(error)
    """


class FastBCIWarning(UserWarning):
    """The category of every warning that fastbci gives: the work goes on, but its result may not be what you meant.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=fb.FastBCIWarning):  # Stop at any warning.
        ...     decoder = fb.recipe("tangent", sfreq=250)
    """


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt name, and lists them all."""
    import difflib

    by_lower = {choice.lower(): choice for choice in choices}
    if not by_lower:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
    offer = f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
    return f"{offer}Choose from: {', '.join(by_lower.values())}."
