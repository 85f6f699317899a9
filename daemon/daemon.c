#include "daemon/daemon.h"

#include "daemon/intake/program.h"
#include "daemon/query/events.h"
#include "daemon/query/past_ranges.h"
#include "daemon/query/watch.h"

#include <string.h>
#include <sys/random.h>

/*
 * A change waits between one and two of these, for older changes that other processes have yet to
 * send. A query cuts the wait short.
 */
enum {
    RELEASE_PERIOD_MS = 100
};

static void daemon_on_record(void *context, const struct record *record, enum record_event event,
                             uint64_t time)
{
    struct daemon *daemon = context;
    struct program *program = program_of(record->device->process);

    if (event != RECORD_ENDING && !list_is_empty(&daemon->subscribers))
        events_on_record(daemon, record, event, time);
    if (!list_is_empty(&daemon->watches))
        watches_on_record(program, record, event);
    if (event == RECORD_REMOVED && (record->flags & OBJECT_MAPPED) && !program->disconnecting)
        past_ranges_add_unbind(program, record, daemon_wall_time(daemon, time));
}

static void daemon_on_refusal(void *context, const struct process *process, const char *resource)
{
    user_refuse(context, program_of(process)->user, resource);
}

static void daemon_apply(void *context, struct program *program, const struct change *change)
{
    struct daemon *daemon = context;
    struct process *process = &program->process;

    daemon->applied_until = max_u64(daemon->applied_until, change->time);
    recorder_advance(&daemon->recorder, change->time);
    switch (change->kind) {
    case CHANGE_SUMMARY:
        events_on_summary(daemon, program, change);
        watches_on_summary(program, change->summary);
        ledger_apply(&daemon->ledger, process, change);
        break;
    case CHANGE_FAILURE:
        ledger_settle(&daemon->ledger);
        ledger_apply(&daemon->ledger, process, change);
        recorder_on_failure(&daemon->recorder, program, change);
        events_on_failure(daemon, program, change);
        break;
    case CHANGE_DISCONNECT:
        past_ranges_keep_map(program, daemon_wall_time(daemon, change->time));
        program->disconnecting = true;
        ledger_apply(&daemon->ledger, process, change);
        program->disconnecting = false;
        break;
    case CHANGE_EXIT:
        recorder_on_exit(&daemon->recorder, program, change->time);
        program_free(program, change->time);
        break;
    default:
        daemon->events++;
        ledger_apply(&daemon->ledger, process, change);
        break;
    }
}

/*
 * Two clocks cannot be read at one instant, so each reading of the offset differs a little. It is
 * kept until the wall clock has surely stepped: a moment must have the same time in every answer.
 */
static void daemon_follow_wall_clock(struct daemon *daemon)
{
    const int64_t before = (int64_t)clock_ns(CLOCK_MONOTONIC);
    const int64_t wall = (int64_t)clock_ns(CLOCK_REALTIME);
    const int64_t least = wall - (int64_t)clock_ns(CLOCK_MONOTONIC);

    if (daemon->wall_offset > wall - before || daemon->wall_offset < least - NS_PER_MS)
        daemon->wall_offset = least;
}

void daemon_release(struct daemon *daemon, uint64_t until)
{
    daemon_follow_wall_clock(daemon);
    sequencer_release(&daemon->sequencer, until, daemon_apply, daemon);
    ledger_settle(&daemon->ledger);
    events_finish_round(daemon);
    recorder_schedule(&daemon->recorder);
}

static void daemon_on_release_timer(uv_timer_t *timer);

/* The mark is taken now, so that after a stall the sockets get a full period to be read. */
static void daemon_schedule_release(struct daemon *daemon)
{
    if (daemon->sequencer.count == 0 || uv_is_active((uv_handle_t *)&daemon->release_timer))
        return;
    uv_update_time(daemon->loop);
    daemon->release_mark = clock_ns(CLOCK_MONOTONIC);
    uv_timer_start(&daemon->release_timer, daemon_on_release_timer, RELEASE_PERIOD_MS, 0);
}

static void daemon_on_release_timer(uv_timer_t *timer)
{
    struct daemon *daemon = container_of(timer, struct daemon, release_timer);
    daemon_release(daemon, daemon->release_mark);
    daemon_schedule_release(daemon);
}

void daemon_submit(struct daemon *daemon, struct change_run *run)
{
    sequencer_push(&daemon->sequencer, run);
    daemon_schedule_release(daemon);
}

static void daemon_on_stored_gpu(void *context, const struct history_gpu *stored)
{
    struct daemon *daemon = context;
    struct gpu_info info = {.heap_count = stored->heap_count};

    memcpy(info.uuid, stored->uuid, UUID_SIZE);
    ledger_add_gpu(&daemon->ledger, stored->id, &info);
}

static void daemon_on_history_restart(void *context)
{
    recorder_restate(&((struct daemon *)context)->recorder);
}

int daemon_open(struct daemon *daemon, uv_loop_t *loop, struct history_options history)
{
    *daemon = (struct daemon){.loop = loop, .started = (int64_t)clock_ns(CLOCK_REALTIME)};
    daemon_follow_wall_clock(daemon);
    if (getrandom(&ledger_hash_seed, sizeof(ledger_hash_seed), GRND_NONBLOCK) < 0)
        ledger_hash_seed = (uint64_t)daemon->started;
    ledger_init(&daemon->ledger,
                &(struct ledger_observer){daemon_on_record, daemon_on_refusal, daemon});

    history.on_gpu = daemon_on_stored_gpu;
    history.on_restart = daemon_on_history_restart;
    history.context = daemon;
    const int error = history_open(&daemon->history, loop, &history);
    if (error) {
        ledger_clear(&daemon->ledger);
        return error;
    }

    list_init(&daemon->queries);
    list_init(&daemon->subscribers);
    list_init(&daemon->watches);
    uv_timer_init(loop, &daemon->release_timer);
    uv_timer_init(loop, &daemon->query_timer);
    recorder_open(&daemon->recorder, daemon);
    server_open(daemon);
    return 0;
}

void daemon_close(struct daemon *daemon)
{
    server_drain(daemon);
    daemon_release(daemon, UINT64_MAX);
    /* Programs that still live stay open in history, for the next daemon to carry on. */
    recorder_close(&daemon->recorder);
    history_close(daemon->history);

    server_close(daemon);
    list_for_each (struct process, process, &daemon->ledger.processes, link)
        program_free(program_of(process), clock_ns(CLOCK_MONOTONIC));
    sequencer_clear(&daemon->sequencer);
    ledger_clear(&daemon->ledger);
    uv_close((uv_handle_t *)&daemon->release_timer, NULL);
    uv_close((uv_handle_t *)&daemon->query_timer, NULL);
    uv_run(daemon->loop, UV_RUN_DEFAULT);
    users_clear(&daemon->server.users);
}
