"""The Signal screen: the last seconds as traces, spectra and faults, and the channels and components to train on."""

import base64
import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastbci._ext.engine import Stream
from fastbci._timing.events import lost_samples, runs
from fastbci._training.artifact_components import MAINS_HZ, MAINS_SHARE, MAINS_WIDTH_HZ
from fastbci._utils.validation import Floats
from fastbci.control._cued_training import HIGHPASS, Components
from fastbci.decoder import Decoder
from fastbci.errors import InputError
from fastbci.files._quality import channel_quality
from fastbci.kernels import welch
from fastbci.recording import Recording
from fastbci.stages import SFA

KEPT_S, SHOWN_S = 10.0, 5.0
_FAULT_S, _LEAST_SFA_S = 2.0, 3.0
_TOP_HZ = 70.0  # of the spectra: both mains frequencies are below it
_POINTS = 1300  # a trace, at most
_LOST = -128  # among the bytes of a trace
_SCALE_SPREADS = 3.5  # standard deviations from a row's middle to its edge


class Survey(NamedTuple):
    """What changes slowly, for each row."""

    spreads: Floats
    mains: list[bool]
    spectra: list[list[int]]  # dB, at 1, 2, 3 ... Hz


class Scope:
    """The reader calls `add`, which only copies. The server's thread does the rest, and the page's `do_` actions."""

    def __init__(self, sfreq: float, channels: tuple[str, ...]) -> None:
        self.sfreq, self.channels, self.samples = sfreq, channels, 0
        self._filter: Stream[Floats] = Decoder([HIGHPASS], sfreq, channels=channels).stream()
        self._ring = np.full((2, len(channels), round(KEPT_S * sfreq)), np.nan)  # raw, and without drift
        self._lock = threading.Lock()
        self._surveyed: tuple[object, dict[str, Any]] = (None, {})
        self.chosen = list(range(len(channels)))
        self.components: Components | None = None
        self._shows_components = False

    def add(self, chunk: Floats) -> None:
        length = self._ring.shape[2]
        both = np.stack([chunk, self._filter.push(chunk)])[:, :, -length:]
        with self._lock:
            self.samples += chunk.shape[1]
            self._ring[:, :, np.arange(self.samples - both.shape[2], self.samples) % length] = both

    def recent(self, seconds: float, raw: bool = False) -> Floats:
        with self._lock:
            columns = np.arange(self.samples - round(seconds * self.sfreq), self.samples)
            return self._ring[0 if raw else 1].take(columns % self._ring.shape[2], axis=1)

    def faults(self) -> list[str | None]:
        """For each channel: "flat", "railed" or None."""
        recording = Recording(self.recent(_FAULT_S, raw=True), self.sfreq, self.channels)
        judged = self.samples >= self.sfreq / 2
        return [quality.fault if judged else None for quality in channel_quality(recording)]

    def do_channel(self, index: object, on: object) -> None:
        chosen = _switched(set(self.chosen), index, on, len(self.channels))
        if not chosen:
            raise InputError("Keep at least one channel.")
        self.chosen = sorted(chosen)
        if self.components:  # The channel stays switched, and the page shows the error as its notice.
            self.components = None
            raise InputError("SFA was fitted on other channels, so it is off. Fit it again.")

    def do_fit_sfa(self) -> None:
        signal = _longest_whole(self.recent(KEPT_S)[self.chosen])
        if signal.shape[1] < _LEAST_SFA_S * self.sfreq:
            raise InputError(f"SFA needs {_LEAST_SFA_S:g} s of unbroken signal. Wait a moment, and try again.")
        learned = Decoder([SFA()], self.sfreq).fit(signal).learned[0]
        reasons = dict(zip(learned["removed"], learned["reasons"], strict=True))
        self.components = Components(np.array(learned["unmixing"]), frozenset(reasons), reasons)
        self._shows_components = True

    def do_drop_sfa(self) -> None:
        self.components = None

    def do_view(self, components: object) -> None:
        self._shows_components = bool(components)

    def do_component(self, index: object, on: object) -> None:
        if self.components is None:
            raise InputError("There are no components yet. Fit SFA first.")
        count = len(self.components.unmixing)
        off = _switched(set(self.components.off), index, not on, count)
        if len(off) == count:
            raise InputError("Keep at least one component.")
        self.components = replace(self.components, off=frozenset(off))

    def sfa_state(self) -> dict[str, Any] | None:
        if (sfa := self.components) is None:
            return None
        return {
            "off": sorted(sfa.off),
            "count": len(sfa.unmixing),
            "reasons": sfa.reasons,
            "shown": self._shows_components,
        }

    def view(self) -> dict[str, Any]:
        """Every channel, with the chosen ones cleaned; or the components themselves."""
        rows, components, show_components = self.chosen, self.components, self._shows_components
        before = self.recent(SHOWN_S)
        if components and show_components:
            before = shown = components.unmixing @ before[rows]
        else:
            shown = before.copy()
            if components:
                shown[rows] = components.cleaning @ before[rows]
        key = (self.samples // self.sfreq, id(components), show_components)
        if key != self._surveyed[0]:
            survey = _survey(shown, self.sfreq)
            # A channel's flag is about its electrode, so cleaning does not clear it.
            mains = _survey(before, self.sfreq).mains if components and not show_components else survey.mains
            faults = [None] * len(shown) if components and show_components else self.faults()
            flags = [fault or ("mains" if heavy else None) for fault, heavy in zip(faults, mains, strict=True)]
            sound = [spread for spread, fault in zip(survey.spreads, faults, strict=True) if spread > 0 and not fault]
            scale = _round_up(_SCALE_SPREADS * float(np.median(sound))) if sound else 100.0
            self._surveyed = key, {"flags": flags, "spectra": survey.spectra, "scale": scale}
        slow = self._surveyed[1]
        return {**slow, "traces": _traces(shown / slow["scale"]), "seconds": SHOWN_S}


def _switched(members: set[int], index: object, on: object, count: int) -> set[int]:
    if type(index) is not int or not 0 <= index < count:
        raise InputError(f"There is no row {index!r}: the {count} rows count from 0.")
    return members | {index} if on else members - {index}


def _longest_whole(signal: Floats) -> Floats:
    starts, stops = runs(~lost_samples(signal))
    if not len(starts):
        return signal[:, :0]
    longest = np.argmax(stops - starts)
    return signal[:, starts[longest] : stops[longest]]


def _survey(signal: Floats, sfreq: float) -> Survey:
    whole, segment = _longest_whole(signal), round(sfreq)
    if whole.shape[1] < segment:
        return Survey(np.zeros(len(signal)), [False] * len(signal), [[] for _ in signal])
    freqs, (power,) = welch(whole, sfreq, whole.shape[1], whole.shape[1], segment, segment // 2)
    lines = np.max([power[:, np.abs(freqs - hz) <= MAINS_WIDTH_HZ].sum(axis=1) for hz in MAINS_HZ], axis=0)
    decibels = 10 * np.log10(np.maximum(power[:, 1:][:, freqs[1:] <= _TOP_HZ], 1e-30))
    mains = lines > MAINS_SHARE * power[:, 1:].sum(axis=1)
    return Survey(whole.std(axis=1), mains.tolist(), np.rint(decibels).astype(int).tolist())


def _round_up(value: float) -> float:
    decade = 10.0 ** np.floor(np.log10(value))
    return float(next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= value))


def _traces(signal: Floats) -> list[str]:
    """A byte for each point from -1 to 1. A long row keeps the extremes of each stretch, so no spike is hidden."""
    if signal.shape[1] > _POINTS:
        edges = np.linspace(0, signal.shape[1], _POINTS // 2, endpoint=False).astype(int)
        extremes = [extreme.reduceat(signal, edges, axis=1) for extreme in (np.minimum, np.maximum)]
        signal = np.stack(extremes, axis=2).reshape(len(signal), -1)
    points = np.nan_to_num(np.rint(127 * np.clip(signal, -1, 1)), nan=_LOST).astype(np.int8)
    return [base64.b64encode(row.tobytes()).decode() for row in points]
