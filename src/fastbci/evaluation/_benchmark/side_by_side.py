"""Timing a decoder and its NumPy peer in turns, on simulated EEG."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fastbci._utils.validation import Floats
from fastbci.decoder import Decoder, model_in
from fastbci.evaluation._benchmark.latency import hops, pushing, time_each
from fastbci.evaluation._benchmark.numpy_loop import NumpyLoop
from fastbci.recipes import recipe
from fastbci.recording import Recording
from fastbci.sources.simulator import Simulator, simulate_trials
from fastbci.stages import LDA, STPCA, Vote, Window
from fastbci.stages._catalogue import epoch_framing, samples_needed

ROUNDS = 20  # The sides take turns, so a change in the machine's speed meets all.
DISTINCT_HOPS = 200
RAIL = 187_500.0  # µV, the end of a Cyton's range
TRIALS_PER_TASK = 6
SPARE_TRIAL_SECONDS = 2.5  # beyond one window


def take_turns(decoder: Decoder, loop: NumpyLoop, seconds: float, rounds: Iterable[int]) -> list[list[float]]:
    """The seconds of each push: for the decoder, for it with one electrode railed, and for the loop.

    `rounds` counts to ROUNDS.
    """
    sound = _simulated(decoder, decoder.n_channels)
    railed = sound.copy()
    railed[model_in(decoder).channels_read[-1]] = RAIL
    signals = [sound, railed, _simulated(decoder, model_in(decoder).window_channels)]
    pushes = [pushing(model_in(decoder)), pushing(model_in(decoder)), loop.push]
    chunks = [hops(signal, decoder.span, model_in(decoder).hop) for signal in signals]
    for push, own in zip(pushes, chunks, strict=True):
        push(own.pop(0))
    sides: list[list[float]] = [[] for _ in pushes]
    for _ in rounds:
        for push, own, times in zip(pushes, chunks, sides, strict=True):
            spent = 0.0
            while spent < seconds / ROUNDS / len(sides):
                start = len(times) % DISTINCT_HOPS
                times += time_each(push, own[start : start + 10])
                spent += sum(times[-10:])
    return sides


def _simulated(decoder: Decoder, n_channels: int) -> Floats:
    return Simulator(n_channels, decoder.sfreq).generate(decoder.span + DISTINCT_HOPS * model_in(decoder).hop)


def recipe_decoder(name: str, channels: int, sfreq: float, settings: Mapping[str, Any] = {}) -> Decoder:
    """The recipe, fitted to a simulated person. There are two classes, or one for each of the recipe's frequencies."""
    decoder = recipe(name, sfreq, **settings)
    n_classes = max(len(getattr(stage, "frequencies", ())) for stage in decoder.stages) or 2
    epoch = epoch_framing(decoder.stages, sfreq)
    seconds = (samples_needed(decoder.stages, sfreq) + abs(epoch.offset if epoch else 0)) / sfreq + SPARE_TRIAL_SECONDS
    trials, tasks = simulate_trials(TRIALS_PER_TASK * n_classes // 2, seconds, channels, sfreq, n_tasks=2)
    if epoch is None and n_classes == 2:
        return decoder.fit(trials, tasks)
    names, lead = [f"E{k}" for k in range(channels)], max(-epoch.offset, 0) / sfreq if epoch else 0
    events = [[(lead, seconds - lead, f"class {k % n_classes:04}")] for k in range(len(trials))]
    recordings = [Recording(trial, sfreq, names, own) for trial, own in zip(trials, events, strict=True)]  # type: ignore[arg-type]
    return decoder.fit(recordings, classes=[own[0][2] for own in events])


def stpca_decoder(channels: int, window: int, hop: int, lags: int, sfreq: float) -> Decoder:
    """Five classes, as in the paper. What the weights are does not change the time, so two windows train each."""
    decoder = Decoder([Window(window / sfreq, hop / sfreq, lags), STPCA(), LDA(0.5), Vote(40)], sfreq)
    trials = np.random.default_rng(0).normal(size=(10, channels, window + lags))
    return decoder.fit(trials, np.arange(10) % 5)
