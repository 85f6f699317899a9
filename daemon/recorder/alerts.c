#include "daemon/recorder/alerts.h"

#include "common/format.h"
#include "daemon/base/log.h"
#include "proto/alerts.h"

#include <inttypes.h>

#define NS_PER_MINUTE (60 * NS_PER_S)

enum {
    USER_ALERTS_PER_MINUTE = 30,
};

struct allowance {
    struct map_entry entry;
    int64_t minute; /* when it began */
    uint32_t count;
};

void alerts_init(struct alerts *alerts, const struct ledger *ledger, struct history *history)
{
    *alerts = (struct alerts){.ledger = ledger, .history = history};
    map_init(&alerts->allowances);
}

void alerts_clear(struct alerts *alerts)
{
    map_clear(&alerts->allowances);
}

static int64_t alerts_next_time(struct alerts *alerts)
{
    return max_i64(history_time(alerts->history, clock_ns(CLOCK_MONOTONIC)),
                   alerts->last_raised + 1);
}

/* Other kinds are rare by their own rules, and a storm of failures must not hide them. */
static bool alerts_admit_failure(struct alerts *alerts, const struct program *program, int64_t now)
{
    struct allowance *allowance =
        side_table_obtain(&alerts->allowances, program->user, sizeof(*allowance));

    if (!allowance)
        return true;
    if (now - allowance->minute >= NS_PER_MINUTE) {
        allowance->minute = now;
        allowance->count = 0;
    }
    if (allowance->count == USER_ALERTS_PER_MINUTE)
        log_info("more failures of user %" PRIu32 " in this minute raise no alert; "
                 "`vkmemctl failures` lists them all",
                 program->uid);
    return allowance->count++ < USER_ALERTS_PER_MINUTE;
}

static void alert_log(const Wire__Failure *alert, const struct history_failure *row)
{
    const struct history_holder *largest = row->holders;
    char holder[2 * TEXT_SIZE] = "", process[2 * TEXT_SIZE] = "";
    char text[4 * TEXT_SIZE + sizeof(struct alert_sentence)], fields[4 * TEXT_SIZE];

    if (row->holder_count && largest->pid != alert->pid)
        snprintf(holder, sizeof(holder), "; %s (pid %" PRIu32 ") holds %s there", largest->name,
                 largest->pid, format_size((uint64_t)largest->figures.of[FIGURE_PSS]).text);
    /* By number: a name service may keep the daemon waiting. */
    snprintf(text, sizeof(text), "%s%s",
             alert_describe(alert, format_text("%" PRIu32, alert->uid).text).text, holder);
    if (alert_has_process(alert))
        snprintf(process, sizeof(process),
                 "VKMEM_PID=%" PRIu32 "\nVKMEM_UID=%" PRIu32 "\nVKMEM_NAME=%s\n", alert->pid,
                 alert->uid, alert->name);
    snprintf(fields, sizeof(fields),
             "VKMEM_ALERT=%s\nVKMEM_GPU=%" PRIu32 "\nVKMEM_SIZE=%" PRIu64 "\n%s",
             alert_kind_name(alert->kind), alert->gpu, alert->size, process);
    log_with_fields(text, fields);
}

void alerts_announce(struct alerts *alerts, struct history_failure *row,
                     const struct program *program, const struct gpu *gpu)
{
    const int64_t now = alerts_next_time(alerts);
    Wire__Failure alert = WIRE__FAILURE__INIT;

    if (program && row->kind == WIRE__ALERT_KIND__ALERT_KIND_FAILURE &&
        !alerts_admit_failure(alerts, program, now))
        return;
    row->raised = alerts->last_raised = now;

    alert.kind = (Wire__AlertKind)row->kind;
    alert.size = row->size;
    alert.capacity = row->capacity;
    alert.seconds = row->seconds;
    alert.gpu = row->gpu;
    alert.gpu_name = (char *)gpu_status(gpu).info->name;
    if (program) {
        alert.pid = program->pid;
        alert.uid = program->uid;
        alert.name = (char *)program->name;
    }
    alert_log(&alert, row);
    if (alerts->on_alert)
        alerts->on_alert(alerts->context, &alert);
}

void alerts_raise(struct alerts *alerts, struct history_failure row, const struct program *program,
                  const struct gpu *gpu)
{
    const struct gpu_status status = gpu_status(gpu);
    struct failure_snapshot snapshot;
    char names[HISTORY_HOLDERS_MAX][TEXT_SIZE];

    row.run = program ? run_key_of(program) : 0;
    row.time = row.last_time = alerts_next_time(alerts);
    row.count = 1;
    row.gpu = status.id;
    row.heap = HEAP_UNKNOWN;
    row.by_class = row.kind == WIRE__ALERT_KIND__ALERT_KIND_FULL && !status.info->unified;
    row.device_local = row.by_class ? 1 : -1;
    row.heap_size = row.heap_used = row.budget = row.unused = FIGURE_UNKNOWN;
    failure_snapshot_take(&snapshot, alerts->ledger, gpu,
                          row.by_class ? HOLDERS_BY_DEVICE_LOCAL : HOLDERS_BY_PSS);
    failure_snapshot_list_holders(&snapshot, &row, names);
    alerts_announce(alerts, &row, program, gpu);
    history_put_failure(alerts->history, &row);
}
