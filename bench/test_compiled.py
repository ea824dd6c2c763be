"""Our C interface beside the fastest compiled peers, both called from C++, with whether each keeps our contract."""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from references import assert_stpca_contract, lapack_stpca, windows
from scipy import signal

import fastbci as fb
from fastbci._ext import engine

from .decoders import BAND, SHORT
from .racing import Timed, assert_close, duration, take_turns
from .simulation import Shape, signal_of

SOURCE = Path(__file__).parent / "peers/compiled.cpp"
PACKAGES = "g++ libeigen3-dev libfftw3-dev liblapacke-dev libopenblas-dev"
INCLUDES = ["-isystem/usr/include/eigen3"]
LIBRARIES = ["-llapacke", "-lopenblas", "-lfftw3"]
FLAGS = ["-std=c++17", "-O3", "-DNDEBUG", "-fno-math-errno", "-ffp-contract=fast", "-fopenmp-simd", "-shared", "-fPIC"]
LEVEL_FLAGS = {
    "avx512": ["-march=x86-64-v4", "-mtune=native", "-mprefer-vector-width=512"],
    "avx2": ["-march=x86-64-v3", "-mtune=native"],
}
OFFSET = 30_000.0  # µV, as a raw amplifier has


class Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("x", "out")),
        ("model", ctypes.c_char_p),
        ("sections", ctypes.c_void_p),
        *((name, ctypes.c_long) for name in ("channels", "span", "hop", "pushes", "outputs", "lags", "n_sections")),
        ("sfreq", ctypes.c_double),
    )


@pytest.fixture(scope="module")
def library(request):
    """Eigen takes a while to compile, so the result is kept in pytest's cache."""
    compiler, folder = os.environ.get("CXX", "c++").split(), request.config.cache.mkdir("compiled_peers")
    probe = "#include <Eigen/Core>\n#include <fftw3.h>\n#include <lapacke.h>\nint main() {}"
    probing = [*compiler, *INCLUDES, "-xc++", "-", "-o", folder / "probe", *LIBRARIES]
    try:
        subprocess.run(probing, input=probe, text=True, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs a compiler and the peers' libraries. On Debian: apt install {PACKAGES}")
    ours = Path(fb.get_library())
    arguments = [*FLAGS, *LEVEL_FLAGS.get(engine.instruction_set(), []), *INCLUDES, f"-I{fb.get_include()}", SOURCE]
    arguments += [ours, f"-Wl,-rpath,{ours.parent}", *LIBRARIES]
    built = folder / f"{hashlib.sha256(SOURCE.read_bytes() + repr(arguments).encode()).hexdigest()[:16]}.so"
    if not built.exists():
        subprocess.run([*compiler, *arguments, "-o", built], check=True)
    return ctypes.CDLL(str(built))


def stpca_verdict(out, x, decoder):
    framing = (decoder.span - 2, decoder.hop, 2)
    expected, values = lapack_stpca(x, *framing)
    vectors, apart = out.reshape(expected.shape), values[:, 1:] <= 0.999 * values[:, :-1]
    covered = np.pad(apart, [(0, 0), (1, 0)], constant_values=True) & (values >= 1e-6 * values[:, :1])
    covered[:, :-1] &= apart
    error = np.abs(vectors - expected).max(axis=2)[covered].max()
    assert_close(vectors[:, 0], expected[:, 0])
    try:  # Zeroing the vectors of lost directions would cost a peer nothing, so that is done for it.
        assert_stpca_contract(vectors * (values >= 1e-10 * values[:, :1])[..., None], x, *framing)
    except AssertionError:
        return False, error
    return True, error


def welch_verdict(out, x, decoder):
    expected = signal.welch(windows(x, decoder.span, decoder.hop), decoder.sfreq, nperseg=2 * decoder.hop)[1]
    assert_close(out.reshape(expected.shape), expected)
    error = np.abs(out.reshape(expected.shape) - expected).max() / expected.max()
    return error < 1e-9, error


def sections(sfreq):
    return signal.butter(BAND.order, (BAND.low, BAND.high), "bandpass", fs=sfreq, output="sos")


def filter_verdict(out, x, decoder):
    """No contract covers filters. This is `welch`'s bound, against `sosfilt`."""
    expected = signal.sosfilt(sections(decoder.sfreq), x)
    assert_close(found := np.hstack(out), expected)
    error = np.abs(found - expected).max() / np.abs(expected).max()
    return error < 1e-9, error


STPCA, WELCH = [SHORT, fb.STPCA()], [fb.Window(2, 0.5), fb.Welch(1, 0.5)]
# The function in compiled.cpp, and its name, our stages and what checks a result.
PEERS = {
    "eigen_gram": ("Eigen on the Gram matrix", STPCA, stpca_verdict),
    "lapack_svd": ("LAPACK's `dgesdd`", STPCA, stpca_verdict),
    "fftw_welch": ("FFTW on the new segment", WELCH, welch_verdict),
    "vector_iir": ("a vectorised IIR loop, with no check for lost samples", [BAND], filter_verdict),
}
INPUTS = {
    "plain": lambda x, sfreq: x,
    "offsets": lambda x, sfreq: x + OFFSET * np.linspace(-1, 1, len(x))[:, None],
    "band": lambda x, sfreq: signal.sosfilt(sections(sfreq), x)[:, sfreq:],
}
STPCA_SHAPES = [(Shape(8, 250), 300), (Shape(16, 250), 100), (Shape(64, 500), 30)]
# The peer, the input, the shape, the pushes, and without a window the samples in each.
ROWS = [
    *((peer, kind, *at, 0) for peer in ("eigen_gram", "lapack_svd") for kind in INPUTS for at in STPCA_SHAPES),
    *(("fftw_welch", "offsets", Shape(*at), 100, 0) for at in [(8, 250), (14, 128), (64, 512), (64, 1000)]),
    *(("vector_iir", "plain", Shape(*at), 1000, hop) for at in [(8, 250), (64, 1000)] for hop in (1, 10)),
]


@pytest.mark.parametrize(
    ("peer", "kind", "shape", "pushes", "chunk"),
    [pytest.param(*row, id=f"compiled-{row[0]}-{row[1]}-{row[2]}" + f"-chunk{row[4]}" * bool(row[4])) for row in ROWS],
)
def test_from_c(request, report, library, tmp_path, peer, kind, shape, pushes, chunk):
    beside, stages, verdict = PEERS[peer]
    x = INPUTS[kind](signal_of(shape), shape.sfreq)
    if chunk:
        x = x - x[:, :1]  # Every way to start a filter then agrees.
    decoder = fb.Decoder(stages, shape.sfreq).fit([x])
    decoder.save(model := tmp_path / "ours.fbci")
    span, hop = chunk or decoder.span, chunk or decoder.hop
    x = x[:, : span + (pushes - 1) * hop]
    by_sample, sos, outputs = x.T.copy(), sections(shape.sfreq), decoder.transform(x[:, :span]).size

    def side(name):
        function, out = getattr(library, name), np.zeros((pushes + span // hop, outputs))
        function.restype = ctypes.c_double
        pointers = (by_sample.ctypes.data, out.ctypes.data, bytes(model), sos.ctypes.data)
        job = Job(*pointers, len(x), span, hop, pushes, outputs, 2, len(sos), shape.sfreq)
        return lambda: Timed(function(ctypes.byref(job)), out[:pushes])

    seconds, (ours, theirs) = take_turns([side("ours"), side(peer)], request.config.getoption("budget"))
    assert min(seconds) > 0, "A call has failed."
    if chunk:
        ours, theirs = ours.reshape(pushes, -1, hop), theirs.reshape(pushes, hop, -1).mT
    (we_keep, our_error), (they_keep, their_error) = verdict(ours, x, decoder), verdict(theirs, x, decoder)
    assert we_keep
    times = " and ".join(duration(each / (pushes - 1)) for each in seconds)
    kept = f"errors {our_error:.0e} and {their_error:.0e}; the peer {'keeps' if they_keep else 'breaks'} the contract"
    report(request.node.callspec.id, beside, seconds[1] / seconds[0], f"{times}; {kept}")
