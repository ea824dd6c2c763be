import subprocess
import sys

import pytest

# It counts processor time, which a busy machine does not stretch, and may take 300 MB more than it has.
PROGRAM = """
import resource, time
import numpy as np, scipy.linalg, scipy.signal
import fastbci as fb, fastbci._training.fit, fastbci.stages
x = np.random.default_rng(0).normal(size=(8, 20000))
many = x.reshape(8, 2000, 10).transpose(1, 0, 2)[:1100]
x @ x.T
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 300 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
start = time.process_time()
try:
    {}
except fb.FastBCIError as error:
    print(time.process_time() - start < 1, error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fb.Decoder([fb.CAR()], 250).fit(x.T)", "channels is 20000, and the limit is 4096"),
        ("fb.Decoder([fb.ZScore()], 250).fit(x.T)", "check that signals are (n_channels, n_times)"),
        ("fb.Decoder([fb.Window(1e6), fb.DFT()], 250).fit(x)", "window length in samples is 250000000"),
        ("fb.Decoder([fb.SFA(lags=900)], 250).fit(x)", "with SFA's lags, is 7208"),
        ("fb.Decoder([fb.SFA(lags=500)], 250).fit(x[:, :3000])", "more than 4008 training samples"),
        (
            "fb.Decoder([fb.Window(0.04), fb.Flatten(), fb.SVM()], 250).fit(many, map(hex, range(1100)))",
            "classes is 1100",
        ),
        ("fb.Decoder([fb.FilterBank([(k, k + 1) for k in range(1, 99)])], 250).fit(x.reshape(1000, -1))", "is 98000"),
        ("fb.Decoder([fb.Pick([0] * 20000)], 250).fit(x)", "channels is 20000"),
        ("fb.Decoder([fb.Window(1, lags=400), fb.STPCA(), fb.LDA()], 250).fit([x, x], [0, 1])", "is 3208"),
    ],
)
def test_what_is_too_large_is_refused_before_the_work(call, message):
    output = subprocess.check_output([sys.executable, "-c", PROGRAM.format(call)], text=True, timeout=120)
    assert output.startswith("True ")
    assert message in output
