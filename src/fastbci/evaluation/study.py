"""`evaluate`: every recipe on every subject's folds."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from fastbci.decoder import Decoder
from fastbci.errors import FastBCIError, FastBCIWarning, InputError, MissingExtraError
from fastbci.evaluation.dataset import Dataset, Input, expand, gather, label_text
from fastbci.evaluation.findings import compare
from fastbci.evaluation.live import held_out_stretches
from fastbci.evaluation.others import Others, check_variants
from fastbci.evaluation.results import Evaluation
from fastbci.evaluation.splits import GUARD_SECONDS, Split, Splitter, as_it_is, cautions_of
from fastbci.evaluation.summary import Result, summarize
from fastbci.evaluation.variants import Recipe, Variant, saved_variant, variants
from fastbci.evaluation.workers import Runner, Task, workers
from fastbci.fitting.others import is_pair, named_entries
from fastbci.fitting.trials import refuse_epochs
from fastbci.recording import Recording

MOST_UNSOUND = 0.25  # of the windows, before a caution
TASKS_A_WORKER = 4  # Subjects are read until the workers have this much to do, and then let go.


def evaluate(
    recipe: Recipe | Sequence[Recipe],
    data: Any,
    labels: Any = None,
    *,
    classes: Iterable[Any] | None = None,
    interval: tuple[float, float] | None = None,
    test: Any = None,
    test_labels: Any = None,
    split: str | None = None,
    folds: int | None = None,
    repeats: int | None = None,
    guard: float = GUARD_SECONDS,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    refit: bool = True,
    others: Any = None,
    leave_one_out: bool = False,
) -> Evaluation:
    """How well a decoder does on trials that it was not fitted on. Every stage is fitted anew in each fold.

    - `recipe`: a recipe's name or path, or a Decoder; or a list of them, to compare on the same folds.
    - `data`, `labels`, `classes`, `interval`: as in `Decoder.fit`, and paths of files or folders too. Without
      `labels` and `classes`, every event label is a class. A dict holds each subject's data under a name.
    - `test`, `test_labels`: fit once on `data` and test on these. With subjects, they and `labels` are dicts too.
    - `split`: "files", "trials" or "blocks", in `folds` folds. The default is the first that the data allows.
    - `repeats`: instead, test a random one in `folds` of the trials this many times, drawn from `seed`.
    - `guard`: the seconds on either side of a tested trial that are not trained on.
    - `settings`, `sweep`: change settings, as {"lags": 3}, or try several values, as {"lags": [0, 1, 2]}.
    - `jobs`: the number of processes, or -1 for one a core. `scheduler`: the address of a Dask scheduler.
    - `refit`: with False, `recipe` is a fitted decoder or the path of a model, and is tested on all of `data`.
    - `others`: as in `Decoder.fit`, and paths too. In a dict of them, an entry with a subject's name is left out
      for that subject. `leave_one_out`: each subject has all the other subjects as others.

    A file that cannot be read, or a recipe that cannot be fitted, gives a warning and is listed in `failures`.
    Its error is raised only if nothing could be scored.
    """
    recipes = list(recipe) if isinstance(recipe, list | tuple) else [recipe]
    study = Study(
        variants(recipes, settings or {}, sweep or {})  # type: ignore[arg-type]
        if refit
        else [saved_variant(recipe, settings or {}, sweep or {})],
        Splitter(split, folds, repeats, guard, seed),
        classes if classes is None or isinstance(classes, str) else list(classes),
        interval,
        next((each for each in recipes if isinstance(each, Decoder)), None),
        {name: _other_inputs(entry) for name, entry in named_entries(() if others is None else others).items()},
        leave_one_out,
    )
    subjects: dict[str | None, list[Input]] = {}
    for name in data if isinstance(data, Mapping) else [None]:
        own, own_labels, held, held_labels = (_of_subject(each, name) for each in (data, labels, test, test_labels))
        subjects[None if name is None else str(name)] = _inputs(own, own_labels, False) + (
            [] if held is None else _inputs(held, held_labels, True)
        )
    return study.run(subjects, jobs, scheduler)


class _Plan(NamedTuple):
    subject: str | None
    variant: Variant
    dataset: Dataset
    reload: Callable[[], Dataset]
    split: Split
    tasks: list[Task]


@dataclass
class Study:
    """What to try, and how to split. It gathers cautions and failures as it runs."""

    variants: list[Variant]
    splitter: Splitter
    classes: Iterable[Any] | None = None
    interval: tuple[float, float] | None = None
    like: Decoder | None = None
    others: Mapping[str, list[Input]] = field(default_factory=dict)
    leave_one_out: bool = False
    _cautions: dict[str, list[str | None]] = field(default_factory=dict)
    _failures: list[FastBCIError] = field(default_factory=list)

    def run(
        self,
        subjects: Mapping[str | None, list[Input]],
        jobs: int = 1,
        scheduler: str | None = None,
        progress: Callable[[Iterable[Any], str, int], Iterable[Any]] = lambda items, title, total: items,
    ) -> Evaluation:
        if not subjects:
            raise InputError("There are no subjects. Give at least one.")
        splitting = self.splitter.kind or self.splitter.folds or self.splitter.repeats
        if splitting and any(each.test for inputs in subjects.values() for each in inputs):
            raise InputError("A test set is tested as it is. Leave out split, folds and repeats, or the test set.")
        if saved := self.variants[0].saved:
            self._take_from(saved, bool(splitting) or any(each.test for inputs in subjects.values() for each in inputs))
        results: list[Result] = []
        others = self._others(subjects)
        with workers(jobs, scheduler) as (runner, width):
            plans: list[_Plan] = []
            for number, (subject, inputs) in enumerate(subjects.items(), 1):
                plans += self._plans(subject, inputs, others, keep=len(subjects) == 1)
                if number == len(subjects) or sum(len(plan.tasks) for plan in plans) >= TASKS_A_WORKER * width:
                    title = "Folds" if len(subjects) == 1 else f"Folds, to subject {number} of {len(subjects)}"
                    results += self._results(plans, runner, partial(_titled, progress, title))
                    plans = []
        failures = list(dict.fromkeys(map(str, self._failures)))
        if not results:
            raise type(self._failures[-1])("\n".join(failures))
        cautions = [
            text if len(names) == len(subjects) else f"{', '.join(map(str, names))}: {text}"
            for text, names in self._cautions.items()
        ]
        for message in [*cautions, *(f"Left out: {failure}" for failure in failures)]:
            warnings.warn(message, FastBCIWarning, stacklevel=3)
        return Evaluation(results, compare(results, [variant.name for variant in self.variants]), cautions, failures)

    def _take_from(self, saved: Decoder, splitting: bool) -> None:
        """A saved model brings its rate, channels and classes."""
        if splitting:
            raise InputError("A saved model is tested on all that is given. Leave out split, folds, repeats and test.")
        classes = sorted(map(label_text, saved.classes))
        if self.classes is not None and sorted(map(label_text, self.classes)) != classes:
            raise InputError(f"The model's classes are {', '.join(classes)}. Leave out the classes, or name those.")
        self.classes, self.like = classes, saved

    def _others(self, subjects: Mapping[str | None, list[Input]]) -> Others | None:
        entries = dict(self.others)
        if self.leave_one_out:
            if len(subjects) < 2:
                raise InputError("Leaving one person out takes several. Give --subjects, or a dict of their data.")
            for name, inputs in subjects.items():
                entries[str(name)] = inputs
        if not entries:
            return None
        check_variants(self.variants)
        return Others(entries, self.interval)

    def _plans(self, subject: str | None, inputs: list[Input], others: Others | None, keep: bool) -> Iterator[_Plan]:
        saved = self.variants[0].saved
        read = partial(gather, inputs, self.classes, self.interval, self.like, every_class=not saved)
        if others:
            read = partial(_with_others, read, others, subject)
        try:
            dataset = read(self._failures.append)
            has_test = any(each.test for each in inputs)
            split = as_it_is(dataset) if saved else self.splitter.split(dataset, has_test)
        except MissingExtraError:
            raise
        except FastBCIError as error:
            self._fail(error, subject)
            return
        for text in dataset.cautions if saved else cautions_of(dataset):
            self._caution(text, subject)
        reload = partial(_same, dataset) if keep else partial(read, _same)
        for variant in self.variants:
            try:
                decoder = variant.decoder(dataset.sfreq)
            except FastBCIError as error:
                self._fail(error, subject, variant)
                continue
            tasks = [
                Task(decoder, dataset.trials, fold, held_out_stretches(dataset, fold.test)) for fold in split.folds
            ]
            yield _Plan(subject, variant, dataset, reload, split, tasks)

    def _results(self, plans: list[_Plan], runner: Runner, progress: Callable[..., Iterable[Any]]) -> Iterator[Result]:
        tasks = [task for plan in plans for task in plan.tasks]
        done = iter(list(progress(runner(tasks), len(tasks))))
        for subject, variant, dataset, reload, split, own in plans:
            outcomes = list(islice(done, len(own)))
            try:
                for outcome in outcomes:
                    if isinstance(outcome, FastBCIError):
                        raise outcome
                result = summarize(subject, variant, split, outcomes, dataset, reload)
            except FastBCIError as error:
                self._fail(error, subject, variant)
                continue
            tested = len({trial for fold in split.folds for trial in fold.test})
            if missed := tested - sum(result.trials.values()):
                text = f"{missed} of {tested} {split.unit}s hold no whole window of {variant.name}, and are not scored."
                self._caution(text, subject)
            if split.guarded and (memory := max(outcome.memory for outcome in outcomes)) > split.guard:
                self._caution(
                    f"The filters of {variant.name} remember {memory:.2g} s, more than the guard, so they carry "
                    f"signal between tested and trained trials. Use a guard of {math.ceil(memory)} s (--guard).",
                    subject,
                )
            streamed = [each for outcome in outcomes for each in outcome.streamed]
            unsound = sum(each.n_unsound for each in streamed) / max(sum(each.n_windows for each in streamed), 1)
            if unsound > MOST_UNSOUND:
                self._caution(
                    f"{unsound:.0%} of the tested windows of {variant.name} are unlike its training signal, and would "
                    "give no command live. `fastbci run` on the file names the cause.",
                    subject,
                )
            yield result

    def _caution(self, text: str, subject: str | None) -> None:
        self._cautions.setdefault(text, []).append(subject)

    def _fail(self, error: FastBCIError, subject: str | None, variant: Variant | None = None) -> None:
        where = ", ".join(filter(None, [subject, variant.name if variant and len(self.variants) > 1 else None]))
        self._failures.append(type(error)(f"{where}: {error}" if where else str(error)))


def _with_others(read: Callable[..., Dataset], others: Others, subject: str | None, skip: Any) -> Dataset:
    return others.added_to(read(skip), subject)


def _other_inputs(entry: Any) -> list[Input]:
    data, labels = entry if is_pair(entry) else (entry, None)
    return _inputs(data, labels, False)


def _same(value: Any) -> Any:
    return value


def _titled(progress: Callable[..., Iterable[Any]], title: str, items: Iterable[Any], total: int) -> Iterable[Any]:
    return progress(items, title, total)


def _of_subject(value: Any, name: object) -> Any:
    if value is None or (name is None and not isinstance(value, Mapping)):
        return value
    if not isinstance(value, Mapping) or name not in value:
        raise InputError("With several subjects, data, labels, test and test_labels are dicts with the same keys.")
    return value[name]


def _inputs(data: Any, labels: Any, test: bool) -> list[Input]:
    refuse_epochs(data)
    single = isinstance(data, str | os.PathLike | Recording) or getattr(data, "ndim", None) == 2
    if not single and (not isinstance(data, Iterable) or not (data := list(data))):
        raise InputError(f"evaluate takes paths, recordings or trials, but it was given {data!r}.")
    items = [data] if single else data
    if labels is None:
        names: list[str | None] = [None] * len(items)
    elif isinstance(labels, str) or not isinstance(labels, Iterable) or len(labels := list(labels)) != len(items):
        raise InputError(f"There are {len(items)} trials. Give a list with one label for each, not {labels!r:.80}.")
    else:
        names = [label_text(label) for label in labels]
    return [
        Input(source, name, test)
        for item, name in zip(items, names, strict=True)
        for source in (expand(os.fspath(item)) if isinstance(item, str | os.PathLike) else [item])
    ]
