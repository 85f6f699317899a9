/*
 * History on disk. The event loop hands rows and questions to a thread that owns the database, so
 * no call here waits for the disk, apart from history_open() and history_close(). All of them are
 * for the event loop's thread, and all callbacks come on it.
 *
 * Times in rows are on the history clock, which never steps: nanoseconds as history_time() gives
 * them, or whole seconds of that. Rows are copied, strings included.
 */
#pragma once

#include "query.pb-c.h"

#include <stdbool.h>
#include <uv.h>

enum {
    HISTORY_UUID_SIZE = 16,
    HISTORY_HEAPS_MAX = 16,
    HISTORY_HOLDERS_MAX = 8,
    HISTORY_ALL = -1, /* for a sample's gpu or heap */
};

struct history;

struct history_gpu {
    uint32_t id;
    uint8_t uuid[HISTORY_UUID_SIZE];
    const char *name;
    const char *driver;
    uint32_t heap_count;
    struct {
        uint64_t size;
        bool device_local;
    } heaps[HISTORY_HEAPS_MAX];
};

/* Replaces the run with the same key, but keeps its first `started`. */
struct history_run {
    int64_t key; /* positive; the same for one process image, whichever daemon sees it */
    uint32_t pid, uid;
    const char *name, *unit, *application, *engine, *source; /* "" if unknown */
    int64_t started;
    int64_t ended; /* 0 while it lives */
    uint64_t peak, leaked, allocations, failures, folded;
    bool incomplete;
};

/*
 * One second of the system, a GPU or a heap; only seconds with a change are given. A second may
 * be given again: the later values stand, with the higher of the peaks.
 */
struct history_sample {
    int64_t second;
    int32_t gpu, heap;
    uint64_t used, peak;
};

/* Likewise, one second of a run on one GPU. */
struct history_run_sample {
    int64_t second;
    int64_t run; /* its key; the run has been given before */
    uint32_t gpu;
    uint64_t rss, peak, pss, shared;
    int64_t internal; /* -1: unknown */
    /* Of the whole process, on all its GPUs: */
    uint64_t total_peak;  /* the highest rss in this second */
    uint64_t peak_so_far; /* and since it began */
    uint64_t failures_so_far;
    bool has_device; /* false: `top` did not show the process at the end of this second */
};

/* A row with the same run and time as an earlier one only updates `last_time` and `count`. */
struct history_failure {
    int64_t run;
    int64_t time, last_time;
    uint64_t count;
    uint32_t gpu;
    int32_t heap; /* -1: unknown */
    uint64_t size, gpu_used;
    uint32_t holder_count;
    struct {
        uint32_t pid, uid;
        const char *name;
        uint64_t pss;
    } holders[HISTORY_HOLDERS_MAX];
};

struct history_options {
    const char *path;  /* or ":memory:" */
    uint64_t keep;     /* nanoseconds */
    uint64_t max_size; /* bytes; a value too small to work with is refused */
    /* Called during history_open() for each stored GPU, so that it keeps its id. */
    void (*on_gpu)(void *context, const struct history_gpu *gpu);
    /* Rows were lost with a corrupt file or a long fault: give every live row again. */
    void (*on_restart)(void *context);
    void *context;
};

struct history_status {
    const char *fault; /* why rows are not reaching the disk, or ""; valid until the loop runs */
    uint64_t bytes;
};

/* Who asks. Without `sees_all`, other users' runs are left out. */
struct history_viewer {
    uint32_t uid;
    bool sees_all;
};

/* `frame` is a whole framed Reply, for the callee to free(); NULL if memory ran out. */
typedef void history_answer(void *context, uint8_t *frame, size_t size);

/*
 * Fails, having logged why, only for what waiting cannot mend, such as another program's database
 * or a newer version's. A full disk or a lock is a fault in the status instead.
 */
int history_open(struct history **out, uv_loop_t *loop, const struct history_options *options);

/* Writes all that is left, and answers what was asked. The loop must run once more afterwards. */
void history_close(struct history *history);

/* The history clock at a reading of CLOCK_MONOTONIC from the recent past. Cheap. */
int64_t history_time(struct history *history, uint64_t monotonic);

void history_put_gpu(struct history *history, const struct history_gpu *gpu);
void history_put_run(struct history *history, const struct history_run *run);
void history_put_sample(struct history *history, const struct history_sample *sample);
void history_put_run_sample(struct history *history, const struct history_run_sample *sample);
void history_put_failure(struct history *history, const struct history_failure *failure);

/*
 * Has the rows so far written, and notes that the daemon was recording until now. To be called
 * each second while there are rows, and as a heartbeat once a minute while there are none.
 */
void history_commit(struct history *history);

/*
 * Answers a request for history, failures, series, or a snapshot with `at`, from every row put so
 * far, committed or not. `answer` is called once, later; not at all if this returns an error.
 */
int history_ask(struct history *history, const Wire__Request *request,
                const struct history_viewer *viewer, history_answer *answer, void *context);

struct history_status history_status(const struct history *history);
