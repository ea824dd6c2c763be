"""An evaluation as one HTML page that needs no other file, no script and no network."""

import base64
import io
import os
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from fastbci import __version__
from fastbci._utils.extras import require
from fastbci._utils.paths import replacing
from fastbci.errors import FastBCIError, InputError
from fastbci.evaluation._comparison import COLUMNS, Findings, by_value, further, on_intervals, verdicts
from fastbci.evaluation._report_sections import OWN_TRIALS, SIDE_BY_SIDE, Plot, plots_of
from fastbci.evaluation._summary import Result

MOST_SECTIONS = 12  # Each takes several more fits, and a megabyte.
DOTS_AN_INCH = 130
SEEMS_LEARNED = 0.15  # above chance. A reader takes such a score for a success, whatever its interval.
LONGEST_UNFOLDED = 600  # characters, as in a list of a hundred files

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 1240px; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h2 { border-top: 1px solid #ccd3db; padding-top: .8em; margin-top: 1.6em }
h3 { margin: 0; font-size: 1em }
.verdict { font-size: 1.25em; margin: .4em 0 }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .15em 1.2em }
dt { font-weight: 600 }
dd { margin: 0 }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { text-align: left; padding: .3em 1.4em .3em 0; border-bottom: 1px solid #e2e7ec }
.caution { background: #fff4e0; border-left: 4px solid #d9822b; padding: .5em .9em }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(380px, 100%), 1fr)); gap: 1.6em }
figure { margin: 0; max-width: 640px; break-inside: avoid }
img { width: 100% }
figcaption, .quiet { color: #566270; font-size: .9em }
"""


def check_report(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report cannot be written as {os.fspath(path)}. End its name with .html.")
    require("matplotlib", "plot", "A report")


def write_report(
    evaluation: Findings,
    path: str | os.PathLike[str],
    progress: Callable[[Iterable[Any], str, int], Iterable[Any]] = lambda items, title, total: items,
) -> None:
    check_report(path)
    header, rows = evaluation.table()
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>fastbci evaluation</title><style>{_STYLE}</style><main><h1>Evaluation</h1>",
        *(_tag("p", text, "verdict") for text in _headlines(evaluation)),
        *(_tag("p", text, "caution") for text in evaluation.cautions),
        *(_tag("p", f"Left out: {text}", "caution") for text in evaluation.failures),
        _terms(_provenance(evaluation)),
        f'<h2>Scores</h2><div class="table" tabindex="0"><table><tr>{_tags("th", header)}</tr>',
        *(f"<tr>{_tags('td', row)}</tr>" for row in rows),
        "</table></div>",
        *(_tag("p", text) for text in further(evaluation)),
        _terms({name: COLUMNS[name] for name in header}, "quiet"),
        _tag("p", on_intervals(evaluation), "quiet"),
    ]
    if len(evaluation) > 1:
        parts.append(_figure(SIDE_BY_SIDE, evaluation))
    if len(next(iter(evaluation.by_recipe().values()))) > 1 and evaluation[0].n_others:
        parts.append(_figure(OWN_TRIALS, evaluation))
    # Of a sweep, only the first setting gets a section: the rest are in the table and the plot above.
    firsts: dict[tuple[str | None, str], Result] = {}
    for result in evaluation:
        firsts.setdefault((result.subject, result.details.variant.recipe), result)
    shown = list(firsts.values())[:MOST_SECTIONS]
    parts += map(_section, progress(shown, "Plots", len(shown)))
    if len(firsts) > len(shown):
        parts.append(
            _tag("p", f"Plots are drawn for the first {len(shown)} of {len(firsts)}. Evaluate the rest apart.")
        )
    parts.append("</main></html>")
    with replacing(path) as temporary:
        Path(temporary).write_text("\n".join(parts), encoding="utf-8", errors="backslashreplace")


def _headlines(evaluation: Findings) -> list[str]:
    """Each recipe's verdict, with the figure behind it."""
    sentences = []
    for verdict, own in zip(verdicts(evaluation), evaluation.by_recipe().values(), strict=True):
        first, value = own[0], float(np.mean([result.decision.value for result in own]))
        if np.isnan(value):
            sentences.append(verdict)
            continue
        interval = f"95% interval: {first.decision.low:.0%} to {first.decision.high:.0%}"
        figure = f"{value:.0%} ({interval if len(own) == 1 else 'mean of the subjects'})"
        accuracy = "balanced accuracy" if first.details.variant.saved else "balanced accuracy on held-out signal"
        variant = first.details.variant
        counted = ", counting only its commands," if variant.abstains and not variant.scores_best_target else ""
        sentence = f"{verdict} Its {accuracy}{counted} is {figure}, where chance is {first.chance:.0%}."
        if len(own) == 1 and first.decision.low <= first.chance < value - SEEMS_LEARNED:
            sentence += f" That rests on too few {first.details.split.unit}s to rule out luck."
        sentences.append(sentence)
    return sentences


def _provenance(evaluation: Findings) -> dict[str, str]:
    def distinct(texts: Iterable[str]) -> str:
        return "; ".join(dict.fromkeys(texts))

    details = [result.details for result in evaluation]
    of_subjects = {result.subject: result.details.inputs for result in evaluation}
    if epochs := [each.variant.epoch for each in details if each.variant.epoch]:
        interval = distinct(f"{epoch.start:g} to {epoch.stop:g} s from each stimulus" for epoch in epochs)
    elif evaluation.interval is not None:
        interval = "{:g} to {:g} s from each event".format(*evaluation.interval)
    else:
        interval = "The whole of each trial"
    facts = {
        "Files": "; ".join(", ".join(inputs) for inputs in of_subjects.values() if inputs),
        "Channels": distinct(
            f"{len(each.channels)} at {each.sfreq:g} Hz: {', '.join(each.channels)}"
            for each in details
            if each.channels
        ),
        "Classes": distinct(", ".join(by_value(result.classes)) for result in evaluation),
        "Interval": interval,
        "Split": distinct(result.split for result in evaluation),
        "Version": f"fastbci {__version__}",
        "Command": evaluation.command,
    }
    return {name: text for name, text in facts.items() if text}


def _section(result: Result) -> str:
    figures, missing = [], []
    for plot in plots_of(result):
        try:
            figures.append(_figure(plot, result))
        except FastBCIError as error:
            missing.append(_tag("p", f"Not drawn: {plot.title}. {error}", "quiet"))
    counts = set(result.trials.values())
    if len(counts) == 1:
        tested = f"{max(counts)} of each class"
    else:
        tested = ", ".join(f"{result.trials[name]} of {name}" for name in by_value(result.classes))
    where = "When it was trained" if result.details.variant.saved else "Fold {}"
    said = [f"{where.format(k)}: {summary}" for k, fold in enumerate(result.summaries, 1) for summary in fold]
    return "\n".join(
        [
            _tag("h2", ": ".join(filter(None, [result.subject, result.recipe]))),
            _tag("p", f"Tested {result.details.split.unit}s: {tested}."),
            _tag("p", ", ".join(map(repr, result.details.variant.stages)), "quiet"),
            f"<ul>{_tags('li', said)}</ul>" if said else "",
            f'<div class="plots">{"".join(figures)}</div>',
            *missing,
        ]
    )


def _figure(plot: Plot, of: Result | Findings) -> str:
    image = io.BytesIO()
    plot.draw(of).savefig(image, format="png", dpi=DOTS_AN_INCH, metadata={"Software": None})
    picture = f'<img alt="{plot.title}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    return f"<figure>{_tag('h3', plot.title)}{picture}{_tag('figcaption', plot.caption)}</figure>"


def _terms(terms: Mapping[str, str], style: str = "") -> str:
    return f"<dl class={style!r}>{''.join(_tag('dt', term) + _described(text) for term, text in terms.items())}</dl>"


def _described(text: str) -> str:
    if len(text) <= LONGEST_UNFOLDED:
        return _tag("dd", text)
    return f"<dd><details>{_tag('summary', text[: LONGEST_UNFOLDED // 4] + '…')}{escape(text)}</details></dd>"


def _tag(name: str, text: str, style: str | None = None) -> str:
    return f"<{name}{f' class={style!r}' if style else ''}>{escape(text)}</{name}>"


def _tags(name: str, texts: Iterable[str]) -> str:
    return "".join(_tag(name, text) for text in texts)
