"""Steady-state visual evoked potentials: which of several flickering targets a person looks at."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastbci._ext import engine
from fastbci._math.peaks import NOTCH_MARGIN_HZ, Passband, target_peaks
from fastbci._math.sinusoids import folded, sinusoid_bases
from fastbci._math.tdca import fit_templates
from fastbci._model import operations as op
from fastbci._model.operations import Framing
from fastbci._training.artifact_components import MAINS_HZ
from fastbci._training.chain import fit_chain
from fastbci._training.epochs import windows_of
from fastbci._training.flicker_targets import paired, pairing_summary
from fastbci._training.training import Fit, Training
from fastbci._utils.labels import checked_label
from fastbci._utils.validation import Floats, real_number
from fastbci.errors import InputError
from fastbci.stages._filters import FilterBank, Notch
from fastbci.stages.base import WindowStage

# The bands and their weights are those of Chen and others (2015). Band m starts just below m times the lowest target.
BAND_MARGIN_HZ = 2.0
TOP_HZ = 90.0
TOP_SHARE = 0.45  # of the sampling rate
STEP_SECONDS = 0.005  # Differences over this time rise with frequency up to TOP_HZ, and so flatten the EEG's spectrum.
LAG_SECONDS = 0.004  # between TDCA's delayed copies: one sample at its authors' 250 Hz
MOST_BANDS = 8


@dataclass(frozen=True)
class Flicker(WindowStage):
    """Takes the raw signal's windows. It puts its own notches and filter bank before them."""

    frequencies: tuple[float, ...] = ()
    harmonics: int = 3
    bands: int = 3
    mains: float | None = None
    rest: str | float | None = field(default=None, kw_only=True)
    gives = "scores"

    def __post_init__(self) -> None:
        listed = self._items("frequencies", self.frequencies, "[13, 17, 21]", empty=True)
        values = [real_number(f"Each of {self._title('frequencies')}", each) for each in listed]
        self._store("frequencies", tuple(int(value) if value.is_integer() else value for value in values))
        self._count("harmonics", most=engine.MAX_HARMONICS)
        self._count("bands", most=MOST_BANDS)
        if self.mains is not None:
            self._number("mains")
        self._store("rest", checked_label(self._title("rest"), self.rest))

    def with_rest(self, label: Any) -> "Flicker":
        return replace(self, rest=label)  # That class has no frequency.

    def check(self, sfreq: float, framing: Framing | None) -> None:
        length = self._refuse_lags(framing).length
        if not self.frequencies:
            raise InputError(
                f"{type(self).__name__} needs the targets' frequencies in Hz. Give them as frequencies=[13, 17, 21], "
                "or in a command as --set frequencies=[13,17,21]."
            )
        if max(self.frequencies) >= TOP_SHARE * sfreq:
            raise InputError(
                f"A target at {max(self.frequencies):g} Hz is too fast for samples at {sfreq:g} Hz. "
                f"Use less than {TOP_SHARE * sfreq:g} Hz."
            )
        if length < sfreq / min(self.frequencies):
            raise InputError(
                f"A window of {length / sfreq:.3g} s holds less than one period of {min(self.frequencies):g} Hz. "
                "Use a longer one."
            )
        for hum in self._hums():
            nearest = self.frequencies[np.abs(np.subtract(self.frequencies, hum)).argmin()]
            if abs(nearest - hum) <= NOTCH_MARGIN_HZ:
                other = "" if self.mains else f", or set mains={sum(MAINS_HZ) - hum:g} if that is yours"
                raise InputError(
                    f"The hum of the mains at {hum:g} Hz would select a target at {nearest:g} Hz. "
                    f"Move the target more than {NOTCH_MARGIN_HZ:g} Hz away{other}."
                )

    def _filtered(self, training: Training) -> tuple[list[op.Operation], Training]:
        if training.n_groups > 1:
            raise InputError(f"{type(self).__name__} makes its own bands. Leave out the FilterBank before it.")
        notches = [Notch(hum) for hum in self._hums() if hum < training.sfreq / 2]
        steps = fit_chain([*notches, self._bank(training.sfreq)], training)
        return [operation for step in steps for operation in step.operations], steps[-1].training

    def _hums(self) -> tuple[float, ...]:
        return MAINS_HZ if self.mains is None else (self.mains,)

    def _bank(self, sfreq: float) -> FilterBank:
        lowest = min(self.frequencies)
        top = min(max(TOP_HZ, max(self.frequencies) + BAND_MARGIN_HZ), TOP_SHARE * sfreq)
        harmonics = [m * lowest for m in range(1, self.bands + 1) if m * lowest < top]
        return FilterBank(tuple((max(tone - BAND_MARGIN_HZ, tone / 2), top) for tone in harmonics))

    def _paired(self, training: Training) -> tuple[list[float], dict[str, Any]]:
        """Each class's frequency, which is 0 for rest; and the same for `learned`."""
        pairs = paired(training.trials, self.frequencies, self.rest)
        frequencies = [pairs.get(label, 0) for label in training.classes]
        summary = {"summary": pairing_summary(pairs)} if training.trials.labelled else {}
        return frequencies, {"frequencies": frequencies, **summary}


@dataclass(frozen=True)
class CCA(Flicker):
    """Filter-bank canonical correlation analysis (Chen and others, 2015). It needs no training.

    A target's score, from 0 to 1, is the weighted mean over `bands` bands of the squared first canonical correlation
    between the window and the sines and cosines of its frequency's harmonics. It takes the raw signal, and is meant
    for a few channels over the back of the head: with very many, noise fits too.

    A target's harmonics also match a target at two or three times its frequency. Of such a pair, the lower wins if its
    other tones stand out of the spectrum, and else the higher. A loser whose score would be the best scores 0.

    The labels are the `frequencies`. Fitted with labels, it gives those instead. A chain that ends with it gives the
    best target for every window, also at rest: put `Threshold` after it.

    Args:
        frequencies: The targets' frequencies in Hz, all different, and over 1.5 Hz from the mains. Labels such as 13,
            "6.66Hz" or "stim_13" get the nearest. For other labels, give one for each class in the order in which the
            classes are listed, or without a list in sorted order, where "2" comes before "10".
        harmonics: The number of multiples of each frequency to compare with, from 1 to 8.
        bands: The number of bands, from 1 to 8. Band m reaches from 2 Hz below m times the lowest frequency to 90 Hz.
        mains: The mains frequency in Hz, which is taken out first. None takes out both 50 and 60 Hz.
        rest: The label of a class that has no frequency, and scores 0. By default it is the `idle` class of a
            `Threshold`, or else a class called "rest".

    Examples:
        >>> signal = np.sin(2 * np.pi * 17 * np.arange(500) / 250)[None]
        >>> decoder = fb.Decoder([fb.Window(2), fb.CCA([13, 17, 21])], 250)
        >>> decoder.decode(signal)[0].label
        17
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.frequencies)) < len(self.frequencies):
            raise InputError("CCA cannot tell targets of one frequency apart. Use TDCA, which sees their phase.")

    @property
    def own_classes(self) -> tuple[Any, ...]:
        return tuple(sorted(self.frequencies))

    def fit(self, training: Training) -> Fit:
        frequencies, learned = self._paired(training)
        length, sfreq = training.framing.length, training.sfreq
        if length <= training.n_channels + 2 * self.harmonics:
            raise InputError(
                f"With {training.n_channels} channels and {length} samples, every target would fit perfectly. "
                "Pick a few channels over the back of the head, or use a longer window."
            )
        filters, banded = self._filtered(training)
        canonical = op.Canonical(banded.n_groups, folded(sinusoid_bases(frequencies, self.harmonics, sfreq, length)))
        lag = max(round(STEP_SECONDS * sfreq), 1)
        band = Passband(*self._bank(sfreq).bands[0], self._hums())
        rank = training.n_channels if training.pipeline.subspace is None else training.pipeline.subspace.shape[1]
        peaks = target_peaks(frequencies, self.harmonics, band, sfreq, length - lag, rank)
        scoring = op.Flicker(canonical, _band_weights(banded.n_groups), lag, peaks, rank)
        return Fit([*filters, scoring], {**learned, "n_bands": banded.n_groups})


@dataclass(frozen=True)
class TDCA(Flicker):
    """Task-discriminant component analysis (Liu and others, 2021), for many targets that may differ only in phase.

    It takes epochs that start at a fixed time after the flicker does. In each band it learns filters over the channels
    and delayed copies of them, and scores each class by the correlation with its mean response.

    Args:
        frequencies: Each class's frequency in Hz, in the order that `CCA` describes. Classes may share one.
        harmonics: As in `CCA`.
        bands: As in `CCA`.
        mains: As in `CCA`.
        rest: The label of a class whose epochs are left out, and which is never given. By default as in `CCA`.
        lags: The number of delayed copies of each channel. They are 4 ms apart, and at least one sample.
        components: The number of filters in each band.

    Examples:
        >>> from fastbci.sources.evoked import EvokedSimulator, simulate_flicker
        >>> trials, labels = simulate_flicker(EvokedSimulator(), [(13, 0), (13, 3.14)], n_rounds=5, seconds=1.2)
        >>> decoder = fb.Decoder([fb.Epoch(0.14, 1.14), fb.TDCA([13, 13])], 250).fit(trials[:-1], labels[:-1])
        >>> decoder.decode(trials[-1], markers=[0])[0].label
        1
    """

    lags: int = 5
    components: int = 8
    learns = True
    needs_labels = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._count("lags", 0)
        self._count("components")

    def check(self, sfreq: float, framing: Framing | None) -> None:
        super().check(sfreq, framing)
        if not isinstance(framing, op.EpochFraming):
            raise InputError("TDCA compares phases, so it needs an Epoch in the place of the Window. CCA needs none.")
        if 2 * self.lags * _lag_samples(sfreq) > framing.length:
            raise InputError(f"TDCA's {self.lags} lags take over half of the epoch. Use fewer, or a longer epoch.")

    def fit(self, training: Training) -> Fit:
        frequencies, learned = self._paired(training)
        delay, is_target = _lag_samples(training.sfreq), np.array(frequencies) > 0
        n_dims = training.n_channels * (self.lags + 1)
        engine.within_limit("number of dimensions, channels * (lags + 1),", n_dims, engine.MAX_DIMENSIONS)
        filters, banded = self._filtered(training)
        epochs, labels, _ = windows_of(banded)
        if (counts := np.where(is_target, np.bincount(labels), np.inf)).min() < 2:
            raise InputError(
                f"TDCA needs at least two epochs of each class, and {training.classes[counts.argmin()]!r} has one. "
                "Record more."
            )
        epochs, labels = epochs[is_target[labels]], (np.cumsum(is_target) - 1)[labels[is_target[labels]]]
        self._within_rank(0, int(np.ptp(epochs, axis=0).any()), "the training signal")

        distinct, frequency_of = np.unique(np.compress(is_target, frequencies), return_inverse=True)
        length = training.framing.length - self.lags * delay
        bases = sinusoid_bases(distinct.tolist(), self.harmonics, training.sfreq, length)
        of_classes = bases[frequency_of].reshape(len(frequency_of), -1, length)
        groups = [
            fit_templates(band, labels, of_classes, self.lags, delay, min(self.components, n_dims))
            for band in np.split(epochs, banded.n_groups, axis=1)
        ]
        templates = op.Templates(delay, self.lags, folded(bases), frequency_of, groups)
        over_bands = np.kron(_band_weights(len(groups)), np.eye(len(frequencies))[:, is_target]).astype(float)
        scoring = op.FeatureMap(over_bands, np.where(is_target, 0.0, -1.0))  # No correlation is below rest's.
        return Fit([*filters, templates, scoring], {**learned, "n_bands": banded.n_groups})


def _band_weights(n_bands: int) -> Floats:
    weights: Floats = np.arange(1, n_bands + 1) ** -1.25 + 0.25
    return weights / weights.sum()


def _lag_samples(sfreq: float) -> int:
    return max(round(LAG_SECONDS * sfreq), 1)
