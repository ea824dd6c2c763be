/* A host that replaces glibc's allocator with one that counts, and that can be made to fail.
 * It prints the allocations made in opening, the failures survived, the results, and the allocations in pushing and in
 * every other call on the stream. */
#include <fastbci.h>
#include <stdio.h>
#include <stdlib.h>

void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void*, size_t),
    *__libc_memalign(size_t, size_t);

static volatile long allocations, failing = -1;
static int granted(void) { return allocations++ != failing; }

void* malloc(size_t size) { return granted() ? __libc_malloc(size) : NULL; }
void* calloc(size_t count, size_t size) { return granted() ? __libc_calloc(count, size) : NULL; }
void* realloc(void* old, size_t size) { return granted() ? __libc_realloc(old, size) : NULL; }
void* aligned_alloc(size_t alignment, size_t size) { return granted() ? __libc_memalign(alignment, size) : NULL; }
int posix_memalign(void** out, size_t alignment, size_t size) { return !(*out = aligned_alloc(alignment, size)); }

enum { MOST = 1 << 16 };
static double doubles[MOST], values[MOST];
static float floats[MOST];
static uint8_t flags[MOST];
static fastbci_marker markers[MOST];
static fastbci_model* model;
static fastbci_stream* stream;
static fastbci_error error;

static int open_both(const char* path) {
    fastbci_stream_close(stream), fastbci_model_close(model);
    stream = NULL;
    const int status = fastbci_model_open(path, &model, &error);
    return status ? status : fastbci_stream_open(model, NULL, 0, &stream, &error);
}

/* The bits of `way` choose the order, the type, and whether there are flags. */
static int push(int way, int64_t first, int64_t size, fastbci_results* results) {
    const int64_t channels = fastbci_model_channels(model);
    const int order = way & 1 ? FASTBCI_BY_CHANNEL : FASTBCI_BY_SAMPLE;
    const double* wide = doubles + first * channels;
    const float* narrow = floats + first * channels;
    if (!fastbci_model_hop(model)) { /* A marker comes with each chunk, early or late by its size. */
        fastbci_counts counts;
        if (fastbci_stream_counts(stream, &counts, &error)) return 1;
        const int status = fastbci_stream_mark(stream, counts.samples + 100 - 5 * size, way, &error);
        if (status != FASTBCI_OK && status != FASTBCI_ERROR_LATE) return status;
        return way & 2
                   ? fastbci_push_float_markers(stream, narrow, channels, size, order, results, flags, markers, &error)
                   : fastbci_push_double_markers(stream, wide, channels, size, order, results, flags, markers, &error);
    }
    if (way & 4)
        return way & 2 ? fastbci_push_float_flags(stream, narrow, channels, size, order, results, flags, &error)
                       : fastbci_push_double_flags(stream, wide, channels, size, order, results, flags, &error);
    return way & 2 ? fastbci_push_float(stream, narrow, channels, size, order, results, &error)
                   : fastbci_push_double(stream, wide, channels, size, order, results, &error);
}

int main(int argc, char** argv) {
    if (argc != 3) return 1;
    const int64_t count = fread(doubles, sizeof(double), MOST, fopen(argv[2], "rb"));
    for (int64_t i = 0; i < count; ++i) floats[i] = (float)doubles[i];

    allocations = 0;
    if (open_both(argv[1])) return 2;
    const long opening = allocations;
    long survived = 0;
    for (failing = 0; failing < opening; ++failing) {
        allocations = 0;
        survived += open_both(argv[1]) == FASTBCI_ERROR_MEMORY;
    }
    failing = -1;
    if (open_both(argv[1])) return 3;

    const int64_t channels = fastbci_model_channels(model);
    fastbci_results results = {.room = MOST / fastbci_model_outputs(model), .values = values};
    fastbci_problem problem;
    fastbci_counts counts;
    long total = 0;
    allocations = 0;
    for (int way = 0; way < 8; ++way) {
        for (int64_t first = 0, size = 0; (first + size) * channels <= count;
             first += size, size = (size * 7 + 1) % 150) {
            if (push(way, first, size, &results) || fastbci_stream_problem(stream, &problem, &error)) return 4;
            total += results.count;
        }
        if (fastbci_stream_reset(stream, &error) || fastbci_stream_counts(stream, &counts, &error)) return 6;
    }
    if (!fastbci_stream_reset(NULL, &error) || !fastbci_stream_problem(stream, NULL, &error)) return 7;
    if (fastbci_version() != FASTBCI_VERSION) return 8;
    if (!fastbci_push_double(stream, doubles, channels + 1, 1, FASTBCI_BY_SAMPLE, &results, &error)) return 5;
    const long pushing = allocations;
    printf("%ld %ld %ld %ld\n", opening, survived, total, pushing);
    return 0;
}
