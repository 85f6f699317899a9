/* Makes programs, whatever source tells of them, and ends each when its process does. */
#pragma once

#include "daemon/intake/intake.h"
#include "daemon/intake/lookup.h"
#include "daemon/server/server.h"

/* A program whose exit is not yet queued, and for which changes may still be submitted. */
struct tracked_process {
    struct hash_node node; /* by pid */
    struct tracker *tracker;
    struct program *program;
    bool has_layer;       /* which then gives the program its name */
    uint64_t latest_time; /* of the changes submitted for it */
    int pidfd;            /* -1: its process cannot be watched, so its source must end it */
    uv_poll_t exit_poll;
    struct list exit_link;
    struct change_list *exit_changes; /* set aside: queueing it must not fail */
};

struct tracker {
    struct intake *intake;
    const struct server *server;
    struct lookups lookups;
    struct hash by_pid;
    struct list exits;    /* whose process has ended in this turn of the loop */
    int64_t clock_offset; /* what the daemon's own time namespace adds to the clock */
    uint64_t turn_began;  /* of the last turn that left nothing unread */
    uint64_t first_news;  /* the oldest change that was made since then */
};

void tracker_open(struct tracker *tracker, struct intake *intake, const struct server *server);

/* Stops watching the processes, and leaves their programs to intake_close(). */
void tracker_close(struct tracker *tracker);

/* Ends the programs whose process has ended. For the end of each turn of the loop. */
void tracker_end_turn(struct tracker *tracker);

/* When a process is taken to have died, if that has been noticed in this turn. */
uint64_t tracker_time_of_death(const struct tracker *tracker);

/* A time of the machine's clock as the daemon's, and no later than `latest`. */
uint64_t tracker_own_time(const struct tracker *tracker, uint64_t time, uint64_t latest);

/*
 * With a program that is in the ledger, but has no name, token or start. NULL without memory; and
 * with `must_live`, if its process has ended or cannot be watched. An empty `command` is looked up.
 */
struct tracked_process *tracked_process_begin(struct tracker *tracker, struct user *user,
                                              uint32_t pid, const char *command, bool must_live);

/* Queues changes of its program, which it takes over. */
void tracked_process_submit(struct tracked_process *tracked, struct change_list *list);

/* Queues its program's exit, no earlier than `time`, and frees it. */
void tracked_process_end(struct tracked_process *tracked, uint64_t time);

/* Declares `item` for each tracked process of that pid. The body may end that one, but no other. */
#define tracker_for_pid(item, tracker, wanted)                                                     \
    hash_for_each_match (struct tracked_process, item, &(tracker)->by_pid, hash_mix(0, wanted),    \
                         node)                                                                     \
        if ((item)->program->pid == (wanted))
