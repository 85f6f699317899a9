/*
 * History on disk. The event loop hands rows and questions to a thread that owns the database, so
 * no call here waits for the disk, apart from history_open() and history_close(). All of them are
 * for the event loop's thread, and all callbacks come on it. Rows are copied, strings included.
 */
#pragma once

#include "daemon/history/store.h"

#include <uv.h>

struct history;

/* `frame` is a whole framed Reply, for the callee to free(); NULL if memory ran out. */
typedef void history_answer(void *context, uint8_t *frame, size_t size);

/*
 * Fails, having logged why, only for what waiting cannot mend, such as another program's database
 * or a newer version's. A full disk or a lock is a fault in the status instead.
 */
int history_open(struct history **out, uv_loop_t *loop, const struct history_options *options);

/* Writes all that is left, and answers what was asked. The loop must run once more afterwards. */
void history_close(struct history *history);

/*
 * The history clock at a reading of CLOCK_MONOTONIC from the recent past. Cheap. If the machine has
 * been suspended since the last call, that is recorded as a gap which has just ended.
 */
int64_t history_time(struct history *history, uint64_t monotonic);

void history_put_scanner(struct history *history, const struct history_scanner *scanner);
void history_put_gpu(struct history *history, const struct history_gpu *gpu);
void history_put_run(struct history *history, const struct history_run *run);
void history_put_point(struct history *history, const struct history_point *point);
void history_put_run_point(struct history *history, const struct history_run_point *point);
void history_put_failure(struct history *history, const struct history_failure *failure);

/*
 * Has the rows so far written, and notes that the daemon was recording until now. To be called
 * each second while there are rows, and as a heartbeat once a minute while there are none.
 */
void history_commit(struct history *history);

/*
 * Answers a request of history.proto, or for a snapshot with `at`, from every row put so far,
 * committed or not. `answer` is called once, later; not at all if this returns an error.
 */
int history_ask(struct history *history, const Wire__Request *request,
                const struct history_viewer *viewer, history_answer *answer, void *context);

struct history_status history_status(const struct history *history);
