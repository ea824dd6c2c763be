import numpy as np
import pytest

from fastbci._math.probability import calibrate


def test_calibration_recovers_a_known_temperature_and_bias(rng):
    labels = np.arange(40_000) % 2
    ratio = 2 * (2 * labels - 1 + rng.normal(size=len(labels)))  # the true log-likelihood ratio
    factor, bias = calibrate(np.c_[np.zeros(len(labels)), 5 * ratio + 3], labels, len(labels), biased=True)
    assert (factor, bias[1] - bias[0]) == pytest.approx((0.2, -0.6), abs=0.03)
