"""P300 and SSVEP in MOABB's evaluation. Its fake data sets are noise and need no download, so expect chance."""

import tempfile

from moabb.datasets.fake import FakeDataset
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import P300, SSVEP
from sklearn.pipeline import make_pipeline

from fastbci.estimators import DecoderClassifier

small = {"n_subjects": 1, "n_sessions": 1, "n_runs": 1, "n_events": 30, "seed": 0}
flicker = {"frequencies": [13, 17]}
studies = [
    (P300(), FakeDataset(["Target", "NonTarget"], paradigm="p300", **small), {"p300": {}}),
    (SSVEP(n_classes=2), FakeDataset(["13", "17"], paradigm="ssvep", **small), {"ssvep": flicker, "tdca": flicker}),
]
scores = {}
for paradigm, dataset, recipes in studies:
    pipelines = {name: make_pipeline(DecoderClassifier(name, settings=own)) for name, own in recipes.items()}
    with tempfile.TemporaryDirectory() as folder:
        results = WithinSessionEvaluation(paradigm, [dataset], return_epochs=True, hdf5_path=folder).process(pipelines)
    scores |= dict(zip(results["pipeline"], results["score"], strict=True))
for name, score in scores.items():
    print(name, round(score, 2))
