import pytest

import fastbci as fb

WINDOWS = [fb.Window(0.5), fb.LogVariance()]


@pytest.mark.parametrize(
    ("stages", "rows"),
    [
        ([fb.Notch(50), fb.Bandpass(8, 30), fb.CAR(), *WINDOWS, fb.LDA()], "Notch + Bandpass|CAR|LogVariance|LDA"),
        ([fb.Bandpass(8, 30), fb.CSP(2), *WINDOWS, fb.Scale(), fb.LDA()], "Bandpass + CSP|LogVariance|Scale + LDA"),
    ],
)
def test_merged_and_reordered_stages_share_a_row(stages, rows):
    result = fb.bench(fb.Decoder(stages, 250), seconds=0.01)
    assert list(result.stages_us)[:-2] == rows.split("|")


def test_the_costly_stage_has_the_largest_row():
    costs = fb.bench("stpca", channels=16, seconds=0.01).stages_us
    assert max(costs, key=costs.get) == "STPCA"
