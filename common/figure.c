#include "common/figure.h"

#include "common/util.h"

// clang-format off
const struct figure_info figure_table[FIGURE_COUNT] = {
    [FIGURE_PSS] = {
        "pss", "PSS", "private memory and a fair part of the shared; adds up to used",
        .metric_help = "Memory held by processes, shared memory divided among its holders.",
        .sql_column = "pss", .sum = SUM_OF_SHARES,
        .fields = {[FIELD_USAGE] = 2, [FIELD_HOLDER] = 3},
    },
    [FIGURE_RSS] = {
        "rss", "RSS", "all that it holds, shared or not",
        .metric_help = "Memory held by processes, shared memory in full.",
        .sql_column = "used", .sum = SUM_ONCE,
        .fields = {[FIELD_USAGE] = 1, [FIELD_HOLDER] = 9},
    },
    [FIGURE_DEVICE_LOCAL] = {
        "device_local", "VRAM", "the part of RSS that lies in the GPU's own memory",
        .metric_help = "The part of rss in the GPU's own memory.",
        .sql_column = "device_local", .sum = SUM_ONCE,
        .fields = {[FIELD_USAGE] = 8, [FIELD_HOLDER] = 7, [FIELD_RUN_PEAK] = 19},
    },
    [FIGURE_HOST] = {
        "host", "HOST", "the part of RSS in the system's memory",
        .metric_help = "The part of rss in the host's memory.",
        .sql_column = "host", .sum = SUM_ONCE,
        .fields = {[FIELD_USAGE] = 9, [FIELD_HOLDER] = 8, [FIELD_RUN_PEAK] = 20},
    },
    [FIGURE_SPILLED] = {
        "spilled", "SPILL", "the part of HOST that was asked for in VRAM, and pushed out",
        .metric_help = "The part of host that was asked for in the GPU's own memory; sampled.",
        .sql_column = "spilled", .sum = SUM_ONCE, .bound = BOUND_LOWER,
        .fields = {[FIELD_USAGE] = 13, [FIELD_USAGE_BOUND] = 14, [FIELD_HOLDER] = 10,
                   [FIELD_RUN_PEAK] = 22},
    },
    /* It is neither sent nor stored: the client works it out as rss less shared. */
    [FIGURE_PRIVATE] = {
        "private", "PRIV", "the part of RSS that nobody else holds",
        .sum = SUM_ONCE,
    },
    [FIGURE_SHARED] = {
        "shared", "SHARED", "the part of RSS that others hold too",
        .sql_column = "shared", .sum = SUM_ONCE,
        .fields = {[FIELD_USAGE] = 3},
    },
    [FIGURE_OTHER] = {
        "other", "OTHER", "the part of RSS that only the scanner sees: OpenGL, video, CUDA",
        .metric_help = "The part of rss that only the scanner sees; sampled.",
        .sql_column = "other", .sum = SUM_ONCE,
        .fields = {[FIELD_USAGE] = 7, [FIELD_HOLDER] = 5, [FIELD_RUN_PEAK] = 21},
    },
    [FIGURE_UNUSED] = {
        "unused", "UNUSED", "allocated, but with no buffer or image in it",
        .metric_help = "Memory held by processes in which no buffer or image lies.",
        .sum = SUM_EACH_HOLDER, .bound = BOUND_UPPER, .layer_only = true,
        .fields = {[FIELD_USAGE] = 10, [FIELD_USAGE_BOUND] = 11},
    },
    [FIGURE_INTERNAL] = {
        "internal", "INTERN", "the part of RSS that the driver took for itself",
        .sql_column = "internal", .sum = SUM_EACH_HOLDER, .bound = BOUND_LOWER, .layer_only = true,
        .fields = {[FIELD_USAGE] = 4, [FIELD_USAGE_BOUND] = 12},
    },
    [FIGURE_ESTIMATED] = {
        "estimated",
        .metric_help = "The part of rss that is an estimate.",
        .sql_column = "estimated", .sum = SUM_EACH_HOLDER,
        .fields = {[FIELD_USAGE] = 6, [FIELD_HOLDER] = 6},
    },
    [FIGURE_SHAREABLE_PSS] = {
        "shareable_pss",
        .sum = SUM_OF_SHARES,
        .fields = {[FIELD_USAGE] = 5},
    },
};
// clang-format on

struct figures figures_unknown(void)
{
    struct figures figures = {.bounds = 0};

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        figures.of[figure] = FIGURE_UNKNOWN;
    return figures;
}

void figures_add(struct figures *sum, const struct figures *part)
{
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        const uint64_t before = figure_is_known(sum, figure) ? (uint64_t)sum->of[figure] : 0;
        if (figure_is_known(part, figure))
            sum->of[figure] = (int64_t)min_u64(before + (uint64_t)part->of[figure], INT64_MAX);
    }
    sum->bounds |= part->bounds;
}

void figures_hide_unplaced(struct figures *figures, uint64_t whole)
{
    if (whole && figures->of[FIGURE_DEVICE_LOCAL] <= 0 && figures->of[FIGURE_HOST] <= 0)
        figures->of[FIGURE_DEVICE_LOCAL] = figures->of[FIGURE_HOST] = FIGURE_UNKNOWN;
}

void figure_order(enum figure order[FIGURE_COUNT], const enum figure *first, size_t count)
{
    uint32_t placed = 0;

    for (size_t i = 0; i < count; i++) {
        order[i] = first[i];
        placed |= FIGURE_BIT(first[i]);
    }
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        if (!(placed & FIGURE_BIT(figure)))
            order[count++] = figure;
}
