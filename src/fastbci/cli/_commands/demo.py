"""`fastbci demo`"""

import click
import numpy as np

from fastbci._ext import engine
from fastbci.cli import _evoked_demos
from fastbci.cli._output import json_option, print_json, print_table, progress, say
from fastbci.decoder import model_in
from fastbci.evaluation._benchmark.latency import hops, measure_latency
from fastbci.recipes import recipe
from fastbci.sources.evoked import EvokedSimulator
from fastbci.sources.simulator import TASKS, simulate_trials

SFREQ, CHANNELS, TRIAL_SECONDS = 250.0, 8, 10
TRAINING_ROUNDS, TEST_ROUNDS = 10, 5
VOTE_LENGTHS = (1, 5, 10, 20, 40, 100)


@click.command()
@click.argument("paradigm", type=click.Choice(["tasks", "p300", "ssvep"]), default="tasks")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Which simulated person.")
@json_option
def command(paradigm: str, seed: int, as_json: bool) -> None:
    """Train on a simulated person, and stream unseen signal. Needs no file and no amplifier.

    The person does five mental tasks, spells a word with the P300, or looks at flickering targets (SSVEP).

    \b
    Examples:
      fastbci demo
      fastbci demo p300
      fastbci demo ssvep --seed 3 --json
    """
    if not as_json:
        say(f"Simulated EEG, not a person's: {CHANNELS} channels at {SFREQ:g} Hz, with blinks and mains.")
    if paradigm == "tasks":
        _tasks(seed, as_json)
    else:
        show = _evoked_demos.p300 if paradigm == "p300" else _evoked_demos.ssvep
        show(EvokedSimulator(CHANNELS, SFREQ, seed), seed, as_json)


def _tasks(seed: int, as_json: bool) -> None:
    trials, labels = simulate_trials(TRAINING_ROUNDS + TEST_ROUNDS, TRIAL_SECONDS, CHANNELS, SFREQ, seed)
    known = TRAINING_ROUNDS * len(TASKS)
    chance = 1 / len(TASKS)
    results = []
    for length in progress(VOTE_LENGTHS, "Training and streaming"):
        decoder = recipe("stpca", SFREQ, channels=None, **{"Vote.length": length}).fit(trials[:known], labels[:known])
        right = []
        for trial, label in zip(trials[known:], labels[known:], strict=True):
            stream, chunks = decoder.stream(), hops(trial, decoder.span, decoder.hop)
            decisions = [decision for chunk in chunks for decision in stream.push(chunk)]
            right += [decision.label == label for decision in decisions[length - 1 :]]
        seconds = (decoder.span + (length - 1) * decoder.hop) / SFREQ
        results.append({"vote": length, "seconds": seconds, "accuracy": float(np.mean(right))})
    latency = measure_latency(model_in(decoder), np.hstack(list(trials[known:])), 5000)

    if as_json:
        timing = {"latency": latency._asdict(), "instruction_set": engine.instruction_set()}
        print_json({"simulated": True, "classes": decoder.classes, "chance": chance, "votes": results, **timing})
        return
    say(f"Tasks: {', '.join(TASKS)}. Chance is {chance:.0%}.")
    say(f"Recipe stpca: trained on {known} trials of {TRIAL_SECONDS} s, then streamed {len(trials) - known} others.\n")
    print_table(
        ["Windows in the vote", "Signal", "Accuracy", ""],
        [
            [r["vote"], f"{r['seconds']:.1f} s", f"{r['accuracy']:.1%}", "#" * round(30 * r["accuracy"])]
            for r in results
        ],
    )
    say(f"\nLatency per window: {latency}.")
    say(f"That is {latency.real_time:,.0f} times real time, on {engine.instruction_set()}.")
    say("Next, with your own recordings: fastbci evaluate --help")
