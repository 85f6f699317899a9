#include "daemon/intake/intake.h"

#include "daemon/base/log.h"
#include "daemon/base/slice.h"
#include "daemon/ledger/api/ledger.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>

/*
 * A change waits between one and two of these, for older changes that other processes have yet to
 * send. A query cuts the wait short.
 */
enum {
    RELEASE_PERIOD_MS = 100,
    STEPS_PER_CHANGE = 32,
    STEPS_PER_PART = 512,
};

static void intake_on_record(void *context, const struct record *record, enum record_event event,
                             uint64_t time)
{
    const struct intake *intake = context;
    observers_notify(&intake->of_records, on_record, record, event, time);
}

static void intake_on_eviction(void *context, const struct eviction *eviction)
{
    const struct intake *intake = context;
    intake_notify(intake, on_eviction, eviction);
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

static void intake_apply_exit(struct intake *intake, struct program *program, uint64_t time)
{
    intake_notify(intake, before_change, program,
                  &(struct change){.time = time, .kind = CHANGE_EXIT});
    intake_free_program(intake, program, time);
}

/* Returns false if the slice was over first. It frees a program that has exited meanwhile. */
static bool intake_sweep(struct intake *intake, struct program *program, struct slice *slice)
{
    while (!ledger_sweep(intake->ledger, program->process, program->disconnected_at))
        if (slice_spend(slice, STEPS_PER_PART))
            return false;

    list_remove(&program->sweep_link);
    program->disconnecting = false;
    intake_notify(intake, on_swept, program);
    if (program->exited_at)
        intake_apply_exit(intake, program, program->exited_at);
    return true;
}

static void intake_apply_exit_or_defer(struct intake *intake, struct program *program,
                                       const struct change *change)
{
    if (!program->disconnecting) {
        intake_apply_exit(intake, program, change->time);
        return;
    }
    /* What the scanner saw of it must end in its turn. */
    ledger_apply(intake->ledger, program->process, change);
    program->exited_at = change->time ?: 1;
}

/* Returns false if the slice was over first. */
static bool intake_apply_current(struct intake *intake, struct slice *slice)
{
    struct program *program = intake->current.program;
    const struct change *change = &intake->current.change;
    const bool is_of_record = change->kind <= CHANGE_GONE;
    const struct observers *observers =
        is_of_record ? &intake->of_record_changes : &intake->observers;

    if (change->kind == CHANGE_EXIT) {
        intake_apply_exit_or_defer(intake, program, change);
        return true;
    }
    if (intake->state == CURRENT_WAITING) {
        if (program && program->disconnecting && change->kind != CHANGE_SAMPLE &&
            !intake_sweep(intake, program, slice))
            return false;
        intake->state = CURRENT_BEGUN;
        intake->events += is_of_record;
        observers_notify(observers, before_change, program, change);
        if (program && change->kind == CHANGE_DISCONNECT)
            program->disconnecting = true;
    }
    while (!ledger_apply(intake->ledger, program ? program->process : NULL, change))
        if (slice_spend(slice, STEPS_PER_PART))
            return false;

    if (program && change->kind == CHANGE_DISCONNECT) {
        program->disconnected_at = change->time;
        list_append(&intake->sweeps, &program->sweep_link);
        intake_sweep(intake, program, slice);
    }
    if (change->kind == CHANGE_FAILURE)
        ledger_settle(intake->ledger);
    observers_notify(observers, after_change, program, change);
    return true;
}

static bool intake_has_until(const struct intake *intake, uint64_t until)
{
    return intake->state != CURRENT_NONE || sequencer_has_until(&intake->sequencer, until);
}

/* Applies the oldest change, or goes on with it. Returns false if the slice was over first. */
static bool intake_apply_next(struct intake *intake, struct slice *slice)
{
    if (intake->state == CURRENT_NONE) {
        sequencer_take(&intake->sequencer, &intake->current);
        intake->state = CURRENT_WAITING;
        intake->applied_until = max_u64(intake->applied_until, intake->current.change.time);
    }
    if (!intake_apply_current(intake, slice))
        return false;
    intake->state = CURRENT_NONE;
    free(intake->current.change.detail);
    return true;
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

static bool intake_round_has_more(const struct intake *intake)
{
    return intake_has_until(intake, intake->round_until) || sequencer_is_full(&intake->sequencer);
}

static void intake_advance_round(struct intake *intake)
{
    struct slice slice = slice_begin();

    while (intake_round_has_more(intake) && !slice_spend(&slice, STEPS_PER_CHANGE))
        intake_apply_next(intake, &slice);
    intake->weight_left = (size_t)min_u64(intake->weight_left, intake->sequencer.weight);
    intake->is_in_round = intake_round_has_more(intake);
    intake->rounds += !intake->is_in_round;
}

static bool intake_is_sweeping(const struct intake *intake)
{
    return !list_is_empty(&intake->sweeps);
}

/* Programs take turns, so that a small one does not wait for a large one. */
static void intake_advance_sweeps(struct intake *intake)
{
    struct slice slice = slice_begin();

    while (intake_is_sweeping(intake) && !slice_spend(&slice, STEPS_PER_CHANGE)) {
        struct list *link = list_shift(&intake->sweeps);
        list_append(&intake->sweeps, link);
        intake_sweep(intake, container_of(link, struct program, sweep_link), &slice);
    }
}

static void intake_on_slicer(uv_idle_t *slicer);

static void intake_end_slice(struct intake *intake)
{
    ledger_settle(intake->ledger);
    intake_notify(intake, on_release);

    const struct ledger_status status = ledger_status(intake->ledger);
    trim_note_records(&intake->trim, status.records + status.resources);
    if (intake->is_in_round || intake_is_sweeping(intake))
        uv_idle_start(&intake->slicer, intake_on_slicer);
    else
        uv_idle_stop(&intake->slicer);
}

static void intake_on_slicer(uv_idle_t *slicer)
{
    struct intake *intake = container_of(slicer, struct intake, slicer);

    if (intake->is_in_round)
        intake_advance_round(intake);
    intake_advance_sweeps(intake);
    intake_end_slice(intake);
}

void intake_release(struct intake *intake, uint64_t until)
{
    if (intake->is_in_round) {
        intake->round_until = max_u64(intake->round_until, until);
        return;
    }
    intake->round_until = until;
    intake->weight_left = SIZE_MAX;
    intake_follow_wall_clock(intake);
    intake_advance_round(intake);
    intake_end_slice(intake);
}

void intake_flush(struct intake *intake)
{
    intake_release(intake, UINT64_MAX);
    while (intake->is_in_round || intake_is_sweeping(intake))
        intake_on_slicer(&intake->slicer);
}

/* During a round the queue may only shrink, or a layer that is behind would never let it end. */
bool intake_is_outrun(const struct intake *intake)
{
    return sequencer_is_full(&intake->sequencer) ||
           (intake->is_in_round && intake->state == CURRENT_NONE &&
            intake->sequencer.weight > intake->weight_left &&
            sequencer_has_until(&intake->sequencer, intake->round_until));
}

void intake_keep_up(struct intake *intake)
{
    if (intake_is_outrun(intake)) {
        struct slice slice = slice_begin();
        while (intake_is_outrun(intake) && !slice_spend(&slice, STEPS_PER_CHANGE))
            intake_apply_next(intake, &slice);
    }
    ledger_settle(intake->ledger);
    if (intake->state != CURRENT_NONE || intake_is_outrun(intake))
        intake_release(intake, 0);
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
    assert(intake->observers.count < OBSERVERS_MAX);
    intake->observers.items[intake->observers.count++] = observer;
    if (observer->on_record)
        intake->of_records.items[intake->of_records.count++] = observer;
    if (observer->hears_record_changes)
        intake->of_record_changes.items[intake->of_record_changes.count++] = observer;
}

void intake_open(struct intake *intake, uv_loop_t *loop, struct ledger *ledger, struct users *users)
{
    *intake = (struct intake){.ledger = ledger, .users = users};
    ledger_observe(ledger,
                   (struct ledger_observer){.on_record = intake_on_record,
                                            .on_eviction = intake_on_eviction,
                                            .on_refusal = intake_on_refusal,
                                            .on_resource_refusal = intake_on_resource_refusal,
                                            .context = intake});
    list_init(&intake->sweeps);
    intake_follow_wall_clock(intake);
    uv_idle_init(loop, &intake->slicer);
    uv_timer_init(loop, &intake->release_timer);
    trim_open(&intake->trim, loop);
}

void intake_close(struct intake *intake)
{
    intake->observers.count = intake->of_records.count = 0;
    for (const struct process *process; (process = ledger_next_process(intake->ledger, NULL));)
        intake_free_program(intake, program_of(process), clock_ns(CLOCK_MONOTONIC));
    sequencer_clear(&intake->sequencer);
    uv_close((uv_handle_t *)&intake->slicer, NULL);
    uv_close((uv_handle_t *)&intake->release_timer, NULL);
    trim_close(&intake->trim);
}
