#include "daemon/intake/program.h"

#include "common/text.h"
#include "daemon/intake/decode.h"
#include "daemon/query/past_ranges.h"
#include "daemon/query/watch.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

const char *program_source(const struct program *program)
{
    static const char *const names[2][2] = {{"", "api"}, {"driver", "mixed"}};
    return names[program->process.used_driver_source][program->process.used_api_source];
}

struct program *program_find(const struct daemon *daemon, uint32_t pid)
{
    list_for_each (struct process, process, &daemon->ledger.processes, link)
        if (process->pid == pid && !list_is_empty(&process->devices))
            return program_of(process);
    return NULL;
}

static void program_unreference(struct program *program)
{
    if (--program->references == 0)
        free(program);
}

static void program_on_poll_closed(uv_handle_t *handle)
{
    program_unreference(container_of(handle, struct program, exit_poll));
}

static void program_on_pidfd(uv_poll_t *poll, int status, int events)
{
    struct program *program = container_of(poll, struct program, exit_poll);

    (void)status;
    (void)events;
    uv_poll_stop(poll);
    list_append(&program->daemon->server.exits, &program->exit_link);
}

/* The connection alone does not tell: a child may hold it open, and a layer may close it early. */
static void program_watch_exit(struct program *program)
{
    program->pidfd = (int)syscall(SYS_pidfd_open, program->process.pid, 0);
    if (program->pidfd < 0)
        return;
    if (uv_poll_init(program->daemon->loop, &program->exit_poll, program->pidfd) < 0) {
        close(program->pidfd);
        program->pidfd = -1;
        return;
    }
    program->references++;
    program->user->descriptors++;
    uv_poll_start(&program->exit_poll, UV_READABLE, program_on_pidfd);
}

static void program_unwatch_exit(struct program *program)
{
    list_remove(&program->exit_link);
    if (program->pidfd < 0)
        return;
    uv_close((uv_handle_t *)&program->exit_poll, program_on_poll_closed);
    close(program->pidfd);
    program->pidfd = -1;
    program->user->descriptors--;
}

/* Queues a change that must not be lost, so its memory was set aside beforehand. */
static void program_submit_reserved(struct program *program, struct change_run **reserved,
                                    enum change_kind kind, uint64_t time)
{
    struct change_run *run = *reserved;

    *reserved = NULL;
    program->ordered_time = program->latest_time = max_u64(program->latest_time, time);
    run->changes[run->count++] =
        (struct change){.time = program->latest_time, .kind = (uint8_t)kind};
    daemon_submit(program->daemon, run);
}

static void program_queue_exit(struct program *program, uint64_t time)
{
    program_unwatch_exit(program);
    list_remove(&program->user_link);
    program->exit_run->weight += sizeof(*program);
    program_submit_reserved(program, &program->exit_run, CHANGE_EXIT, time);
}

static struct program *program_new(struct connection *connection, const Wire__Program *told)
{
    struct daemon *daemon = connection->daemon;
    struct program *program = calloc(1, sizeof(*program));
    if (!program)
        return NULL;
    program->exit_run = change_run_new(program, 1);
    if (!program->exit_run) {
        free(program);
        return NULL;
    }

    program->daemon = daemon;
    program->user = connection->user;
    program->token = told->token;
    program->started = min_u64(told->started, clock_ns(CLOCK_MONOTONIC));
    program->references = 1;
    list_init(&program->exit_link);
    list_append(&program->user->programs, &program->user_link);
    ledger_add_process(&daemon->ledger, &program->process, connection->peer.pid,
                       connection->peer.uid, &program->user->quota);
    peer_read_unit(connection->peer.pid, program->unit, sizeof(program->unit));
    program_watch_exit(program);
    watches_enrol(program, told);
    return program;
}

/* Finds the program that this is a new connection of, and ends those that an exec replaced. */
static struct program *program_recognise(const struct connection *connection, uint64_t token)
{
    struct program *known = NULL;

    list_for_each (struct program, program, &connection->user->programs, user_link) {
        if (program->process.pid != connection->peer.pid)
            continue;
        if (program->token == token)
            known = program;
        else if (!program->connection)
            program_queue_exit(program, program->latest_time);
    }
    return known;
}

/* Ends the present connection, after reading what is left in it, but not the program. */
static void program_drop_connection(struct program *program, uint64_t time)
{
    struct connection *connection = program->connection;

    connection_drain(connection);
    connection_end(connection);
    connection->program = NULL;
    program->connection = NULL;
    program_submit_reserved(program, &program->disconnect_run, CHANGE_DISCONNECT, time);
}

int program_attach(struct connection *connection, const Wire__Program *told)
{
    struct program *program = program_recognise(connection, told->token);

    if (program && program->connection) {
        if (program->connection->serial > connection->serial)
            return -ESTALE;
        program_drop_connection(program, 0);
    }

    struct change_run *disconnect_run = change_run_new(NULL, 1);
    if (disconnect_run && !program)
        program = program_new(connection, told);
    if (!disconnect_run || !program) {
        change_run_free(disconnect_run);
        return -ENOMEM;
    }
    disconnect_run->program = program;
    program->disconnect_run = disconnect_run;
    program->connection = connection;
    connection->program = program;

    text_clean(program->name, TEXT_SIZE, told->name);
    if (told->application[0])
        text_clean(program->application, TEXT_SIZE, told->application);
    if (told->engine[0])
        text_clean(program->engine, TEXT_SIZE, told->engine);
    return 0;
}

const char *program_take_batch(struct program *program, const Wire__Batch *batch)
{
    struct daemon *daemon = program->daemon;
    const struct time_window before = {program->ordered_time, clock_ns(CLOCK_MONOTONIC)};
    struct time_window window = before;
    struct change_run *run;

    const char *fault = decode_batch(&run, program, batch, &window);
    if (fault)
        return fault;
    server_note_changes(&daemon->server, run);
    daemon_submit(daemon, run);
    program->ordered_time = window.earliest;
    program->latest_time = max_u64(program->latest_time, window.earliest);

    for (size_t i = 0; i < batch->n_failures; i++) {
        fault = decode_failure(&run, program, batch->failures[i], before);
        if (fault)
            return fault;
        program->latest_time = max_u64(program->latest_time, run->changes[0].time);
        daemon_submit(daemon, run);
    }
    return NULL;
}

void program_detach(struct program *program, uint64_t time)
{
    program_drop_connection(program, time);
    if (program->pidfd < 0)
        program_queue_exit(program, time);
}

void program_on_exit(struct program *program, uint64_t time)
{
    if (program->connection)
        program_drop_connection(program, time);
    program_queue_exit(program, time);
}

void program_free(struct program *program, uint64_t time)
{
    program->disconnecting = true;
    ledger_remove_process(&program->daemon->ledger, &program->process, time);
    program_unwatch_exit(program);
    list_remove(&program->user_link);
    range_ring_free(program->unbinds);
    change_run_free(program->disconnect_run);
    change_run_free(program->exit_run);
    program_unreference(program);
}
