/* The order of the runs, and how many are shown. */
#include "client/ctl/commands/history/output.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/figures.h"

#include <errno.h>
#include <stdlib.h>
#include <strings.h>

enum run_order {
    BY_STARTED,
    BY_RAN,
    BY_PID,
    BY_USER,
    BY_NAME,
    BY_PEAK,
    BY_VRAM,
    BY_HOST,
    BY_SPILL,
    BY_OTHER,
    BY_LEAKED,
    BY_FAILED,
    ORDER_COUNT
};

/* The heading, and the name in JSON where that differs. */
static const char *const order_names[ORDER_COUNT][2] = {
    [BY_STARTED] = {"started"},
    [BY_RAN] = {"ran"},
    [BY_PID] = {"pid"},
    [BY_USER] = {"user", "uid"},
    [BY_NAME] = {"name"},
    [BY_PEAK] = {"peak"},
    [BY_VRAM] = {"vram", "device_local_peak"},
    [BY_HOST] = {"host", "host_peak"},
    [BY_SPILL] = {"spill", "spilled_peak"},
    [BY_OTHER] = {"other", "other_peak"},
    [BY_LEAKED] = {"leaked"},
    [BY_FAILED] = {"failed", "failures"},
};

static const char *order_name(size_t order)
{
    return order < ORDER_COUNT ? order_names[order][0] : NULL;
}

static int order_parse(const char *text, uint64_t *order)
{
    for (*order = 0; *order < ORDER_COUNT; ++*order)
        if (strcasecmp(text, order_names[*order][0]) == 0 ||
            (order_names[*order][1] && strcasecmp(text, order_names[*order][1]) == 0))
            return 0;
    return -EINVAL;
}

const struct value_type value_run_order = {
    .name = "COLUMN",
    .parse = order_parse,
    .choice = order_name,
};

struct sorting {
    enum run_order order;
    int64_t now;
};

/* Of a column that is sorted with the largest first. */
static uint64_t run_amount(const Wire__Run *run, const struct sorting *sorting)
{
    switch (sorting->order) {
    case BY_RAN:
        return (uint64_t)max_i64((run->ended ?: sorting->now) - run->started, 0);
    case BY_PEAK:
        return run->peak;
    case BY_VRAM:
        return bytes_or_zero(run->device_local_peak);
    case BY_HOST:
        return bytes_or_zero(run->host_peak);
    case BY_SPILL:
        return bytes_or_zero(run->spilled_peak);
    case BY_OTHER:
        return bytes_or_zero(run->other_peak);
    case BY_LEAKED:
        return run->leaked;
    case BY_FAILED:
        return run->failures;
    default:
        return 0;
    }
}

static int run_compare(const void *left, const void *right, void *context)
{
    const Wire__Run *a = *(Wire__Run *const *)left, *b = *(Wire__Run *const *)right;
    const struct sorting *sorting = context;
    int order = compare_u64(run_amount(b, sorting), run_amount(a, sorting));

    if (sorting->order == BY_PID)
        order = compare_u64(a->pid, b->pid);
    else if (sorting->order == BY_NAME)
        order = strcasecmp(a->name, b->name);
    else if (sorting->order == BY_USER && a->uid != b->uid)
        order = strcasecmp(format_user(a->uid).text, format_user(b->uid).text);
    return order ?: compare_u64((uint64_t)a->started, (uint64_t)b->started);
}

Wire__History runs_choose(const Wire__History *history, const struct value *order,
                          const struct value *count)
{
    struct sorting sorting = {(enum run_order)order->number, (int64_t)clock_ns(CLOCK_REALTIME)};
    const size_t surplus = count->given ? excess_u64(history->n_runs, count->number) : 0;
    Wire__History chosen = *history;

    if (sorting.order != BY_STARTED && chosen.n_runs)
        qsort_r(chosen.runs, chosen.n_runs, sizeof(Wire__Run *), run_compare, &sorting);
    else if (surplus)
        chosen.runs += surplus;
    chosen.n_runs -= surplus;
    chosen.omitted += surplus;
    return chosen;
}
