#include "daemon/alerts/monitor.h"

#include "common/quantity.h"
#include "daemon/alerts/condition.h"

/* Drivers move a little out of VRAM as a matter of course. */
#define SPILL_THRESHOLD (UINT64_C(128) << 20)

#define KIND(name) WIRE__ALERT_KIND__ALERT_KIND_##name

struct gpu_conditions {
    struct map_entry entry;
    struct condition full, spill;
};

/* What a process holds on all GPUs, and where it holds the most. */
struct holding {
    uint64_t pss;
    const struct process_gpu *where;
};

struct user_condition {
    struct map_entry entry;
    struct condition over;
    uint64_t pss;
    struct holding largest; /* of their processes */
};

/* One look at the ledger. */
struct look {
    struct monitor *monitor;
    uint64_t now;
    uint64_t deadline; /* for the next one */
};

static bool look_finds(struct look *look, struct condition *condition, uint64_t value,
                       uint64_t threshold)
{
    const bool is_due = condition_update(condition, look->now, value, threshold);

    look->deadline = min_u64(look->deadline, condition_deadline(condition));
    return is_due;
}

/* The memory that can run out, by the device's own figures or else by Vulkan's heaps. */
static struct history_failure fullness_of(const struct gpu *gpu)
{
    const struct gpu_info *info = gpu_status(gpu).info;
    const struct gpu_pool pool = gpu_pool(gpu);
    const int64_t counted = gpu_figures(gpu).of[info->unified ? FIGURE_RSS : FIGURE_DEVICE_LOCAL];
    struct history_failure row = {.kind = KIND(FULL)};

    if (pool.size > 0)
        row.capacity = excess_u64((uint64_t)pool.size, (uint64_t)max_i64(pool.reserved, 0));
    for (uint32_t i = 0; pool.size <= 0 && i < info->heap_count; i++)
        row.capacity += info->unified || info->heaps[i].device_local ? info->heaps[i].size : 0;
    row.size = min_u64((uint64_t)max_i64(pool.used >= 0 ? pool.used : counted, 0), row.capacity);
    return row;
}

static void look_at_gpu(struct look *look, const struct gpu *gpu)
{
    struct monitor *monitor = look->monitor;
    const struct gpu_status status = gpu_status(gpu);
    struct gpu_conditions *conditions =
        status.seen && !status.retired && !status.info->unplaced
            ? side_table_obtain(&monitor->gpus, gpu, sizeof(*conditions))
            : NULL;
    if (!conditions)
        return;

    const struct history_failure full = fullness_of(gpu);
    const struct history_failure spill = {.kind = KIND(SPILL), .size = status.spilled};
    const uint64_t threshold =
        (uint64_t)((double)full.capacity * (double)monitor->options.full / QUANTITY_WHOLE);

    /* Less one, so that a GPU can be past a threshold of 100%. */
    if (threshold && look_finds(look, &conditions->full, full.size, threshold - 1))
        recorder_raise(monitor->recorder, full, NULL, gpu);
    if (look_finds(look, &conditions->spill, spill.size, SPILL_THRESHOLD))
        recorder_raise(monitor->recorder, spill, NULL, gpu);
}

static struct holding holding_of(const struct process *process)
{
    struct holding holding = {0};
    uint64_t most = 0;

    process_for_each_gpu (process_gpu, process) {
        const uint64_t pss = (uint64_t)process_gpu_figures(process_gpu).of[FIGURE_PSS];
        if (pss > most)
            holding.where = process_gpu;
        most = max_u64(most, pss);
        holding.pss += pss;
    }
    return holding;
}

static void monitor_raise_about(struct monitor *monitor, struct history_failure row,
                                struct holding holding)
{
    const struct process_gpu_status where = process_gpu_status(holding.where);

    recorder_raise(monitor->recorder, row, program_of(where.process), where.gpu);
}

static void look_at_users(struct look *look)
{
    struct monitor *monitor = look->monitor;

    ledger_for_each_process (process, monitor->intake->ledger) {
        struct user_condition *user =
            side_table_obtain(&monitor->users, program_of(process)->user, sizeof(*user));
        const struct holding holding = holding_of(process);
        if (!user)
            continue;
        user->pss += holding.pss;
        if (holding.pss > user->largest.pss)
            user->largest = holding;
    }
    map_for_each (struct user_condition, user, &monitor->users) {
        const struct history_failure row = {
            .kind = KIND(USER), .size = user->pss, .capacity = monitor->options.user};

        if (look_finds(look, &user->over, row.size, row.capacity))
            monitor_raise_about(monitor, row, user->largest);
        user->pss = 0;
        user->largest = (struct holding){0};
    }
}

static void look_at_process(const struct look *look, const struct process *process)
{
    const struct holding holding = holding_of(process);

    /* Memory also seems to be 0 for a moment when a layer connects anew. */
    if (!holding.pss)
        return;

    const struct climb climb =
        trends_update(&look->monitor->trends, program_of(process), holding.pss, look->now);
    const struct history_failure row = {
        .kind = KIND(GROWTH), .size = climb.bytes, .seconds = climb.seconds};
    if (climb.bytes)
        monitor_raise_about(look->monitor, row, holding);
}

/* A round of no changes, after which the other observers pass on any alert. */
static void monitor_on_timer(uv_timer_t *timer)
{
    intake_release(container_of(timer, struct monitor, timer)->intake, 0);
}

static void monitor_on_release(struct observer *observer)
{
    struct monitor *monitor = container_of(observer, struct monitor, observer);
    const struct ledger *ledger = monitor->intake->ledger;
    struct look look = {monitor, clock_ns(CLOCK_MONOTONIC), UINT64_MAX};

    ledger_for_each_gpu (gpu, ledger)
        look_at_gpu(&look, gpu);
    if (monitor->options.user)
        look_at_users(&look);
    if (ledger_status(ledger).generation > monitor->generation)
        ledger_for_each_process (process, ledger)
            if (process_status(process).generation > monitor->generation)
                look_at_process(&look, process);
    monitor->generation = ledger_status(ledger).generation;

    if (look.deadline == UINT64_MAX)
        uv_timer_stop(&monitor->timer);
    else
        uv_timer_start(&monitor->timer, monitor_on_timer,
                       (look.deadline - look.now) / NS_PER_MS + 1, 0);
}

static void monitor_before_change(struct observer *observer, struct program *program,
                                  const struct change *change)
{
    if (change->kind == CHANGE_EXIT)
        trends_forget(&container_of(observer, struct monitor, observer)->trends, program);
}

void monitor_open(struct monitor *monitor, uv_loop_t *loop, struct intake *intake,
                  struct recorder *recorder, struct alert_options options)
{
    *monitor = (struct monitor){
        .observer = {.before_change = monitor_before_change, .on_release = monitor_on_release},
        .intake = intake,
        .recorder = recorder,
        .options = options,
    };
    trends_init(&monitor->trends, intake, recorder->history);
    map_init(&monitor->gpus);
    map_init(&monitor->users);
    uv_timer_init(loop, &monitor->timer);
    intake_observe(intake, &monitor->observer);
}

void monitor_close(struct monitor *monitor)
{
    monitor->observer = (struct observer){0};
    trends_clear(&monitor->trends);
    map_clear(&monitor->gpus);
    map_clear(&monitor->users);
    uv_close((uv_handle_t *)&monitor->timer, NULL);
}
