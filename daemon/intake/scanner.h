/* The source of changes that vkmem-scanner is: one connection for all processes. */
#pragma once

#include "daemon/intake/scan.h"

struct scanner {
    struct handler handler;
    struct observer observer;
    struct tracker *tracker;
    uint32_t account;   /* the uid of the user vkmem-scanner; 0: none is known */
    bool seeks_account; /* it is being looked up */

    uint64_t left_at;                 /* when the last scanner went; 0: none has */
    struct connection *connection;    /* NULL: there is no scanner, and the rest means nothing */
    struct change_list *gone_changes; /* set aside: queueing it must not fail */
    struct scan scan;
    bool bpf, all_users, takes_fresh;
    Wire__ScanStatus *status; /* the last that it sent, cleaned; or NULL */
    struct arena status_arena;
    uint64_t began_at; /* when its latest sample began */
    char bpf_fault[TEXT_SIZE], nvml_fault[TEXT_SIZE];
    uint64_t sampled_at;  /* when its latest sample ended; 0: it has sent none */
    uint64_t applied_at;  /* the same, of the latest one that is in the ledger */
    uint64_t latest_time; /* of the changes submitted for it */

    /* Side table: the programs whose figures it was asked to send again, until they come. */
    struct map restating;
    uint64_t hurried_at, sped_up_at;
    bool is_urgent; /* the sample that the timer will order is for a failure */
    uv_timer_t hurry_timer;
};

void scanner_open(struct scanner *scanner, uv_loop_t *loop, struct tracker *tracker);

/* Lets go of the connection, and leaves what it told in the ledger. */
void scanner_close(struct scanner *scanner);

/* Whether there is a scanner that has sent a sample, and reads that user's processes. */
bool scanner_covers(const struct scanner *scanner, uint32_t uid);

/* Somebody looks at the figures, so they are to be sampled every second for a while. */
void scanner_sample_faster(struct scanner *scanner);

/* Orders a sample that begins after now. False if there is no scanner that would send one. */
bool scanner_sample_afresh(struct scanner *scanner);

/* Whether a sample that began after `time` has come, and is due in the ledger by `now`. */
bool scanner_has_sampled_since(const struct scanner *scanner, uint64_t time, uint64_t now);
