/* What the scanner adds to a measurement. It misses what comes and goes between two samples. */
#include "daemon/measure/state.h"

/* Lower bounds of what a measurement's processes hold together. */
struct least {
    uint64_t sum;     /* of the parts that are each process's own */
    uint64_t largest; /* of the processes' wholes */
};

static void least_add(struct least *least, uint64_t own, uint64_t whole)
{
    least->sum = count_add(least->sum, own);
    least->largest = max_u64(least->largest, whole);
}

static uint64_t least_of(struct least least, uint64_t by_layers)
{
    return max_u64(by_layers, max_u64(least.sum, least.largest));
}

void sampled_note(struct measurement *measurement, uint64_t time)
{
    struct sampled *sampled = &measurement->sampled;
    struct least all = {0};
    struct least on_device = {0};

    map_for_each (struct measured_program, measured, &measurement->programs) {
        const struct program *program = side_table_owner(measured);
        struct figures sum = {0};

        process_for_each_gpu (process_gpu, program->process) {
            const struct figures figures = process_gpu_figures(process_gpu);
            for (size_t i = 0; i < FIGURE_COUNT; i++)
                sum.of[i] += max_i64(figures.of[i], 0);
        }
        const uint64_t device_local = (uint64_t)sum.of[FIGURE_DEVICE_LOCAL];
        least_add(&all, (uint64_t)sum.of[FIGURE_PSS], (uint64_t)sum.of[FIGURE_RSS]);
        least_add(&on_device, excess_u64(device_local, (uint64_t)sum.of[FIGURE_SHARED]),
                  device_local);
    }
    sampled->is_covered = true;
    sampled->device_local_peak = least_of(on_device, sampled->device_local_peak);
    timeline_set(&sampled->timeline, measurement_offset(measurement, time),
                 (struct level){.used = least_of(all, measurement->set.used.value)});
}

void sampled_report(struct measurement *measurement, Wire__WatchReport *report, struct arena *arena)
{
    struct sampled *sampled = &measurement->sampled;
    Wire__Sampled *out = report->sampled =
        sampled->is_covered ? arena_message(arena, &wire__sampled__descriptor) : NULL;
    if (!out)
        return;

    if (report->peak > sampled->timeline.peak)
        timeline_raise(&sampled->timeline, report->peak_offset, report->peak);
    out->peak = sampled->timeline.peak;
    out->peak_offset = sampled->timeline.peak_offset;
    out->device_local_peak = max_u64(sampled->device_local_peak, report->device_local_peak);
    out->n_timeline =
        timeline_report(&sampled->timeline, report->duration, 0, &out->timeline, arena);
    out->interrupted = sampled->interrupted;
}
