/*
 * Rows that are not on disk yet. They wait in temporary tables, in memory, which can be written
 * whatever ails the file. Views named all_runs, all_failures and so on show them together with
 * the stored rows, as these will be after the next save.
 */
#pragma once

#include "daemon/history/db/db.h"
#include "daemon/history/db/rows.h"

struct pending_span {
    int64_t since, until;
    int64_t began;       /* `since`, or earlier if only a clock's step or a suspend ended a span */
    int64_t wall_offset; /* the wall clock less the history clock */
    int64_t boot_time;   /* the history clock when the machine booted */
    const char *boot_id;
};

/* Creates the tables, empty or, if `from` is not NULL, with the rows of another connection. */
void pending_create(struct db *db, struct db *from);

void pending_put_span(struct db *db, const struct pending_span *span);
void pending_put_scanner(struct db *db, const struct history_scanner *scanner);
void pending_put_gpu(struct db *db, const struct history_gpu *gpu);
void pending_put_run(struct db *db, const struct history_run *run);
void pending_put_point(struct db *db, const struct history_point *point);
void pending_put_run_point(struct db *db, const struct history_run_point *point);
void pending_put_failure(struct db *db, const struct history_failure *failure);

/* Ends the stored runs that are open, and not pending, where the stored recording ends. */
void pending_end_stored_runs(struct db *db);

/* Ends every open run at `time`. */
void pending_end_runs(struct db *db, int64_t time);

/* Drops the spans that had begun by `time`. */
void pending_forget_spans(struct db *db, int64_t time);

/* Moves every row in time. */
void pending_shift(struct db *db, int64_t seconds);

/*
 * Moves the rows to the stored tables, in one transaction. After an error they are still here.
 * With `renumber`, the GPUs' ids were chosen without knowledge of the stored ones.
 */
void pending_save(struct db *db, bool renumber);

/* Drops all but the GPUs. */
void pending_discard(struct db *db);

/* The bytes of memory that the tables take. */
int64_t pending_size(struct db *db);
