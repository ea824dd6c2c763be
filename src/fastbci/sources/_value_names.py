"""A name for each value that a model gives."""

from collections.abc import Mapping
from typing import Any

from fastbci._ext import engine
from fastbci._model.loading import description_of

_SPECTRA = ("Welch", "STFT", "DFT")


def value_names(model: engine.Model) -> tuple[str, ...]:
    """Its classes; or features such as "C3 8-12 Hz", where they have a meaning; or else their numbers."""
    if model.class_names:
        return model.class_names
    description = description_of(model, arrays=True)
    names: list[str] = []
    for stage, learned in zip(description["stages"], description["learned"], strict=False):
        names = _after(stage, learned, names, model.window_channels)
    if len(names) == len(set(names)) == model.n_outputs:
        return tuple(names)
    return tuple(f"feature {k + 1}" for k in range(model.n_outputs))


def _after(stage: Mapping[str, Any], learned: Mapping[str, Any], names: list[str], n_channels: int) -> list[str]:
    channels = learned.get("channels") or [f"channel {k + 1}" for k in range(n_channels)]
    if stage["type"] in _SPECTRA:
        bands = [f"{low:g}-{high:g}" for low, high in stage.get("bands") or ()] or [f"{f:g}" for f in learned["freqs"]]
        return [f"{channel} {band} Hz" for channel in channels for band in bands]
    if stage["type"] == "LogVariance":
        return list(channels)
    if stage["type"] == "SFS" and names:
        return [names[index] for index in learned["selected"]]
    return names if stage["type"] == "Scale" else []
