import numpy as np
import pytest
from ezmsg.sigproc.affinetransform import AffineTransformTransformer
from ezmsg.sigproc.filter import FilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal

import fastbci as fb
from fastbci.evaluation._benchmark.latency import hops

WORK = "Band-pass, notch and SFA, 8 by 10 samples"
SOS = np.vstack(
    [
        signal.butter(4, (1, 40), "bandpass", fs=250, output="sos"),
        signal.tf2sos(*signal.iirnotch(60, 30, 250)),
    ]
)


@pytest.fixture
def chain(signals):
    """The chunks, a function that pushes them all, and the SFA matrix."""
    x = signals["raw OpenBCI"][:, :10_000]
    x = x - x[:, :1]  # Every way to start a filter then agrees.
    decoder = fb.Decoder([fb.Bandpass(1, 40), fb.Notch(60), fb.SFA([0, -1])], 250).fit(x)
    unmixing, chunks = np.array(decoder.learned[2]["unmixing"]), hops(x, 10, 10)

    def ours():
        push = decoder.stream().push
        return [push(chunk) for chunk in chunks]

    return chunks, ours, np.linalg.inv(unmixing)[:, 1:-1] @ unmixing[1:-1]


def test_beside_scipy(race, chain):
    chunks, ours, matrix = chain

    def scipy():
        state, results = np.zeros((len(SOS), 8, 2)), []
        for chunk in chunks:
            filtered, state = signal.sosfilt(SOS, chunk, zi=state)
            results.append(matrix @ filtered)
        return results

    np.testing.assert_allclose(
        *race(WORK, "`sosfilt` with state, and a matrix product", ours, scipy, 20, len(chunks), 31), atol=1e-6
    )


def test_beside_ezmsg(race, chain):
    chunks, ours, matrix = chain
    messages = [
        AxisArray(chunk.T.copy(), ["time", "ch"], {"time": AxisArray.TimeAxis(250, i / 25)})
        for i, chunk in enumerate(chunks)
    ]

    def ezmsg():
        filters, sfa = (
            FilterTransformer(coefs=SOS, coef_type="sos"),
            AffineTransformTransformer(weights=matrix.T, axis="ch"),
        )
        return [sfa(filters(message)).data.T for message in messages]

    np.testing.assert_allclose(*race(WORK, "ezmsg-sigproc", ours, ezmsg, 20, len(chunks), 31), atol=1e-6)
