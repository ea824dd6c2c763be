import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import fastbci as fb
from fastbci._model import operations as op
from fastbci._model.dependencies import memory_of
from fastbci.decoder import model_in
from fastbci.sources.simulator import simulate_trials

TRIALS, LABELS = simulate_trials(6, 3, 6, n_tasks=2)
POWER = [fb.Window(1), fb.LogVariance(), fb.LDA()]


@pytest.mark.parametrize(
    ("stages", "count"),
    [
        ([fb.Pick([4, 1]), fb.CAR(), *POWER], 2),
        ([fb.CAR(), fb.Pick([4, 1]), *POWER], 6),
        ([fb.ZScore(), fb.SincBandpass(4, 30), fb.Pick([4, 1]), fb.FilterBank([(4, 8), (8, 30)]), *POWER], 2),
        ([fb.Pick([0, 2, 3]), fb.SFA([0], lags=2), fb.Pick([0]), *POWER], 3),
        ([fb.Window(1), fb.Welch(band=(8, 30), log=True), fb.SFS(max_features=1), fb.LDA()], 1),
        ([fb.Window(0.2, lags=1), fb.STPCA(), fb.SFS(max_features=1), fb.LDA()], 6),
    ],
)
def test_the_channels_that_are_read_are_those_that_change_the_scores(stages, count, rng):
    decoder = fb.Decoder(stages, 250).fit(TRIALS, LABELS)
    scores, changing = decoder.decode(TRIALS[0]).scores, []
    for row in range(6):
        other = TRIALS[0].copy()
        other[row] = 10 * rng.normal(size=750)
        changing += [] if np.array_equal(decoder.decode(other).scores, scores) else [row]
    assert model_in(decoder).channels_read == changing
    assert len(changing) == count


def test_a_filters_memory_is_how_fast_its_ringing_falls():
    sos = butter(4, 0.01, "highpass", output="sos")
    sections = np.hstack([sos[:, :3], sos[:, 4:]])[:, :, None]
    samples, decay = memory_of([op.Biquads(sections), op.Convolution(np.ones(31))])
    ringing = np.abs(sosfilt(sos, np.eye(1, 3000)[0]))
    assert samples == 31
    assert decay == pytest.approx(1000 / np.log(ringing[1000:1300].max() / ringing[2000:2300].max()), rel=0.1)
