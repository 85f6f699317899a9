/* Makes programs, whatever source tells of them, and ends each when its process does. */
#pragma once

#include "daemon/intake/intake.h"
#include "daemon/server/server.h"

/* A program whose exit is not yet queued, and for which changes may still be submitted. */
struct life {
    struct hash_node node; /* by pid */
    struct lives *lives;
    struct program *program;
    bool has_layer;       /* which then gives the program its name */
    uint64_t latest_time; /* of the changes submitted for it */
    int pidfd;            /* -1: its process cannot be watched, so its source must end it */
    uv_poll_t exit_poll;
    struct list exit_link;
    struct change_run *exit_run; /* set aside: queueing it must not fail */
};

struct lives {
    struct intake *intake;
    const struct server *server;
    struct hash by_pid;
    struct list exits;    /* whose process has ended in this turn of the loop */
    int64_t clock_offset; /* what the daemon's own time namespace adds to the clock */
    uint64_t turn_began;  /* of the last turn that left nothing unread */
    uint64_t first_news;  /* the oldest change that was made since then */
};

void lives_open(struct lives *lives, struct intake *intake, const struct server *server);

/* Stops watching the processes, and leaves their programs to intake_close(). */
void lives_close(struct lives *lives);

/* Ends the lives whose process has ended. For the end of each turn of the loop. */
void lives_end_turn(struct lives *lives);

/* When a process is taken to have died, if that has been noticed in this turn. */
uint64_t lives_time_of_death(const struct lives *lives);

/* A time of the machine's clock as the daemon's, and no later than `latest`. */
uint64_t lives_own_time(const struct lives *lives, uint64_t time, uint64_t latest);

/*
 * With a program that is in the ledger, but has no name, token or start. NULL without memory; and
 * with `must_live`, if its process has ended or cannot be watched.
 */
struct life *life_begin(struct lives *lives, struct user *user, uint32_t pid, const char *command,
                        bool must_live);

/* Queues changes of its program, which it takes over. */
void life_submit(struct life *life, struct change_run *run);

/* Queues its program's exit, no earlier than `time`, and frees it. */
void life_end(struct life *life, uint64_t time);

/* Declares `item` for each life of that pid. The body may end that life, but no other. */
#define lives_for_pid(item, lives, wanted)                                                         \
    hash_for_each_match (struct life, item, &(lives)->by_pid, hash_mix(0, wanted), node)           \
        if ((item)->program->process.pid == (wanted))
