/*
 * History without its thread. A store takes rows and answers questions whatever state the file
 * is in, and keeps the spans of time in which it was recording.
 *
 * It blocks, is for one thread at a time, and reads no clock but to limit a question's time.
 */
#pragma once

#include "daemon/history/db/rows.h"
#include "daemon/history/db/timestamp.h"
#include "daemon/history/write/fault.h"
#include "query.pb-c.h"

enum {
    STORE_SIZE_MIN = 256 * 1024,
    STORE_PENDING_MAX = 16 * 1024 * 1024, /* bytes of rows that may wait for the disk */
};

struct store;

struct history_options {
    const char *path;  /* or ":memory:"; it must last as long as the store */
    uint64_t keep;     /* nanoseconds */
    uint64_t max_size; /* bytes; a value too small to work with is refused */
    /* Called during history_open() for each stored GPU, so that it keeps its id. */
    void (*on_gpu)(void *context, const struct history_gpu *gpu);
    /* Rows were lost with a corrupt file or a long fault: give every live row again. */
    void (*on_restart)(void *context);
    void *context;
};

struct history_status {
    const struct fault_words *fault; /* valid until the loop runs */
    uint64_t bytes;
};

enum store_row_kind {
    STORE_GPU,
    STORE_RUN,
    STORE_POINT,
    STORE_RUN_POINT,
    STORE_FAILURE,
    STORE_SCANNER,
    STORE_SUSPEND,
};

/*
 * Begins recording at `now`. Calls options->on_gpu, but never on_restart: see store_take_loss().
 * Fails as history_open() does.
 */
int store_new(struct store **out, const struct history_options *options, const char *boot_id,
              struct timestamp now);

/* Commits first, waiting a little for a lock. */
void store_free(struct store *store);

/* `row` is the struct history_gpu, history_run and so on that `kind` names. */
void store_put(struct store *store, enum store_row_kind kind, const void *row);

/* Notes that recording went on until `now`. To be called after each batch of rows. */
void store_advance(struct store *store, struct timestamp now);

/* Notes that rows were lost from the time `since` until `now`. */
void store_interrupt(struct store *store, int64_t since, struct timestamp now);

/* Writes the rows so far, or sets the fault. */
void store_commit(struct store *store);

/* Does a slice of coarsening or pruning, and returns whether there may be more. */
bool store_maintain(struct store *store);

/* A framed Reply for the caller to free(), or NULL if memory ran out. */
uint8_t *store_answer(struct store *store, const Wire__Request *request,
                      const struct history_viewer *viewer, size_t *size);

/* Whether rows have been lost since the last call, so that the live ones must be given again. */
bool store_take_loss(struct store *store);

/* The fault is valid until the next call on the store. */
struct history_status store_status(struct store *store);
