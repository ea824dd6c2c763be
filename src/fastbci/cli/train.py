"""`fastbci train`"""

import os
import warnings
from typing import Any

import click

from fastbci.cli import _classes, _settings
from fastbci.cli._output import json_option, print_json, progress, say
from fastbci.cli._reading import reading_options
from fastbci.errors import FastBCIWarning, FileError
from fastbci.evaluation.dataset import gather
from fastbci.evaluation.others import Others, check_variants
from fastbci.evaluation.splits import cautions_of
from fastbci.evaluation.variants import epoch_seconds, variants
from fastbci.model.opening import MAGIC
from fastbci.system.paths import check_folder


@click.command(cls=_classes.FilesCommand)
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="MODEL", help="The model file to write.")
@click.option("--recipe", default="auto", metavar="NAME", help="A recipe's name, or a TOML file.")
@_settings.set_option
@_classes.classes_option
@_classes.interval_option
@_classes.skip_bad_option
@_classes.others_option
@reading_options
@json_option
def command(
    files: tuple[str, ...],
    output: str,
    recipe: str,
    settings: dict[str, Any],
    classes: list[str] | None,
    interval: tuple[float, float] | None,
    skip_bad: bool,
    others: tuple[str, ...],
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    """Fit a decoder on FILES, and save it for `fastbci run`.

    The trials are the files' events. With LABEL=FILE, a whole file is one trial of that class. A folder or a pattern
    stands for the recordings in it.
    An existing model is replaced only once the new one is whole. With --others, FILES may be a minute of
    signal without labels. For ssvep, they may be half a minute of rest without events.

    \b
    Examples:
      fastbci train S001R04.edf S001R08.edf --classes T1,T2 --interval 0.5,4 -o me.fbci
      fastbci train rest=rest.edf sums=sums.edf --channels C3,C4 --recipe stpca --set lags=3 -o me.fbci
      fastbci train rest.edf --recipe ssvep --set frequencies=[13,17,21] --set threshold=auto -o me.fbci
      fastbci train today.edf --others monday/ ann/ bob/ --classes T1,T2 --interval 0.5,4 -o me.fbci
    """
    _check_output(output)
    (variant,) = variants([recipe], settings, {})
    if others:
        check_variants([variant])
    may_be_bare = bool(others) or (classes is None and any(stage.own_classes for stage in variant.stages))
    inputs = _classes.inputs(files, reading, skip_bad)
    dataset = gather(inputs, classes, interval, may_be_bare=may_be_bare, epoch_seconds=epoch_seconds([variant]))
    if others:
        dataset = Others(_classes.other_inputs(others, reading, skip_bad), interval).added_to(dataset)
    for caution in cautions_of(dataset) if dataset.trials.labelled else dataset.cautions:
        warnings.warn(caution, FastBCIWarning, stacklevel=1)
    (decoder,) = [dataset.fit(each) for each in progress([variant.decoder(dataset.sfreq)], "Training")]
    decoder.save(output)

    summaries = [str(learned["summary"]) for learned in decoder.learned if "summary" in learned]
    window, hop = decoder.span / decoder.sfreq, decoder.hop / decoder.sfreq
    if as_json:
        shape = {"sfreq": decoder.sfreq, "channels": decoder.channels, "window": window, "hop": hop}
        print_json(
            {"model": output, "recipe": variant.name, "trials": dataset.counts(), **shape, "summaries": summaries}
        )
        return
    trials = ", ".join(f"{count} of {name}" for name, count in dataset.counts().items())
    trained_on = f"{'Markers' if variant.epoch else 'Trials'}: {trials}." if trials else "The signal has no labels."
    say(f"Trained {variant.name} on {decoder.n_channels} channels at {decoder.sfreq:g} Hz. {trained_on}")
    for summary in summaries:
        say(summary)
    pace = "once for each marker, from epochs" if variant.epoch else f"every {hop:.3g} s, from windows"
    say(f"Saved {output}. It decides {pace} of {window:.3g} s.")
    say("`fastbci evaluate` says how well it works, and `fastbci run` runs it.")


def _check_output(path: str) -> None:
    """`-o *.edf`, or a forgotten name, must not cost a recording."""
    check_folder(path)
    if os.path.isfile(path) and not path.lower().endswith(".fbci") and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            if file.read(8) not in (MAGIC, b""):
                raise FileError(f"{path} exists and is not a model, so it is kept. Name another, such as me.fbci.")
