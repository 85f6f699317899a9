/*
 * Times vary by several percent from run to run, which is more than the layer costs. Counts of
 * instructions hardly do. Valgrind counts them on every thread, and needs no hardware counters.
 */
#include "tests/bench/layer_program.h"

#include "tests/bench/report.h"
#include "tests/bench/versions.h"

#include <math.h>

enum {
    RUNS_MAX = 3,
    PATIENCE_MS = 300 * 1000,
};

struct series {
    const char *title;
    bool has_layer;
    double counts[RUNS_MAX];
};

/* For each frame, ffmpeg allocates memory and binds a buffer to it, and frees both. */
static double count_instructions(bool has_layer, uint32_t frames)
{
    const char *counts = harness_path("counts");
    struct process *ffmpeg = process_start_vulkan(
        has_layer ? "VKMEM_DEBUG=" : "VKMEM_DISABLE=1", "valgrind", "--tool=cachegrind",
        "--cache-sim=no", harness_format("--cachegrind-out-file=%s", counts), "ffmpeg", "-nostdin",
        "-nostats", "-init_hw_device", "vulkan", "-f", "lavfi", "-i",
        "color=size=320x180,format=rgba", "-frames", harness_format("%" PRIu32, frames), "-vf",
        "hwupload,hwdownload,format=rgba", "-f", "null", "-");

    wait_within(PATIENCE_MS, process_has_ended(ffmpeg));
    assert_status(ffmpeg, 0);
    const char *summary = strstr(harness_read(counts), "\nsummary: ");
    assert_non_null(summary);
    return strtod(summary + strlen("\nsummary: "), NULL);
}

static double series_mean(const struct series *series, size_t runs)
{
    double sum = 0;

    for (size_t i = 0; i < runs; i++)
        sum += series->counts[i];
    return sum / (double)runs;
}

/* The margin is the largest difference between any run of one series and any of the other. */
static void series_report(const struct series *series, const struct series *base, size_t runs)
{
    const double bare = series_mean(base, runs), change = series_mean(series, runs) - bare;
    double margin = 0;

    for (size_t i = 0; i < runs; i++)
        for (size_t j = 0; j < runs; j++)
            margin = fmax(margin, fabs(series->counts[i] - base->counts[j] - change));
    report_row(series->title, 100 * change / bare, "%", "+/- %.2f; %.1f million against %.1f",
               100 * margin / bare, (bare + change) / 1e6, bare / 1e6);
}

void real_program(void **state)
{
    const size_t runs = quick ? 1 : RUNS_MAX;
    const uint32_t frames = quick ? 10 : 3000;
    struct series all[] = {{"no layer"}, {"with the layer", true}, {"with no layer, once more"}};
    const size_t count = quick ? 2 : ARRAY_SIZE(all);

    harness_require("ffmpeg");
    harness_require("valgrind");
    daemon_start();
    for (size_t run = 0; run < runs; run++)
        for (size_t i = 0; i < count; i++)
            all[i].counts[run] = count_instructions(all[i].has_layer, frames);
    expect("history", ".runs | length == %zu and all(.allocations >= %" PRIu32 " and .leaked == 0)",
           runs, frames);

    printf("\nInstructions of ffmpeg on lavapipe, for %" PRIu32 " frames: the mean of %zu runs\n",
           frames, runs);
    for (size_t i = 1; i < count; i++)
        series_report(&all[i], &all[0], runs);
}
