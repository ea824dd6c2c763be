/* Streams a file of samples through a model, and prints a line for each decision: sample, label and scores.
 * A problem with the signal goes to standard error.
 * The file holds doubles, one sample of every channel after another, as x.T.tofile(path) writes them.
 * A model of epochs also needs the sample of each stimulus. */
#include <fastbci.h>
#include <stdio.h>
#include <stdlib.h>

enum { CHUNK = 10 }; /* samples that an amplifier might deliver at a time */

static void stop(const char* message) {
    fprintf(stderr, "%s\n", message);
    exit(EXIT_FAILURE);
}

/* Says what is wrong with the signal, once for each new problem. `last` is what the call before found. */
static void report_problem(fastbci_stream* stream, fastbci_problem* last) {
    fastbci_error error;
    fastbci_problem now;
    if (fastbci_stream_problem(stream, &now, &error)) stop(error.message);
    const int is_new = now.cause != last->cause || now.channel != last->channel;
    if (is_new && now.cause != FASTBCI_CAUSE_NONE) fprintf(stderr, "%s\n", now.message);
    *last = now;
}

int main(int argc, char** argv) {
    fastbci_error error;
    fastbci_model* model;
    fastbci_stream* stream;
    if (argc < 3) stop("Usage: decode MODEL SAMPLES [MARKER...]");
    if (fastbci_model_open(argv[1], &model, &error)) stop(error.message);
    if (fastbci_stream_open(model, NULL, 0, &stream, &error)) stop(error.message);
    const int64_t channels = fastbci_model_channels(model), classes = fastbci_model_classes(model);
    if (classes == 0) stop("The model ends before a classifier.");
    FILE* file = fopen(argv[2], "rb");
    if (!file) stop("Cannot open the file of samples.");

    /* A live host would mark each stimulus as it shows it. */
    for (int i = 3; i < argc; ++i)
        if (fastbci_stream_mark(stream, strtoll(argv[i], NULL, 10), 0, &error)) stop(error.message);

    /* All memory is taken here. The loop below takes none. */
    fastbci_results results = {.room = fastbci_model_room(model, CHUNK)};
    results.values = calloc(results.room * classes, sizeof(double));
    results.samples = calloc(results.room, sizeof(int64_t));
    results.labels = calloc(results.room, sizeof(int32_t));
    double* chunk = calloc(CHUNK * channels, sizeof(double));
    if (!results.values || !results.samples || !results.labels || !chunk) stop("Out of memory.");

    fastbci_problem problem = {.cause = FASTBCI_CAUSE_NONE};
    for (size_t count; (count = fread(chunk, channels * sizeof(double), CHUNK, file)) > 0;) {
        if (fastbci_push_double(stream, chunk, channels, count, FASTBCI_BY_SAMPLE, &results, &error))
            stop(error.message);
        report_problem(stream, &problem);
        for (int64_t i = 0; i < results.count; ++i) {
            const char* label = fastbci_model_class_name(model, results.labels[i]);
            printf("%lld\t%s", (long long)results.samples[i], label ? label : "(no command)");
            for (int64_t k = 0; k < classes; ++k) printf("\t%.17g", results.values[i * classes + k]);
            printf("\n");
        }
    }

    fclose(file);
    free(chunk), free(results.values), free(results.samples), free(results.labels);
    fastbci_stream_close(stream);
    fastbci_model_close(model);
    return EXIT_SUCCESS;
}
