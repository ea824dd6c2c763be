import numpy as np
import pytest
from scipy import signal

import fastbci as fb


def steady(sos, x):
    return signal.sosfilt(sos, x, zi=signal.sosfilt_zi(sos)[:, None] * x[:, :1])[0]


def butter(order, edges, kind="bandpass"):
    return signal.butter(order, edges, kind, fs=250, output="sos")


@pytest.mark.parametrize("n_channels", [1, 5, 19])
@pytest.mark.parametrize(
    ("stage", "sos"),
    [
        (fb.Bandpass(8, 30), butter(4, (8, 30))),
        (fb.Bandpass(0.5, 100, 3), butter(3, (0.5, 100))),
        (fb.Highpass(0.5), butter(4, 0.5, "highpass")),
        (fb.Highpass(3, 1), butter(1, 3, "highpass")),
        (fb.Notch(60, 20), signal.tf2sos(*signal.iirnotch(60, 20, 250))),
    ],
)
def test_filters_equal_scipys_from_their_steady_state(isa, rng, n_channels, stage, sos):
    x = rng.normal(size=(n_channels, 1000)) + 50
    np.testing.assert_allclose(fb.Decoder([stage], 250).transform(x), steady(sos, x), atol=1e-8)


def test_an_offset_of_60_millivolts_causes_no_transient(isa, rng):
    x = rng.normal(size=(3, 1000)) * np.c_[[1, 1, 0]]
    for stage in (fb.Bandpass(1, 40), fb.Bandpass(8, 30, 3), fb.Highpass(0.5)):
        decoder = fb.Decoder([stage], 250)
        np.testing.assert_allclose(decoder.transform(x + 60_000.1), decoder.transform(x), atol=1e-7)
        assert not decoder.transform(x + 60_000.1)[2].any()


@pytest.mark.parametrize(("length", "taps"), [(1, 251), (0.252, 63), (0.26, 65), (0.004, 1)])
def test_the_sinc_band_pass_equals_scipys(isa, rng, length, taps):
    x = rng.normal(size=(5, 1500)) + 50
    response = signal.firwin(taps, [4, 45], pass_zero=False, fs=250)
    expected = signal.lfilter(response, 1, np.pad(x, [(0, 0), (taps, 0)], "edge"))[:, taps:]
    np.testing.assert_allclose(fb.Decoder([fb.SincBandpass(4, 45, length)], 250).transform(x), expected, atol=1e-10)


def test_a_filter_bank_stacks_its_bands(isa, rng):
    x, bands = rng.normal(size=(3, 600)), [(4, 8), (8, 13), (13, 30)]
    notched = steady(signal.tf2sos(*signal.iirnotch(50, 30, 250)), x)
    expected = np.vstack([steady(butter(2, band), notched) for band in bands])
    np.testing.assert_allclose(
        fb.Decoder([fb.Notch(), fb.FilterBank(bands, 2)], 250).transform(x), expected, atol=1e-10
    )


def test_a_filter_that_cannot_be_stable_is_refused():
    with pytest.raises(fb.FastBCIError, match="too narrow"):
        fb.Decoder([fb.Highpass(1e-12)], 250).transform(np.ones((1, 5)))


def test_lowpass_is_scipys_and_starts_in_the_steady_state(isa, rng):
    from scipy.signal import butter, sosfilt, sosfilt_zi

    x, sos = rng.normal(size=(3, 500)) + 4000, butter(5, 30, fs=250, output="sos")
    expected, _ = sosfilt(sos, x, zi=sosfilt_zi(sos)[:, None] * x[:, :1])
    np.testing.assert_allclose(fb.Decoder([fb.Lowpass(30, 5)], 250).transform(x), expected, rtol=1e-10)


def test_a_users_plugin_keeps_the_name_of_a_later_stage(monkeypatch):
    from fastbci._model import plugins
    from fastbci.stages._catalogue import stage_from_settings

    monkeypatch.setitem(plugins.defined, "lowpass", None)  # so that it is taken out again

    @fb.plugin("filter")
    def lowpass(x, share=0.5):
        return share * x

    assert stage_from_settings({"type": "lowpass", "share": 0.25}) == lowpass(0.25)
    assert stage_from_settings({"type": "Lowpass", "cutoff": 30}) == fb.Lowpass(30)
