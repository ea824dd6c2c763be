import pytest

import fastbci as fb
from fastbci.evaluation import plots
from fastbci.evaluation._report.sections import plots_of
from fastbci.sources.simulator import simulate_trials

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


def selecting_from(features):
    decoder = fb.Decoder([fb.Window(1, 0.5), features, fb.SFS(), fb.LDA()], 250, channels=NAMES)
    return fb.evaluate(decoder, *simulate_trials(6, seconds=3, n_tasks=2), folds=2)[0]


@pytest.mark.parametrize("kind", [fb.DFT, fb.STFT, fb.Welch])
def test_every_spectrum_gets_its_spectrograms_and_its_scalp_map(kind):
    assert {"Spectrograms", "Scalp"} <= {plot.title for plot in plots_of(selecting_from(kind(band=(8, 30))))}


def test_a_selection_of_other_features_than_frequencies_is_mapped_by_bands():
    assert plots.scalp(selecting_from(fb.LogVariance())).axes[0].get_title() == "Power, 8-13 Hz"
