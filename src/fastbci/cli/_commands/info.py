"""`fastbci info`: what a recording or a model holds."""

import glob
import os
import statistics
from collections.abc import Sequence
from typing import Any

import click

from fastbci._training.intake.dataset import expand
from fastbci.cli._model_info import ENDING, is_model, show_model, summarize_model
from fastbci.cli._output import json_option, print_fields, print_json, print_table, say
from fastbci.cli._reading import reading_options
from fastbci.errors import FastBCIError, FileError
from fastbci.files._columns.contents import Options
from fastbci.files._quality import channel_quality
from fastbci.files._reading import read_with_contents

_MOST_ROWS = 20  # Of guesses, of events and of gaps. JSON has them all.


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(), metavar="FILE...")
@reading_options
@json_option
def command(files: tuple[str, ...], reading: dict[str, Any], as_json: bool) -> None:
    """Describe recordings and models. A FILE may also be a folder or a pattern.

    For a recording, it shows the rate, channels, events and gaps, what was left out, and what was guessed. A channel
    is listed as railed or flat from 5 % of its samples. Railed samples are runs of three or more at its highest or
    lowest value, or a constant beyond 990 uV. Flat ones stay at any other value for a quarter of a second or more.

    For a model, it shows the rate, channels, classes and window, whether it has a signal check, and each stage with
    its settings and what it learned. It names the plug-ins that the model needs, and says whether an installed
    package offers them. An array of more than 12 values is shown whole only with --json, which prints one line for
    each file, with the `kind` recording or model.

    A folder stands for the recordings in it, as it does for `train` and `evaluate`, and here also for its models.
    That leaves out files that describe a recording, compressed copies of one, archives of several, the later parts
    of a split FIF file, and workbooks beside recordings of another kind.

    \b
    Examples:
      fastbci info S001R04.edf
      fastbci info me.fbci
      fastbci info recordings/ 'S002*.edf'
      fastbci info eyes.arff --sfreq 128
      fastbci info trials.npz --select x_train --sfreq 128 --json
    """
    found = [each for argument in files for each in _expand(argument)]
    n_failed = 0
    for index, path in enumerate(found):
        try:
            if isinstance(path, FileError):
                raise path
            summary = summarize_model(path) if is_model(path) else _summarize(path, reading)
        except FastBCIError as error:
            if len(found) == 1:
                raise
            say(f"Error: {error}", err=True)
            n_failed += 1
            continue
        if as_json:
            print_json(summary)
        else:
            if index > n_failed:
                say()
            show = show_model if summary["kind"] == "model" else _show
            show(summary)
    if n_failed:
        raise click.ClickException(f"{n_failed} of {len(found)} files could not be read.")


def _expand(argument: str) -> Sequence[str | FileError]:
    """The files that `evaluate` would take, and then the models in a folder. A folder with neither gives its error."""
    folder = glob.escape(os.path.expanduser(argument))
    models = sorted(glob.glob(os.path.join(folder, "**", f"*{ENDING}"), recursive=True)) if argument else []
    try:
        return expand(argument) + models
    except FileError as error:
        return models or [error]


def _summarize(path: str, reading: dict[str, Any]) -> dict[str, Any]:
    recording, contents = read_with_contents(path, Options(**reading))
    quality = channel_quality(recording)
    return {
        "file": path,
        "kind": "recording",
        "format": contents.format,
        "sfreq": recording.sfreq,
        "n_times": recording.data.shape[1],
        "duration": recording.duration,
        "channels": recording.channels,
        "left_out": [column.name for column in contents.columns if column.name not in recording.channels],
        "guesses": contents.guesses,
        "flat": [channel.name for channel in quality if channel.fault == "flat"],
        "railed": [channel.name for channel in quality if channel.fault == "railed"],
        "quality": [channel._asdict() for channel in quality],
        "events": [event._asdict() for event in recording.events],
        "gaps": [gap._asdict() for gap in recording.gaps],
    }


def _show(summary: dict[str, Any]) -> None:
    events, gaps = summary["events"], summary["gaps"]
    say(summary["file"])
    fields = {
        "Format": summary["format"],
        "Rate": f"{summary['sfreq']:g} Hz",
        "Length": f"{summary['duration']:g} s, {summary['n_times']:,} samples",
        "Channels": len(summary["channels"]),
        "Left out": ", ".join(summary["left_out"]),
        "Flat": ", ".join(summary["flat"]),
        "Railed": ", ".join(summary["railed"]),
        "Events": len(events),
        "Gaps": _gap_total(gaps),
    }
    print_fields(fields.items())
    print_fields(("" if index else "Guessed", guess) for index, guess in enumerate(summary["guesses"][:_MOST_ROWS]))
    say()
    print_table(
        ["Channel", "Mean µV", "SD µV", "Flat", "Railed"],
        [
            (
                row["name"],
                _figure(row["mean"]),
                _figure(row["std"]),
                _share(row["flat"]),
                _share(row["railed"]),
            )
            for row in summary["quality"]
        ],
    )
    by_label: dict[str, list[dict[str, Any]]] = {}
    for event in events:
        by_label.setdefault(event["label"], []).append(event)
    _show_some(
        ["Event", "Count", "First at s", "Median s"],
        [
            (
                label,
                len(same),
                f"{same[0]['onset']:.3f}",
                f"{statistics.median(e['duration'] for e in same):.3f}",
            )
            for label, same in sorted(by_label.items())
        ],
    )
    known = [gap for gap in gaps if gap["true_duration"] is not None]
    _show_some(["Gap at s", "Lasted s"], [(f"{gap['onset']:.3f}", f"{gap['true_duration']:.3f}") for gap in known])


def _show_some(header: list[str], rows: list[Any]) -> None:
    if rows:
        say()
        print_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS} more: see --json")


def _gap_total(gaps: list[dict[str, Any]]) -> str:
    known = [gap["true_duration"] for gap in gaps if gap["true_duration"] is not None]
    parts = [f"{len(known)} with {sum(known):.3f} s lost"] if known else []
    if len(gaps) > len(known):
        parts.append(f"{len(gaps) - len(known)} of unknown length")
    return ", ".join(parts)


def _figure(value: float) -> str:
    return f"{value:.1f}" if 1 <= abs(value) < 1e9 else f"{value:.2g}"


def _share(share: float) -> str:
    if not share:
        return ""
    return f"{share:.1%}" if share >= 0.001 else "<0.1%"
