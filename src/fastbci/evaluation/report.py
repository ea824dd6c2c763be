"""An evaluation as one HTML page that needs no other file, no script and no network."""

import base64
import io
import os
from collections.abc import Callable, Iterable
from html import escape
from pathlib import Path
from typing import Any

from fastbci import __version__
from fastbci.errors import FastBCIError, InputError
from fastbci.evaluation import plots
from fastbci.evaluation.findings import Findings
from fastbci.evaluation.summary import Result
from fastbci.system.extras import require
from fastbci.system.paths import replacing

MOST_SECTIONS = 12  # Each takes several more fits, and a megabyte.
DOTS_AN_INCH = 130

_PLOTS: dict[str, tuple[Callable[[Result], Any], str]] = {
    "Vote length": (plots.votes, "A longer vote is steadier and slower. The band is the 95 % interval."),
    "Later trials": (
        plots.later_day,
        "If the curves rise as later trials are trained on, the signal drifts: train again each session.",
    ),
    "Confusion": (plots.confusion, "The decisions on held-out trials."),
    "Lags": (plots.lags, "The same folds at each number of lags."),
    "LDA weights": (plots.weights, "A vector has large weights if it tells the classes apart, or varies little."),
    "LDA scatter": (plots.scatter, "Classes that part only on the left are memorised, not learned."),
    "Components": (plots.components, "Ten nearest neighbours on held-out windows, after a reduction in each fold."),
    "Spectrograms": (plots.spectrograms, "All trials, in the channels where the classes differ most."),
    "Scalp": (
        plots.scalp,
        "From all trials, nose up. The front corners suggest the eyes, and the rim suggests muscles.",
    ),
}

_OWN_TRIALS = "At zero, the own training trials are signal without labels. Bands are 95 % intervals."

_WITHOUT_FITTING = ("Vote length", "Confusion")

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 1240px; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h2 { border-top: 1px solid #ccd3db; padding-top: .8em; margin-top: 1.6em }
h3 { margin: 0; font-size: 1em }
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
        f"<title>fastbci evaluation</title><style>{_STYLE}</style><h1>Evaluation</h1>",
        *(_tag("p", text, "caution") for text in evaluation.cautions),
        *(_tag("p", f"Left out: {text}", "caution") for text in evaluation.failures),
        f'<div class="table"><table><tr>{_tags("th", header)}</tr>',
        *(f"<tr>{_tags('td', row)}</tr>" for row in rows),
        f"</table></div><ul>{_tags('li', evaluation.remarks())}</ul>",
    ]
    if len(evaluation) > 1:
        caption = "Lines are 95 % intervals. With several subjects, dots are subjects and the diamond is their mean."
        parts.append(_figure("Side by side", plots.sweep(evaluation), caption))
    if len(next(iter(evaluation.by_recipe().values()))) > 1 and evaluation[0].n_others:
        parts.append(_figure("Own trials", plots.own_trials(evaluation), _OWN_TRIALS))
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
    parts.append(_tag("p", f"Made by fastbci {__version__}.", "quiet") + "</html>")
    with replacing(path) as temporary:
        Path(temporary).write_text("\n".join(parts), encoding="utf-8", errors="backslashreplace")


def _section(result: Result) -> str:
    figures, missing = [], []
    of_others = {"Own trials": (plots.own_trials, _OWN_TRIALS)} if result.n_others else {}
    for title, (plot, caption) in {**of_others, **_PLOTS}.items():
        if result.details.variant.saved and (title not in _WITHOUT_FITTING or not all(result.trials.values())):
            continue
        try:
            figures.append(_figure(title, plot(result), caption))
        except FastBCIError as error:
            missing.append(_tag("p", f"Not drawn: {title}. {error}", "quiet"))
    tested = ", ".join(f"{count} of {name}" for name, count in result.trials.items())
    said = [f"Fold {k}: {summary}" for k, fold in enumerate(result.summaries, 1) for summary in fold]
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


def _figure(title: str, figure: Any, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=DOTS_AN_INCH, metadata={"Software": None})
    picture = f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    return f"<figure>{_tag('h3', title)}{picture}{_tag('figcaption', caption)}</figure>"


def _tag(name: str, text: str, style: str | None = None) -> str:
    return f"<{name}{f' class={style!r}' if style else ''}>{escape(text)}</{name}>"


def _tags(name: str, texts: Iterable[str]) -> str:
    return "".join(_tag(name, text) for text in texts)
