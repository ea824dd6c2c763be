"""Results side by side: their comparisons, their table, and what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastbci.evaluation.metrics import holm, sign_flip_test
from fastbci.evaluation.summary import Result
from fastbci.maths.calibration import class_weights
from fastbci.stages.decisions import Evidence

Table = tuple[list[str], list[list[str]]]


class Comparison(NamedTuple):
    """A recipe's accuracy of decisions less the first recipe's, over `pairs` trials or subjects."""

    recipe: str
    against: str
    difference: float
    p_value: float
    pairs: int
    unit: str

    def __str__(self) -> str:
        return (
            f"{self.recipe} against {self.against}: {100 * self.difference:+.1f} points, "
            f"p = {self.p_value:.2g} over {self.pairs} {self.unit}s."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Sequence[Result]):
    results: list[Result]
    comparisons: list[Comparison]
    cautions: list[str]
    failures: list[str]

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        header, rows = self.table()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in [header, *rows]]
        return "\n".join([*lines, *self.remarks()])

    def as_dict(self) -> dict[str, Any]:
        return {
            "results": [result.as_dict() for result in self],
            "comparisons": [comparison._asdict() for comparison in self.comparisons],
            "cautions": self.cautions,
            "failures": self.failures,
        }

    def by_recipe(self) -> dict[str, list[Result]]:
        groups: dict[str, list[Result]] = {}
        for result in self:
            groups.setdefault(result.recipe, []).append(result)
        return groups

    def table(self) -> Table:
        """The header and the rows, as text."""
        header = ["Subject", "Recipe", "Window", "Decision", "Trial", "Kappa", "Bits/min", "Signal", "Latency"]
        rows = [_row(r) for result in self for r in result.rows()]
        for own in self.by_recipe().values():
            if len(own) > 1:
                rows.append(_mean_row(own, own[0].recipe))
                if alone := next((r.rhythms_alone for r in own if r.rhythms_alone), None):
                    rows.append(_mean_row([r.rhythms_alone or r for r in own], alone.recipe))
                for baselines in ([r.without_others for r in own], [r.without_labels for r in own]):
                    if len(found := list(filter(None, baselines))) > 1:
                        rows.append(_mean_row(found, found[0].recipe))
        hidden = {"Subject": self[0].subject is None, "Decision": all(row[2] == row[3] for row in rows)}
        shown = [i for i, name in enumerate(header) if not hidden.get(name)]
        return [header[i] for i in shown], [[row[i] for i in shown] for row in rows]

    def remarks(self) -> list[str]:
        """How to read the table, and what follows from it."""
        lines = list(dict.fromkeys(f"Chance is {r.chance:.1%} for {', '.join(r.classes)}." for r in self))
        lines += dict.fromkeys(f"Split: {r.split}." for r in self)
        counts = sorted({sum(r.trials.values()) for r in self})
        count = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        units = " or ".join(sorted({f"{r.details.split.unit}s" for r in self}))
        lines.append(f"Each class has the same say. In brackets are 95 % intervals that count {count} {units}.")
        lines.append("Bits a minute are an upper bound: no pauses, and errors that do not come in runs.")
        lines += [_verdict(recipe, own, units) for recipe, own in self.by_recipe().items()]
        if any(r.rhythms_alone for r in self):
            lines.append("Auto chose slow waves, which the eyes also make. Rhythms alone are what slow=false gives.")
        for r in (r for result in self for r in (result, result.rhythms_alone) if r):
            if r.live and (isinstance(r.details.variant.stages[-1], Evidence) or not all(r.trials.values())):
                lines.append(f"{', '.join(filter(None, [r.subject, r.recipe]))}, streamed whole: {r.live}.")
        for own in self.by_recipe().values():
            if alone := [r.without_others for r in own if r.without_others]:
                lines += map(str, compare([*alone, *own], [alone[0].recipe, own[0].recipe]))
        lines += map(str, self.comparisons)
        if self.comparisons:
            lines.append("The best of several flatters itself: confirm it on a new recording.")
        return lines


def _row(r: Result) -> list[str]:
    return [
        *map(str, (r.subject, r.recipe, r.window, r.decision, r.trial)),
        *(_number(r.kappa, ".2f"), f"{r.bits_per_minute:.1f}", _number(r.seconds, ".2f", " s")),
        f"{r.latency.median_us:.0f} µs" if r.latency else "",
    ]


def _mean_row(results: list[Result], recipe: str) -> list[str]:
    values = [[r.window.value, r.decision.value, r.trial.value, r.kappa, r.bits_per_minute] for r in results]
    means = map(_number, np.mean(values, axis=0), [".1%", ".1%", ".1%", ".2f", ".1f"])
    return [f"mean of {len(results)}", recipe, *means, "", ""]


def _verdict(recipe: str, own: list[Result], units: str) -> str:
    """Whether one recipe's results, one for each subject, are above chance."""
    clear = [r for r in own if r.decision.low > r.chance]
    if any(r.details.confounded for r in clear):
        above, doubt = "clearly above chance", ", but it may only tell the files apart"
    elif any(r.details.in_stretches for r in clear):
        above, doubt = "above chance", ", but it may only tell earlier from later"
    else:
        above, doubt = "clearly above chance", ""
    if len(own) > 1:
        return f"{recipe} is {above} for {len(clear)} of {len(own)} subjects{doubt}."
    if clear:
        return f"{recipe} is {above}{doubt}."
    if lacking := [name for name, count in own[0].trials.items() if not count]:
        return f"{recipe} has no accuracy here, since no trial is of {' or '.join(lacking)}."
    if np.isnan(own[0].decision.value):
        return f"{recipe} gave no command within a single {own[0].details.split.unit}."
    if own[0].trial.low > own[0].chance:
        return f"{recipe} is shown to be above chance only over whole {units}."
    return f"{recipe} is not shown to be above chance."


def compare(results: list[Result], recipes: list[str]) -> list[Comparison]:
    """Each recipe against the first, paired by subject if there are several, and otherwise by trial."""
    groups = [own for name in recipes if (own := {r.subject: r for r in results if r.recipe == name})]
    several, found = len({r.subject for r in results}) > 1, []
    for own in groups[1:]:
        pairs = [(own[subject], first) for subject, first in groups[0].items() if subject in own]
        if not pairs:
            continue
        if several:
            differences = np.array([a.decision.value - b.decision.value for a, b in pairs])
            differences = differences[np.isfinite(differences)]
            differences /= max(len(differences), 1)
        else:
            ours, theirs = (result.details.decisions.by_trial() for result in pairs[0])
            shared = [trial for trial in ours if trial in theirs]
            weights = class_weights(np.array([trial.label for trial in shared], dtype=int))
            differences = weights * [ours[trial] - theirs[trial] for trial in shared]
        if len(differences):
            (a, b), unit = pairs[0], "subject" if several else pairs[0][0].details.split.unit
            total = float(differences.sum())
            found.append(Comparison(a.recipe, b.recipe, total, sign_flip_test(differences), len(differences), unit))
    corrected = holm([comparison.p_value for comparison in found])
    return [comparison._replace(p_value=p) for comparison, p in zip(found, corrected, strict=True)]


def _number(value: float, form: str, unit: str = "") -> str:
    return f"{value:{form}}{unit}" if np.isfinite(value) else "none"
