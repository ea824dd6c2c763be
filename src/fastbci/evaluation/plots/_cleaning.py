"""The picture from which a person chooses SFA components by eye."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastbci._utils.validation import Floats
from fastbci.decoder import Decoder
from fastbci.errors import InputError
from fastbci.evaluation._cleaning import Cleaned
from fastbci.evaluation.plots._canvas import new_figure
from fastbci.kernels import embed, welch

KEPT, REMOVED = "#1f3a5f", "#c2410c"
FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
SPECTRUM_DECADES = 5
_ROW_HEIGHT = 2.2  # times a trace's peak: room for both signs, and a little between rows


def check_figure_path(path: str) -> None:
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"A figure cannot be written as {path}. End its name with one of {', '.join(FORMATS)}.")


def sfa_figure(cleaned: Cleaned, start: float, seconds: float) -> Any:
    """Signal, components, their spectra over the whole recording, and the result, side by side."""
    before, after, reasons, lags = cleaned.before, cleaned.after.data, cleaned.reasons, cleaned.lags
    filtered = Decoder(cleaned.filters, before.sfreq).transform(before) if cleaned.filters else before.data
    components = cleaned.unmixing @ embed(np.pad(filtered, [(0, 0), (lags, 0)], "edge"), lags)
    height = min(1.5 + 0.55 * max(len(components), len(after)), 40)
    figure = new_figure(16, height)
    signal_axes, component_axes, spectrum_axes, result_axes = figure.subplots(1, 4, width_ratios=[3, 3, 1.2, 3])
    first = round(start * before.sfreq)
    shown = np.arange(first, round(min(first + max(seconds * before.sfreq, 2), after.shape[1])))
    times = shown / before.sfreq

    colours = [REMOVED if k in reasons else KEPT for k in range(len(components))]
    names = [f"{k}: removed\n{reasons[k].split(':')[0]}" if k in reasons else str(k) for k in range(len(components))]
    _traces(component_axes, "Components, fastest first", times, components[:, shown], names, colours, None)
    spacing = _spacing(filtered[:, shown])  # One for both, so that what was removed shows as a smaller trace.
    signal_title = "High-passed signal" if cleaned.filters else "Signal"
    for axes, title, signal in ((signal_axes, signal_title, filtered), (result_axes, "Result", after)):
        _traces(axes, title, times, signal[:, shown], before.channels, [KEPT] * len(signal), spacing)

    whole = components[:, np.isfinite(components[0])]
    segment = min(max(round(before.sfreq), 2), whole.shape[1])
    window = min(whole.shape[1], 60 * segment)
    freqs, power = welch(whole, before.sfreq, window, window, segment, 0)
    for k, spectrum in enumerate(power.mean(axis=0)):
        decades = np.log10(np.maximum(spectrum / (spectrum.max() or 1), 10.0**-SPECTRUM_DECADES))
        spectrum_axes.plot(freqs, 0.45 + 0.9 * decades / SPECTRUM_DECADES - k, color=colours[k], linewidth=0.9)
    spectrum_axes.set(title="Their log spectra", xlabel="Frequency (Hz)", yticks=[], ylim=component_axes.get_ylim())
    spectrum_axes.margins(x=0)
    return figure


def _centred(rows: Floats) -> tuple[Any, Floats]:
    """The rows without their means and with their gaps masked, and the peak of each."""
    values = np.ma.masked_invalid(rows)
    values = values - values.mean(axis=1, keepdims=True)
    return values, np.abs(values).max(axis=1).filled(0)


def _spacing(rows: Floats) -> float:
    """A round number of µV between rows, which the typical channel fits into."""
    _, peaks = _centred(rows)
    return float(f"{_ROW_HEIGHT * np.median(peaks) or 1:.1g}")


def _traces(
    axes: Any,
    title: str,
    times: Floats,
    rows: Floats,
    names: Sequence[str],
    colours: Sequence[str],
    spacing: float | None,
) -> None:
    """The rows lie `spacing` µV apart. Without it, each is scaled to fit."""
    values, peaks = _centred(rows)
    for k, row in enumerate(values):
        height = spacing or _ROW_HEIGHT * peaks[k] or 1
        axes.plot(times, row / height - k, color=colours[k], linewidth=0.5)
    axes.set_yticks(-np.arange(len(rows)), names, parse_math=False)
    for label, colour in zip(axes.get_yticklabels(), colours, strict=True):
        label.set_color(colour)
    scale = f" ({spacing:g} µV between rows)" if spacing else ""
    axes.set(title=title + scale, xlabel="Time (s)", xlim=(times[0], times[-1]), ylim=(0.3 - len(rows), 0.7))
