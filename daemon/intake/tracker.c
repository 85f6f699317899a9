#include "daemon/intake/tracker.h"

#include "common/proc.h"
#include "daemon/intake/decode.h"
#include "daemon/ledger/api/ledger.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static uint64_t tracked_process_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct tracked_process, node)->program->pid);
}

static void tracked_process_on_pidfd(uv_poll_t *poll, int status, int events)
{
    struct tracked_process *tracked = container_of(poll, struct tracked_process, exit_poll);
    (void)status;
    (void)events;
    uv_poll_stop(poll);
    list_append(&tracked->tracker->exits, &tracked->exit_link);
}

/* A connection does not tell: a child may hold it open, and a layer may close it early. */
static void tracked_process_poll(struct tracked_process *tracked)
{
    if (tracked->pidfd < 0)
        return;
    if (uv_poll_init(tracked->tracker->server->connections.loop, &tracked->exit_poll,
                     tracked->pidfd) < 0) {
        close(tracked->pidfd);
        tracked->pidfd = -1;
        return;
    }
    tracked->program->user->descriptors++;
    uv_poll_start(&tracked->exit_poll, UV_READABLE, tracked_process_on_pidfd);
}

static void command_ask(uint32_t pid, char answer[LOOKUP_ANSWER_SIZE])
{
    char folder[32];

    snprintf(folder, sizeof(folder), "/proc/%" PRIu32, pid);
    naming_read_command(answer, LOOKUP_ANSWER_SIZE, folder);
}

static void command_take(void *tracker, uint32_t pid, const char *answer)
{
    tracker_for_pid (tracked, (struct tracker *)tracker, pid)
        if (!*tracked->program->identity.command)
            identity_set_command(&tracked->program->identity, answer);
}

static const struct lookup_kind command_lookup = {command_ask, command_take};

struct tracked_process *tracked_process_begin(struct tracker *tracker, struct user *user,
                                              uint32_t pid, const char *command, bool must_live)
{
    const int pidfd = (int)syscall(SYS_pidfd_open, pid, 0);
    if (pidfd < 0 && must_live)
        return NULL;

    struct tracked_process *tracked = malloc(sizeof(*tracked));
    struct program *program = calloc(1, sizeof(*program));
    struct change_list *exit_changes = change_list_new(program, 1);

    struct process *process =
        tracked && program && exit_changes
            ? ledger_add_process(tracker->intake->ledger, pid, user->uid, &user->quota, program)
            : NULL;
    if (!process) {
        free(tracked);
        free(program);
        change_list_free(exit_changes);
        if (pidfd >= 0)
            close(pidfd);
        return NULL;
    }
    program->process = process;
    program->user = user;
    program->pid = pid;
    program->uid = user->uid;
    list_init(&program->sweep_link);
    identity_read(&program->identity, pid, command);

    *tracked = (struct tracked_process){
        .tracker = tracker, .program = program, .pidfd = pidfd, .exit_changes = exit_changes};
    list_init(&tracked->exit_link);
    hash_insert(&tracker->by_pid, &tracked->node, tracked_process_hash(&tracked->node));
    tracked_process_poll(tracked);
    if (pid && !*command)
        lookup_start(&tracker->lookups, user, &command_lookup, pid, tracker);
    return tracked;
}

static void tracked_process_on_poll_closed(uv_handle_t *handle)
{
    free(container_of(handle, struct tracked_process, exit_poll));
}

static void tracked_process_free(struct tracked_process *tracked)
{
    hash_remove(&tracked->tracker->by_pid, &tracked->node, tracked_process_hash(&tracked->node));
    list_remove(&tracked->exit_link);
    change_list_free(tracked->exit_changes);
    if (tracked->pidfd < 0) {
        free(tracked);
        return;
    }
    tracked->program->user->descriptors--;
    uv_close((uv_handle_t *)&tracked->exit_poll, tracked_process_on_poll_closed);
    close(tracked->pidfd);
}

void tracked_process_submit(struct tracked_process *tracked, struct change_list *list)
{
    struct tracker *tracker = tracked->tracker;
    uint32_t i = 0;

    while (i < list->count && list->changes[i].time < tracker->turn_began)
        i++;
    if (i < list->count && list->changes[i].kind < CHANGE_DISCONNECT)
        tracker->first_news = min_u64(tracker->first_news, list->changes[i].time);
    tracked->latest_time = max_u64(tracked->latest_time, list->changes[list->count - 1].time);
    intake_submit(tracker->intake, list);
}

void tracked_process_end(struct tracked_process *tracked, uint64_t time)
{
    struct change_list *list = tracked->exit_changes;

    intake_notify(tracked->tracker->intake, on_death, tracked->program);
    list->weight += sizeof(*tracked->program);
    list->changes[list->count++] =
        (struct change){.time = max_u64(tracked->latest_time, time), .kind = CHANGE_EXIT};
    tracked->exit_changes = NULL;
    intake_submit(tracked->tracker->intake, list);
    tracked_process_free(tracked);
}

/*
 * The kernel does not say when a process died, only that it has since the last look. It is taken
 * to have died before anything else that is news, so that it never overlaps with its successor.
 */
uint64_t tracker_time_of_death(const struct tracker *tracker)
{
    const uint64_t time =
        server_is_behind(tracker->server) ? tracker->turn_began : clock_ns(CLOCK_MONOTONIC);
    return min_u64(tracker->first_news - 1, time);
}

uint64_t tracker_own_time(const struct tracker *tracker, uint64_t time, uint64_t latest)
{
    const struct time_window window = {.now = latest, .offset = -tracker->clock_offset};
    return time_window_clamp(&window, time);
}

void tracker_end_turn(struct tracker *tracker)
{
    while (!list_is_empty(&tracker->exits))
        tracked_process_end(
            container_of(list_shift(&tracker->exits), struct tracked_process, exit_link),
            tracker_time_of_death(tracker));
    if (!server_is_behind(tracker->server)) {
        tracker->turn_began = tracker->server->turn_began;
        tracker->first_news = UINT64_MAX;
    }
}

void tracker_open(struct tracker *tracker, struct intake *intake, const struct server *server)
{
    *tracker = (struct tracker){.intake = intake,
                                .server = server,
                                .turn_began = server->turn_began,
                                .first_news = UINT64_MAX};
    tracker->clock_offset = proc_read_clock_offset(0);
    lookups_open(&tracker->lookups, server->connections.loop, intake->users);
    hash_init(&tracker->by_pid, tracked_process_hash);
    list_init(&tracker->exits);
}

void tracker_close(struct tracker *tracker)
{
    hash_for_each (struct tracked_process, tracked, &tracker->by_pid, node)
        tracked_process_free(tracked);
    hash_clear(&tracker->by_pid);
    lookups_close(&tracker->lookups);
}
