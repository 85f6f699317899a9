#include "daemon/intake/lives.h"

#include "daemon/intake/decode.h"
#include "daemon/ledger/ledger.h"

#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static uint64_t life_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct life, node)->program->process.pid);
}

static void life_on_pidfd(uv_poll_t *poll, int status, int events)
{
    struct life *life = container_of(poll, struct life, exit_poll);
    (void)status;
    (void)events;
    uv_poll_stop(poll);
    list_append(&life->lives->exits, &life->exit_link);
}

/* A connection does not tell: a child may hold it open, and a layer may close it early. */
static void life_watch(struct life *life)
{
    if (life->pidfd < 0)
        return;
    if (uv_poll_init(life->lives->server->connections.loop, &life->exit_poll, life->pidfd) < 0) {
        close(life->pidfd);
        life->pidfd = -1;
        return;
    }
    life->program->user->descriptors++;
    uv_poll_start(&life->exit_poll, UV_READABLE, life_on_pidfd);
}

struct life *life_begin(struct lives *lives, struct user *user, uint32_t pid, const char *command,
                        bool must_live)
{
    const int pidfd = (int)syscall(SYS_pidfd_open, pid, 0);
    if (pidfd < 0 && must_live)
        return NULL;

    struct life *life = malloc(sizeof(*life));
    struct program *program = calloc(1, sizeof(*program));
    struct change_run *exit_run = change_run_new(program, 1);

    if (!life || !program || !exit_run) {
        free(life);
        free(program);
        change_run_free(exit_run);
        if (pidfd >= 0)
            close(pidfd);
        return NULL;
    }
    program->user = user;
    ledger_add_process(lives->intake->ledger, &program->process, pid, user->uid, &user->quota);
    identity_read(&program->identity, pid, command);

    *life = (struct life){.lives = lives, .program = program, .pidfd = pidfd, .exit_run = exit_run};
    list_init(&life->exit_link);
    hash_insert(&lives->by_pid, &life->node, life_hash(&life->node));
    life_watch(life);
    return life;
}

static void life_on_poll_closed(uv_handle_t *handle)
{
    free(container_of(handle, struct life, exit_poll));
}

static void life_free(struct life *life)
{
    hash_remove(&life->lives->by_pid, &life->node, life_hash(&life->node));
    list_remove(&life->exit_link);
    change_run_free(life->exit_run);
    if (life->pidfd < 0) {
        free(life);
        return;
    }
    life->program->user->descriptors--;
    uv_close((uv_handle_t *)&life->exit_poll, life_on_poll_closed);
    close(life->pidfd);
}

void life_submit(struct life *life, struct change_run *run)
{
    struct lives *lives = life->lives;
    uint32_t i = 0;

    while (i < run->count && run->changes[i].time < lives->turn_began)
        i++;
    if (i < run->count && run->changes[i].kind < CHANGE_DISCONNECT)
        lives->first_news = min_u64(lives->first_news, run->changes[i].time);
    life->latest_time = max_u64(life->latest_time, run->changes[run->count - 1].time);
    intake_submit(lives->intake, run);
}

void life_end(struct life *life, uint64_t time)
{
    struct change_run *run = life->exit_run;

    intake_notify(life->lives->intake, on_death, life->program);
    run->weight += sizeof(*life->program);
    run->changes[run->count++] =
        (struct change){.time = max_u64(life->latest_time, time), .kind = CHANGE_EXIT};
    life->exit_run = NULL;
    intake_submit(life->lives->intake, run);
    life_free(life);
}

/*
 * The kernel does not say when a process died, only that it has since the last look. It is taken
 * to have died before anything else that is news, so that it never overlaps with its successor.
 */
uint64_t lives_time_of_death(const struct lives *lives)
{
    const uint64_t time =
        server_is_behind(lives->server) ? lives->turn_began : clock_ns(CLOCK_MONOTONIC);
    return min_u64(lives->first_news - 1, time);
}

uint64_t lives_own_time(const struct lives *lives, uint64_t time, uint64_t latest)
{
    const struct time_window window = {.now = latest, .offset = -lives->clock_offset};
    return time_window_clamp(&window, time);
}

void lives_end_turn(struct lives *lives)
{
    while (!list_is_empty(&lives->exits))
        life_end(container_of(list_shift(&lives->exits), struct life, exit_link),
                 lives_time_of_death(lives));
    if (!server_is_behind(lives->server)) {
        lives->turn_began = lives->server->turn_began;
        lives->first_news = UINT64_MAX;
    }
}

void lives_open(struct lives *lives, struct intake *intake, const struct server *server)
{
    *lives = (struct lives){.intake = intake,
                            .server = server,
                            .turn_began = server->turn_began,
                            .first_news = UINT64_MAX};
    lives->clock_offset = peer_read_clock_offset((uint32_t)getpid());
    hash_init(&lives->by_pid, life_hash);
    list_init(&lives->exits);
}

void lives_close(struct lives *lives)
{
    for (size_t bucket = 0; bucket <= lives->by_pid.mask; bucket++)
        hash_for_each_match (struct life, life, &lives->by_pid, bucket, node)
            life_free(life);
    hash_clear(&lives->by_pid);
}
