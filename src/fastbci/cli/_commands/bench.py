"""`fastbci bench`"""

import os
from typing import Any

import click
from click.core import ParameterSource

from fastbci._ext import engine
from fastbci._utils.validation import real_number
from fastbci.cli._output import json_option, print_json, print_table, progress, say
from fastbci.cli._settings import set_option
from fastbci.decoder import Decoder, load, model_in
from fastbci.errors import InputError
from fastbci.evaluation._benchmark.latency import summarize
from fastbci.evaluation._benchmark.numpy_loop import numpy_loop_for
from fastbci.evaluation._benchmark.side_by_side import ROUNDS, recipe_decoder, stpca_decoder, take_turns

WINDOW_OPTIONS = ("window", "hop", "lags")
SHAPE_OPTIONS = ("channels", *WINDOW_OPTIONS, "sfreq")
count = click.IntRange(min=1)


@click.command()
@click.argument("model", required=False)
@click.option("--channels", type=count, default=6, help="Number of channels.")
@click.option("--window", type=count, default=50, help="Window length in samples.")
@click.option("--hop", type=count, default=10, help="Samples from one window to the next.")
@click.option("--lags", type=click.IntRange(min=0), default=2, help="Earlier samples stacked on each.")
@click.option("--sfreq", type=float, default=250.0, help="Sampling rate in Hz.")
@click.option("--seconds", type=float, default=2.0, help="Time to measure for.")
@set_option
@json_option
@click.pass_context
def command(
    ctx: click.Context,
    model: str | None,
    channels: int,
    window: int,
    hop: int,
    lags: int,
    sfreq: float,
    seconds: float,
    settings: dict[str, Any],
    as_json: bool,
) -> None:
    """Measure the latency per window on this machine, for a model, a recipe or a shape of STPCA.

    MODEL is a model file, or a recipe's name or TOML file, which is fitted to simulated EEG. Simulated EEG is
    pushed one hop at a time from Python, also with one electrode railed, and a NumPy loop does the same beside it.

    \b
    Examples:
      fastbci bench
      fastbci bench --channels 14 --window 128 --hop 16
      fastbci bench auto --channels 16 --sfreq 125
      fastbci bench ssvep --set frequencies=[13,17,21]
      fastbci bench me.fbci --json
    """
    given = [name for name in SHAPE_OPTIONS if ctx.get_parameter_source(name) is not ParameterSource.DEFAULT]
    seconds, sfreq = real_number("--seconds", seconds, 0, 600, "(]"), real_number("--sfreq", sfreq)
    if settings and not (model and _is_recipe(model)):
        raise InputError("--set changes a recipe's settings. Name a recipe, or leave it out.")
    if model:
        decoder = _named(model, given, channels, sfreq, settings)
    else:
        decoder = stpca_decoder(channels, window, hop, lags, sfreq)
    if not decoder.span:
        raise InputError(f"{model} has no window, and so no latency per window. Time its stream's push yourself.")

    loop, peer = numpy_loop_for(decoder)
    sides = take_turns(decoder, loop, seconds, progress(range(ROUNDS), "Measuring"))
    latency, railed, numpy = (summarize(times, model_in(decoder).hop / decoder.sfreq) for times in sides)
    ratio, isa = numpy.median_us / latency.median_us, engine.instruction_set()
    if as_json:
        shape = {"channels": decoder.n_channels, "span": decoder.span, "hop": decoder.hop, "sfreq": decoder.sfreq}
        results = {"windows": len(sides[0]), **latency._asdict(), "railed": railed._asdict(), "numpy": numpy._asdict()}
        print_json({**shape, "instruction_set": isa, **results, "ratio_to_numpy": ratio})
        return
    say(" > ".join(type(stage).__name__ for stage in decoder.stages))
    pace = f"a window every {decoder.hop} samples" if decoder.hop else f"a whole epoch of {decoder.span} samples a push"
    say(f"{decoder.n_channels} simulated channels at {decoder.sfreq:g} Hz, {pace}\n")
    print_table(
        ["Per window", "Median", "p99", "Maximum", "Times real time"],
        [
            [name, *(f"{value:.1f} µs" for value in side[:3]), f"{side.real_time:,.0f}"]
            for name, side in (("fastbci", latency), ("One electrode railed", railed), ("NumPy", numpy))
        ],
    )
    say(f"\nInstruction set: {isa}. {ratio:.1f} times as fast as a NumPy loop of {peer} and one matrix product.")


def _is_recipe(name: str) -> bool:
    return name.lower().endswith(".toml") or not (os.path.isfile(name) or os.path.splitext(name)[1])


def _named(name: str, given: list[str], channels: int, sfreq: float, settings: dict[str, Any]) -> Decoder:
    """The model or the recipe of that name. `given` has the options of the shape that the user set."""
    if not _is_recipe(name):
        if given:
            raise InputError(f"A model has its own shape. Give {name} or --{given[0]}, but not both.")
        return load(name)
    if clashing := [option for option in given if option in WINDOW_OPTIONS]:
        raise InputError(f"A recipe has its own windows. Give {name} or --{clashing[0]}, but not both.")
    return recipe_decoder(name, channels, sfreq, settings)
