"""Cued training: the order of the cues, their recording, and the model that is fitted on it."""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastbci import stages
from fastbci.arguments.values import Floats, real_number, whole_number
from fastbci.assembly.timeline import JOIN_LABEL
from fastbci.control.acting import act_out, instruction
from fastbci.control.rest import CANNOT_REST, MAY_SELECT_AT_REST, REST, idle_class, is_silent, rest_class
from fastbci.decoder import Decoder, options_of, remember_inputs
from fastbci.errors import InputError
from fastbci.evaluation.live import Live
from fastbci.evaluation.metrics import first_commands
from fastbci.evaluation.study import evaluate
from fastbci.evaluation.summary import Result
from fastbci.fitting.held_out import HELD_OUT_FOLDS
from fastbci.fitting.training import Training
from fastbci.listening.matching import is_numbered
from fastbci.recipes import changed, read_recipe, with_settings
from fastbci.recording import Event, Recording
from fastbci.sources import Source
from fastbci.sources.replay import SimulatedSource
from fastbci.sources.saving import writer_for
from fastbci.stages.base import Stage
from fastbci.stages.catalogue import samples_needed

DEFAULT_TASKS = ("arithmetic", "counting", "rotation")
EVIDENCE_ROUNDS = HELD_OUT_FOLDS + 1  # Evidence holds out trials of its own, within each fold that scores it.
ROUNDS, TRIAL_S, RECIPE = EVIDENCE_ROUNDS, 5.0, "auto"
ROUNDS_WITHOUT_REST = 3  # The fourth round is for Evidence, which only rest brings in.
READY_S = 2.0  # before each trial, in which its task is announced
HIGHPASS = stages.Highpass(0.5)  # before SFA, as drift would take up its slowest components
MOST_TASKS, MOST_LETTERS, MOST_ROUNDS = 8, 24, 50
_LONGEST_S, _MOST_FOLDS = 60.0, 5
# The bars add decisions up, so a short window costs them little, and they answer a change of task sooner.
_QUICK_AUTO = {"window": 1.0, "hop": 0.1}


@dataclass(frozen=True)
class Plan:
    """Each of `tasks`, and with `rest` that too, is cued once in each of `rounds`, for `seconds`.

    `settings` change those of the recipe.
    """

    tasks: tuple[str, ...] = DEFAULT_TASKS
    rounds: int = ROUNDS
    seconds: float = TRIAL_S
    recipe: str = RECIPE
    rest: bool = True
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 2 <= len(self.tasks) <= MOST_TASKS:
            raise InputError(f"Training takes 2 to {MOST_TASKS} tasks, not {len(self.tasks)}.")
        for task in self.tasks:
            if not isinstance(task, str) or not 0 < len(task) <= MOST_LETTERS or not task.isprintable():
                raise InputError(f"A task's name is 1 to {MOST_LETTERS} printable characters, not {task!r}.")
            if task.upper().startswith("BAD_"):
                raise InputError(f"In a recording, BAD_ marks signal to leave out. Rename the task {task!r}.")
            if JOIN_LABEL.fullmatch(task):
                raise InputError(f"In a recording, {task!r} marks a break in the signal. Rename that task.")
            if self.tasks.count(task) > 1:
                raise InputError(f"The task {task!r} is there twice. Give each task its own name.")
        # With one round, no trial could be held out.
        if whole_number("rounds", self.rounds, 2) > MOST_ROUNDS:
            raise InputError(f"Training has at most {MOST_ROUNDS} rounds, not {self.rounds}.")
        real_number("seconds", self.seconds, 1, _LONGEST_S, "[]")

    @property
    def resting(self) -> str | None:
        """The class that is rest. A recipe's `Evidence` may name one of the tasks for it."""
        last = read_recipe(self.recipe)[0][-1:]
        if last and isinstance(last[0], stages.Evidence) and last[0].idle is not None:
            return str(last[0].idle)
        # Beside one other task, a task called rest has to keep its slice.
        return REST if self.rest and len(set(self.tasks) - {REST}) > 1 else None

    @property
    def classes(self) -> tuple[str, ...]:
        """All that is cued."""
        rest = self.resting
        return self.tasks if rest is None or rest in self.tasks else (*self.tasks, rest)

    def instruction(self, task: str) -> str:
        return instruction(REST if task == self.resting else task)


@dataclass(frozen=True, eq=False)
class Components:
    """SFA as fitted on a few seconds, with the components that are switched `off` and SFA's own `reasons`."""

    unmixing: Floats
    off: frozenset[int]
    reasons: Mapping[int, str]

    @property
    def cleaning(self) -> Floats:
        """The matrix that takes channels to channels without those components."""
        off = sorted(self.off)
        return np.eye(self.unmixing.shape[1]) - np.linalg.pinv(self.unmixing)[:, off] @ self.unmixing[off]

    def stages(self) -> list[Stage]:
        """Fitting SFA again would give other components than those that were chosen by eye, so these stay."""
        unmixing = self.unmixing

        class SFA(stages.SFA):  # A model file lists its stages by name.
            def _components(self, training: Training) -> tuple[Floats, Floats]:
                return np.asarray(np.linalg.pinv(unmixing), np.float64), unmixing

        return [HIGHPASS, SFA(tuple(sorted(self.off)))] if self.off else []


class Cue(NamedTuple):
    task: str
    number: int  # from 1
    total: int
    ready: bool  # The task is only announced as yet.
    left: float  # seconds until that changes
    instruction: str


class Calibration:
    """One run through a plan, on the source's `rows` by name. It counts in samples, so cues match the signal.

    Give it every chunk of the source until `cue` is None, and then call `fit`. It writes the recording into
    `folder` as it goes, so an interrupted run keeps what it had.
    """

    def __init__(
        self,
        plan: Plan,
        source: Source,
        rows: Mapping[str, int],
        folder: str | os.PathLike[str],
        cleaning: Sequence[Stage] = (),
        tolerance: float | None = None,
    ) -> None:
        self.plan, self._source, self._rows = plan, source, dict(rows)
        self._recipe, self._cleaning = unfitted(plan, source.sfreq, tolerance), list(cleaning)
        self._classes, self._rest = plan.classes, plan.resting
        self._instructions = {task: plan.instruction(task) for task in self._classes}
        self._ready, self._length = round(READY_S * source.sfreq), round(plan.seconds * source.sfreq)
        shuffler = np.random.default_rng()
        self._order = [self._classes[k] for _ in range(plan.rounds) for k in shuffler.permutation(len(self._classes))]
        self._chunks: list[Floats] = []
        self._events: list[Event] = []
        self._samples = 0
        act_out(source, None, self._classes, self._rest)
        self.recording_path, self.model_path = _free_paths(Path(folder))
        self._writer = writer_for(source, rows, self.recording_path)

    @property
    def cue(self) -> Cue | None:
        trial, passed = divmod(self._samples, self._ready + self._length)
        if trial >= len(self._order):
            return None
        ready = passed < self._ready
        left = self._ready + (0 if ready else self._length) - passed
        task = self._order[trial]
        return Cue(task, trial + 1, len(self._order), ready, left / self._source.sfreq, self._instructions[task])

    def add(self, chunk: Floats) -> None:
        period, sfreq = self._ready + self._length, self._source.sfreq
        chunk = chunk[list(self._rows.values()), : period * len(self._order) - self._samples]
        self._samples += chunk.shape[1]
        self._chunks.append(chunk)
        # A trial is marked once it is whole, so the file never claims one that was cut short.
        for trial in range(len(self._events), self._samples // period):
            self._events.append(Event((trial * period + self._ready) / sfreq, self._length / sfreq, self._order[trial]))
            self._writer.mark(*self._events[-1])
        self._writer.write(chunk)
        cue = self.cue
        act_out(self._source, cue.task if cue and not cue.ready else None, self._classes, self._rest)

    def close(self) -> None:
        self._writer.close()

    def fit(self, others: Mapping[str, list[Recording]] | None = None) -> tuple[Decoder, dict[str, Any]]:
        """Fit on all trials and save the model. The report's figures come from trials that were held out whole."""
        self.close()
        recording = Recording(np.hstack(self._chunks), self._source.sfreq, tuple(self._rows), tuple(self._events))
        recipe, cleaned = self._recipe, recording
        if self._cleaning:  # It was fixed before the cues, so no fold may fit it again.
            cleaner = Decoder(self._cleaning, recipe.sfreq, **options_of(recipe)).fit(recording)
            cleaned = replace(recording, data=cleaner.transform(recording))
        held_out = _held_out(recipe, cleaned, self._classes, self.plan.rounds, others or None)
        decoder = Decoder([*self._cleaning, *recipe.stages], recipe.sfreq, **options_of(recipe))
        decoder.fit([recording], classes=self._classes, others=others or None)
        if is_numbered(self._source.channels):
            remember_inputs(decoder, [row + 1 for row in self._rows.values()])
        decoder.save(self.model_path)
        return decoder, {
            "recipe": self.plan.recipe,
            "classes": list(decoder.classes),
            **held_out,
            "usable": held_out["usable"] and not is_silent(decoder),
            "rest": rest_class(decoder),
            "notes": [learned["summary"] for learned in decoder.learned if "summary" in learned] + _on_rest(decoder),
            "simulated": isinstance(self._source, SimulatedSource),
            "recording": os.fspath(self.recording_path),
            "model": os.fspath(self.model_path),
        }


def unfitted(plan: Plan, sfreq: float, tolerance: float | None = None) -> Decoder:
    """Whatever is wrong with the recipe is found here, before anyone has sat through the cues."""
    chain, options = read_recipe(plan.recipe)
    if plan.recipe.strip().lower() == "auto":
        chain = with_settings(chain, _QUICK_AUTO)
    if not chain or not chain[-1].decides:
        raise InputError(f"The recipe {plan.recipe} ends before a classifier. Add one, such as LDA.")
    if any(isinstance(stage, stages.Epoch | stages.CCA) for stage in chain):
        raise InputError(
            f"The recipe {plan.recipe} decodes responses to stimuli, and cued training shows none. Record with your "
            "own stimuli by `fastbci record --markers`, and then use `fastbci train`."
        )
    chain, options = changed(_resting(chain, plan), options, plan.settings)
    if tolerance is not None:
        options["tolerance"] = tolerance
    decoder = Decoder(chain, sfreq, **options)
    if isinstance(chain[-1], stages.Evidence) and plan.rounds < EVIDENCE_ROUNDS:
        raise InputError(
            f"Evidence holds out trials of its own, so {plan.recipe} needs {EVIDENCE_ROUNDS} rounds or more, "
            f"not {plan.rounds}."
        )
    if isinstance(chain[-1], stages.Evidence) and chain[-1].idle not in (None, *plan.classes):
        raise InputError(f"Evidence's idle class {chain[-1].idle!r} is not among the tasks: {', '.join(plan.classes)}.")
    if (needed := samples_needed(decoder.stages, sfreq) / sfreq) > plan.seconds:
        raise InputError(f"The recipe {plan.recipe} needs trials of {needed:g} s or more, not {plan.seconds:g} s.")
    return decoder


def _resting(chain: list[Stage], plan: Plan) -> list[Stage]:
    """The recipe, ended with `Evidence` that gives no command for rest, where there are rounds enough for it.

    A rest class alone is a weak guard: on real EEG, a task often leads by a little for as long as a bar needs.
    """
    rest, last = plan.resting, chain[-1]
    if rest is None:
        return chain
    if isinstance(last, stages.Evidence):
        return [*chain[:-1], replace(last, idle=rest)]
    wants_its_vote = any(name.lower().startswith("vote.") for name in plan.settings)
    if plan.rounds < EVIDENCE_ROUNDS or wants_its_vote:
        return chain
    scoring = chain[:-1] if isinstance(last, stages.Vote) else chain
    return [*scoring, stages.Evidence(idle=rest)]


def _on_rest(decoder: Decoder) -> list[str]:
    if rest_class(decoder) is None:
        return [CANNOT_REST]
    return [MAY_SELECT_AT_REST] if idle_class(decoder) is None else []


def _held_out(
    decoder: Decoder, recording: Recording, classes: Sequence[str], rounds: int, others: Any
) -> dict[str, Any]:
    """`confusion` has a row for each class: the shares of its decisions or, with Evidence, of its first commands."""
    (result,) = evaluate(
        decoder, [recording], classes=classes, split="trials", folds=min(rounds, _MOST_FOLDS), others=others
    )
    accuracy, low, high = np.nan_to_num(result.decision).tolist()
    figures: dict[str, Any] = {"accuracy": accuracy, "interval": [low, high], "chance": result.chance}
    columns, confusion = list(result.classes), result.confusion
    if isinstance(decoder.stages[-1], stages.Evidence):
        assert result.live is not None
        confusion = first_commands([each for fold in result.details.outcomes for each in fold.scored], len(columns))
        columns.append("(none)")
        live = {name: None if np.isnan(value) else value for name, value in result.live._asdict().items()}
        n_tasks = len(classes) - (decoder.stages[-1].idle is not None)
        usable = bool(result.live.right > 1 / max(n_tasks, 2))
        figures |= {"live": live, "verdict": _live_verdict(result.live), "usable": usable}
    else:
        figures |= {"verdict": _verdict(result, len(recording.events)), "usable": low > result.chance}
    if alone := result.rhythms_alone:
        score = alone.live if "live" in figures else f"{alone.decision.value:.0%}"
        figures["verdict"] += f" That is with slow waves, which the eyes also make. From rhythms alone: {score}."
    return {**figures, "columns": columns, "confusion": confusion.tolist()}


def _verdict(result: Result, n_trials: int) -> str:
    _, low, high = result.decision
    verdict = (
        f"The 95% interval is {low:.0%} to {high:.0%}, from {n_trials} trials that were each held out whole. "
        f"Chance is {result.chance:.0%}."
    )
    if low <= result.chance:
        verdict += " That is not clearly better: try more rounds, or tasks that differ more."
    return verdict


def _live_verdict(live: Live) -> str:
    if not live.commands:
        return "The decoder gave no command on any held-out trial. Train again, with more rounds or other tasks."
    return (
        f"Held-out trials, streamed with the pauses before them: {live}. A command that trails the end of its cue "
        "counts as false. The table has the first command of each trial."
    )


def _free_paths(folder: Path) -> tuple[Path, Path]:
    """Names come from the clock alone, so nothing that a user types can reach a path."""
    stem = time.strftime("training-%Y%m%d-%H%M%S")
    names = (stem if count == 1 else f"{stem}-{count}" for count in itertools.count(1))
    pairs = ((folder / f"{name}.bdf", folder / f"{name}.fbci") for name in names)
    return next(pair for pair in pairs if not any(map(os.path.lexists, pair)))
