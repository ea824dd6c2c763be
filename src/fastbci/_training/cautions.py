"""What `train` and `evaluate` say of a dataset before they fit on it."""

from fastbci._training.inner_folds import single_stretch, stretch_counts
from fastbci._training.intake.dataset import Dataset


def few_stretches(dataset: Dataset) -> str | None:
    """A caution, if the trials of some class come in one or two rows. They then count for more than they are worth.

    Rows of two do not count, since shuffled rounds have those.
    """
    stretches, counts = stretch_counts(dataset.trials, across_signals=not dataset.are_files), dataset.counts()
    few = [
        repr(name)
        for label, name in enumerate(dataset.classes)
        if stretches[label] <= 2 and counts[name] > 2 * stretches[label]
    ]
    if not few:
        return None
    which = "each class is" if len(few) == len(counts) else f"class {' and '.join(few)} is"
    opening = which.capitalize()[0] + which[1:] if dataset.are_files else f"If the trials are in order of time, {which}"
    return (
        f"{opening} only one or two stretches of time, so a decoder can score by whatever drifts, and may do far "
        "worse live. Record the classes in turns."
    )


def cautions_of(dataset: Dataset) -> list[str]:
    return [*dataset.cautions, *filter(None, [single_stretch(dataset.trials) or few_stretches(dataset)])]
