#include "daemon/intake/intake.h"

#include "daemon/base/log.h"
#include "daemon/ledger/api/ledger.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdlib.h>

/*
 * A change waits between one and two of these, for older changes that other processes have yet to
 * send. A query cuts the wait short.
 */
enum {
    RELEASE_PERIOD_MS = 100,
    TRIM_PERIOD_MS = 5000,
    TRIM_RECORDS_MIN = 1000,
};

static void intake_on_record(void *context, const struct record *record, enum record_event event,
                             uint64_t time)
{
    const struct intake *intake = context;
    intake_notify(intake, on_record, record, event, time);
}

static void intake_on_refusal(void *context, const struct process *process, const char *resource)
{
    user_refuse(((struct intake *)context)->users, program_of(process)->user, resource);
}

static void intake_on_resource_refusal(void *context, const struct process *process,
                                       const char *resource)
{
    (void)context;
    if (!program_of(process)->resources_refused)
        log_limited("uid %" PRIu32 " is past the limit on %s; its totals stay exact",
                    program_of(process)->uid, resource);
    program_of(process)->resources_refused = true;
}

static void intake_free_program(struct intake *intake, struct program *program, uint64_t time)
{
    program->disconnecting = true;
    ledger_remove_process(intake->ledger, program->process, time);
    identity_clear(&program->identity);
    free(program);
}

static void intake_apply(void *context, struct program *program, const struct change *change)
{
    struct intake *intake = context;

    intake->applied_until = max_u64(intake->applied_until, change->time);
    intake_notify(intake, before_change, program, change);
    if (change->kind == CHANGE_EXIT) {
        intake_free_program(intake, program, change->time);
        return;
    }
    intake->events += change->kind <= CHANGE_GONE;
    if (program)
        program->disconnecting = change->kind == CHANGE_DISCONNECT;
    ledger_apply(intake->ledger, program ? program->process : NULL, change);
    if (program)
        program->disconnecting = false;
    if (change->kind == CHANGE_FAILURE)
        ledger_settle(intake->ledger);
    intake_notify(intake, after_change, program, change);
}

/*
 * Two clocks cannot be read at one instant, so each reading of the offset differs a little. It is
 * kept until the wall clock has surely stepped: a moment must have the same time in every answer.
 */
static void intake_follow_wall_clock(struct intake *intake)
{
    const int64_t before = (int64_t)clock_ns(CLOCK_MONOTONIC);
    const int64_t wall = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t least = wall - (int64_t)clock_ns(CLOCK_MONOTONIC);

    if (intake->wall_offset > wall - before || intake->wall_offset < least - NS_PER_MS)
        intake->wall_offset = least;
}

static uint64_t intake_count_records(const struct intake *intake)
{
    const struct ledger_status status = ledger_status(intake->ledger);
    return status.records + status.resources;
}

static void intake_on_trim_timer(uv_timer_t *timer)
{
    struct intake *intake = container_of(timer, struct intake, trim_timer);
    intake->most_records = intake_count_records(intake);
    malloc_trim(0);
}

/* Gives memory back a while after the ledger has shrunk by a quarter. */
static void intake_schedule_trim(struct intake *intake)
{
    const uint64_t records = intake_count_records(intake);

    intake->most_records = max_u64(intake->most_records, records);
    if (records + TRIM_RECORDS_MIN < intake->most_records / 4 * 3 &&
        !uv_is_active((uv_handle_t *)&intake->trim_timer))
        uv_timer_start(&intake->trim_timer, intake_on_trim_timer, TRIM_PERIOD_MS, 0);
}

void intake_release(struct intake *intake, uint64_t until)
{
    intake_follow_wall_clock(intake);
    sequencer_release(&intake->sequencer, until, intake_apply, intake);
    ledger_settle(intake->ledger);
    intake_notify(intake, on_release);
    intake_schedule_trim(intake);
}

static void intake_on_release_timer(uv_timer_t *timer);

/* The mark is taken now, so that after a stall the sockets get a full period to be read. */
static void intake_schedule_release(struct intake *intake)
{
    if (intake->sequencer.count == 0 || uv_is_active((uv_handle_t *)&intake->release_timer))
        return;
    uv_update_time(intake->release_timer.loop);
    intake->release_mark = clock_ns(CLOCK_MONOTONIC);
    uv_timer_start(&intake->release_timer, intake_on_release_timer, RELEASE_PERIOD_MS, 0);
}

static void intake_on_release_timer(uv_timer_t *timer)
{
    struct intake *intake = container_of(timer, struct intake, release_timer);
    intake_release(intake, intake->release_mark);
    intake_schedule_release(intake);
}

void intake_submit(struct intake *intake, struct change_list *list)
{
    sequencer_push(&intake->sequencer, list);
    intake_schedule_release(intake);
}

void intake_observe(struct intake *intake, struct observer *observer)
{
    list_append(&intake->observers, &observer->link);
}

void intake_open(struct intake *intake, uv_loop_t *loop, struct ledger *ledger, struct users *users)
{
    *intake = (struct intake){.ledger = ledger, .users = users};
    ledger_observe(ledger,
                   (struct ledger_observer){.on_record = intake_on_record,
                                            .on_refusal = intake_on_refusal,
                                            .on_resource_refusal = intake_on_resource_refusal,
                                            .context = intake});
    list_init(&intake->observers);
    intake_follow_wall_clock(intake);
    uv_timer_init(loop, &intake->release_timer);
    uv_timer_init(loop, &intake->trim_timer);
}

void intake_close(struct intake *intake)
{
    list_init(&intake->observers);
    for (const struct process *process; (process = ledger_next_process(intake->ledger, NULL));)
        intake_free_program(intake, program_of(process), clock_ns(CLOCK_MONOTONIC));
    sequencer_clear(&intake->sequencer);
    uv_close((uv_handle_t *)&intake->release_timer, NULL);
    uv_close((uv_handle_t *)&intake->trim_timer, NULL);
}
