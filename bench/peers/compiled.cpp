// Our C interface and the fastest compiled peers, each in the same loop of pushes.
//
// The signal is x[time * channels + channel]. The first push has `span` samples and is not timed, and each later one
// has `hop`. Push k writes its result at out + k * outputs. Each function returns the seconds of the timed pushes.
#include <fastbci.h>
#include <fftw3.h>

#include <Eigen/Dense>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <vector>

#define lapack_complex_float std::complex<float>
#define lapack_complex_double std::complex<double>
#include <lapacke.h>

struct Job {
    const double* x;
    double* out;
    const char* model;       // for ours
    const double* sections;  // for the IIR loop, in SciPy's layout
    long channels, span, hop, pushes, outputs, lags, n_sections;
    double sfreq;
};

namespace {

using Eigen::MatrixXd;
constexpr double FAILED = -1;

// Calls push(first new sample, count of new samples, result).
template <class Push>
double timed_pushes(const Job& job, Push push) {
    push(job.x, job.span, job.out);
    const auto start = std::chrono::steady_clock::now();
    for (long k = 1; k < job.pushes; ++k)
        push(job.x + (job.span + (k - 1) * job.hop) * job.channels, job.hop, job.out + k * job.outputs);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// The peers read earlier samples from the signal itself, so they keep no ring.
void embed(const Job& job, const double* end, MatrixXd& window) {
    for (long lag = 0; lag <= job.lags; ++lag) {
        const double* first = end - (window.cols() + lag) * job.channels;
        window.middleRows(lag * job.channels, job.channels) = MatrixXd::Map(first, job.channels, window.cols());
    }
}

void fix_signs(Eigen::Map<MatrixXd> vectors) {
    for (auto vector : vectors.colwise()) vector *= std::copysign(1.0, vector[0]);
}

}  // namespace

extern "C" {

void openblas_set_num_threads(int count);

double ours(const Job* job) {
    fastbci_model* model = nullptr;
    fastbci_stream* stream = nullptr;
    int status = fastbci_model_open(job->model, &model, nullptr);
    status |= fastbci_stream_open(model, nullptr, 0, &stream, nullptr);
    const int64_t first_room = fastbci_model_room(model, job->span), room = fastbci_model_room(model, job->hop);
    const double seconds = timed_pushes(*job, [&](const double* chunk, long count, double* out) {
        fastbci_results results{count == job->hop ? room : first_room, out, nullptr, nullptr, 0};
        status |= fastbci_push_double(stream, chunk, job->channels, count, FASTBCI_BY_SAMPLE, &results, nullptr);
    });
    fastbci_stream_close(stream);
    fastbci_model_close(model);
    return status == FASTBCI_OK ? seconds : FAILED;
}

// The eigenvectors of the smaller Gram matrix. Those between samples are led back through the window.
double eigen_gram(const Job* job) {
    const long dims = job->channels * (job->lags + 1), length = job->span - job->lags, n = std::min(dims, length);
    MatrixXd window(dims, length), gram(n, n), rising(dims, n);
    Eigen::SelfAdjointEigenSolver<MatrixXd> solver(n);
    return timed_pushes(*job, [&](const double* chunk, long count, double* out) {
        embed(*job, chunk + count * job->channels, window);
        auto lower = gram.setZero().selfadjointView<Eigen::Lower>();
        Eigen::Map<MatrixXd> vectors(out, dims, n);
        if (dims <= length) {
            lower.rankUpdate(window);
            vectors = solver.compute(gram).eigenvectors().rowwise().reverse();
        } else {
            lower.rankUpdate(window.transpose());
            rising.noalias() = window * solver.compute(gram).eigenvectors();
            for (long k = 0; k < n; ++k) vectors.col(k) = rising.col(n - 1 - k).normalized();
        }
        fix_signs(vectors);
    });
}

double lapack_svd(const Job* job) {
    openblas_set_num_threads(1);
    const int dims = job->channels * (job->lags + 1), length = job->span - job->lags, n = std::min(dims, length);
    MatrixXd window(dims, length), right(n, length);
    std::vector<double> values(n), work(1);
    std::vector<int> integers(8 * n);
    int status = 0;
    const auto decompose = [&](double* out, int room) {
        status |= LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, 'S', dims, length, window.data(), dims, values.data(), out,
                                      dims, right.data(), n, work.data(), room, integers.data());
    };
    decompose(job->out, -1);  // asks for the size of the workspace
    work.resize(static_cast<size_t>(work[0]));
    const double seconds = timed_pushes(*job, [&](const double* chunk, long count, double* out) {
        embed(*job, chunk + count * job->channels, window);
        decompose(out, work.size());
        fix_signs({out, dims, n});
    });
    return status == 0 ? seconds : FAILED;
}

// A window is three segments of two hops each. Only the new segment is transformed, and the signal is
// laid out by channel beforehand, as FFTW likes it.
double fftw_welch(const Job* job) {
    using Eigen::ArrayXd, Eigen::ArrayXXd;
    const int size = 2 * job->hop, bins = size / 2 + 1, channels = job->channels;
    const ArrayXd taper = 0.5 - 0.5 * (ArrayXd::LinSpaced(size, 0, size - 1) * (2 * M_PI / size)).cos();
    ArrayXd weights = ArrayXd::Constant(bins, 2 / (3 * job->sfreq * taper.square().sum()));
    weights[0] = weights[bins - 1] = weights[0] / 2;
    const ArrayXXd signal = ArrayXXd::Map(job->x, channels, job->span + (job->pushes - 1) * job->hop).transpose();
    ArrayXXd segments(size, channels);
    Eigen::ArrayXXcd spectra(bins, channels);
    std::vector<ArrayXXd> powers(3, ArrayXXd(bins, channels));
    fftw_plan plan = fftw_plan_many_dft_r2c(1, &size, channels, segments.data(), nullptr, 1, size,
                                            reinterpret_cast<fftw_complex*>(spectra.data()), nullptr, 1, bins,
                                            FFTW_MEASURE | FFTW_DESTROY_INPUT);
    long done = 0;
    const double seconds = timed_pushes(*job, [&](const double* chunk, long count, double* out) {
        for (long end = count == job->hop ? count : size; end <= count; end += job->hop) {
            const long first = (chunk - job->x) / channels + end - size;
            for (int c = 0; c < channels; ++c) {
                const auto samples = signal.col(c).segment(first, size);
                segments.col(c) = (samples - samples.mean()) * taper;
            }
            fftw_execute(plan);
            const double* parts = reinterpret_cast<const double*>(spectra.data());
            double* __restrict power = powers[done++ % 3].data();
            for (int i = 0; i < bins * channels; ++i)
                power[i] = parts[2 * i] * parts[2 * i] + parts[2 * i + 1] * parts[2 * i + 1];
        }
        ArrayXXd::Map(out, bins, channels) = (powers[0] + powers[1] + powers[2]).colwise() * weights;
    });
    fftw_destroy_plan(plan);
    return seconds;
}

// Transposed direct form II, with the channels in the lanes. It writes out[time * channels + channel].
double vector_iir(const Job* job) {
    const long channels = job->channels;
    std::vector<double> state(2 * job->n_sections * channels);
    return timed_pushes(*job, [&](const double* chunk, long count, double* out) {
        std::copy_n(chunk, count * channels, out);
        for (long time = 0; time < count; ++time) {
            for (long section = 0; section < job->n_sections; ++section) {
                const double* own = job->sections + 6 * section;
                const double b0 = own[0], b1 = own[1], b2 = own[2], a1 = own[4], a2 = own[5];
                double* __restrict sample = out + time * channels;
                double* __restrict first = state.data() + 2 * section * channels;
                double* __restrict second = first + channels;
#pragma omp simd
                for (long c = 0; c < channels; ++c) {
                    const double in = sample[c], result = b0 * in + first[c];
                    first[c] = b1 * in + second[c] - a1 * result;
                    second[c] = b2 * in - a2 * result;
                    sample[c] = result;
                }
            }
        }
    });
}
}
