"""Which axis of an array or a table is which."""

from fastbci.errors import InputError

_AXES = ("trials", "channels", "times")
_SYNONYMS = {"samples": "times", "epochs": "trials"}
MOST_CHANNELS = 512  # An axis that is longer is time, if the other is not.
_CLEARLY_LONGER = 10


def _parse_orientation(text: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """The axes that the `orientation` option names."""
    words = [word.strip().lower().removesuffix("s") + "s" for word in str(text).split(",")]
    axes = tuple(_SYNONYMS.get(word, word) for word in words)
    expected = _AXES[-len(shape) :]
    if sorted(axes) != sorted(expected):
        raise InputError(
            f"The orientation {text!r} does not fit data of {len(shape)} axes. "
            f"Name each axis once, in order, as in `orientation={','.join(expected)!r}`."
        )
    return axes


def find_orientation(
    shape: tuple[int, ...], given: str | None, n_channels: int | None = None, n_labels: int | None = None
) -> tuple[str, ...]:
    """The axes of an array: as given, or as the counts of its channel names and labels or its shape show."""
    if given is not None:
        return _parse_orientation(given, shape)
    if len(shape) == 3:
        if n_labels is not None and shape.count(n_labels) == 1:
            trials = shape.index(n_labels)
            if axes := _two_axes(*shape[:trials], *shape[trials + 1 :], n_channels=n_channels):
                return (*axes[:trials], "trials", *axes[trials:])
    elif axes := _two_axes(*shape, n_channels=n_channels):
        return axes
    usual = ",".join(_AXES[-len(shape) :])
    other = "times,channels" if len(shape) == 2 else "times,channels,trials"
    raise InputError(
        f"Its data is {' × '.join(map(str, shape))}, and it is unclear which axis is time. "
        f"Name the axes in order: `orientation={usual!r}`, or another order such as {other}."
    )


def _two_axes(*shape: int, n_channels: int | None) -> tuple[str, str] | None:
    short, long = sorted(shape)
    if n_channels is not None and shape.count(n_channels) == 1:
        first_is_channels = shape[0] == n_channels
    elif short <= MOST_CHANNELS and (long > MOST_CHANNELS or long >= _CLEARLY_LONGER * short):
        first_is_channels = shape[0] == short
    else:
        return None
    return ("channels", "times") if first_is_channels else ("times", "channels")
