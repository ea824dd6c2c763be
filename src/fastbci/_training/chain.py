"""Fitting stages in turn, each on what the engine gives for those before it."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from functools import reduce
from typing import Any, NamedTuple

from fastbci._model.operations import Operation
from fastbci._model.pipeline import Pipeline
from fastbci._training.training import Fit, Fittable, Rows, Training


class Step(NamedTuple):
    """One fitted stage, and the training signal after it."""

    operations: list[Operation]
    learned: Mapping[str, Any]
    training: Training


def fit_chain(stages: Iterable[Fittable], training: Training) -> list[Step]:
    steps: list[Step] = []
    for stage in stages:
        steps.append(_fit_stage(stage, steps[-1].training if steps else training))
    return steps


def _fit_stage(stage: Fittable, before: Training) -> Step:
    before.require_memory(stage.values_held(before))
    made = stage.fit(before)
    made, learned, rows = made if isinstance(made, Fit) else Fit(made)
    operations = made if isinstance(made, list) else [made]
    pipeline = reduce(Pipeline.then, operations, before.pipeline)
    if rows is None and pipeline.n_channels == before.n_channels:
        rows = Rows(before.channels, before.n_groups)
    names, n_groups = rows or Rows()
    after = replace(before, pipeline=pipeline, channels=names, n_groups=n_groups, stages=(*before.stages, stage))
    return Step(operations, learned, after.with_spacing())


def made_by(steps: Iterable[Step]) -> list[list[int]]:
    """For each operation but the window, the stages that it does the work of. Merging gives one several."""
    halves: list[dict[Operation, list[int]]] = [{}, {}]
    for index, step in enumerate(steps):
        pipeline = step.training.pipeline
        for half, operations in enumerate((pipeline.on_signal, pipeline.on_windows[1:])):
            known = halves[half]
            merged = {stage for each, stages in known.items() if each not in operations for stage in stages}
            halves[half] = {each: known.get(each, sorted({*merged, index})) for each in operations}
    return [stages for half in halves for stages in half.values()]


def settings_of(stage: Any) -> dict[str, Any]:
    return {"type": type(stage).__name__, **{field.name: getattr(stage, field.name) for field in fields(stage)}}
