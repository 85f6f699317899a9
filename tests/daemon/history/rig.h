/*
 * A store in the test's folder, on a clock that the test moves. Times are seconds after RIG_EPOCH
 * on the wall clock as it first stood. Replies last until the test ends.
 */
#pragma once

#include "daemon/history/store.h"
#include "tests/daemon/history/outsider.h"

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    RIG_EPOCH = 20000 * DAY,
    RIG_UID = 1000, /* of runs with an even pid; the others belong to the next user */
};

extern struct rig {
    struct store *store;
    struct history_options options;
    struct history_viewer viewer;
    const char *boot_id;
    struct timestamp now;
    unsigned gpus_listed;
    struct history_gpu gpus[4]; /* the first of them */
} rig;

#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)
int rig_setup(void **state);
int rig_teardown(void **state);

/* As a daemon does, these start the history clock at the wall clock. */
int rig_try_open(void);
void rig_open(void);
void rig_close(void);

void rig_wait(double seconds);

/* Commits, and does all the maintenance that is due. */
void rig_commit(void);

const char *rig_fault(void);

/* Wall-clock nanoseconds. */
int64_t rig_time(double seconds);

/* These give rows for the present moment. A run's key is its pid. */
void rig_put_gpu(uint32_t id, const char *name);
void rig_put_total(uint64_t used, uint64_t peak); /* for the system, GPU 0 and its heap 0 */
void rig_put_run(uint32_t pid, const char *name, bool ended);
void rig_put_rss(uint32_t pid, uint64_t rss, uint64_t peak);
void rig_put_failure(uint32_t pid, uint64_t size); /* held by pids 10 and 11 */
struct history_run_point rig_run_point(uint32_t pid, uint64_t rss, uint64_t peak);
struct history_failure rig_failure(uint32_t pid, uint64_t size);

const Wire__Reply *rig_ask(const Wire__Request *request);
const Wire__Reply *rig_unpack(uint8_t *frame, size_t size); /* and frees the frame */
const Wire__Reply *rig_ask_at(double seconds);

/* These must succeed. Their arguments are fields of the request, as in `.pid = 10`. */
#define RIG_REQUEST(type, name, ...)                                                               \
    &(type)                                                                                        \
    {                                                                                              \
        .base = PROTOBUF_C_MESSAGE_INIT(&wire__##name##_request__descriptor), __VA_ARGS__          \
    }
#define rig_history(...) rig_ask_history(RIG_REQUEST(Wire__HistoryRequest, history, __VA_ARGS__))
#define rig_failures(...)                                                                          \
    rig_ask_failures(RIG_REQUEST(Wire__FailuresRequest, failures, __VA_ARGS__))
#define rig_series(...) rig_ask_series(RIG_REQUEST(Wire__SeriesRequest, series, __VA_ARGS__))
const Wire__History *rig_ask_history(Wire__HistoryRequest *request);
const Wire__Failures *rig_ask_failures(Wire__FailuresRequest *request);
const Wire__SeriesPage *rig_ask_series(Wire__SeriesRequest *request);
const Wire__Snapshot *rig_snapshot(double seconds);

/* A message's samples as "TIME:USED/PEAK ...", and its gaps as "SINCE-UNTIL ...". */
#define assert_samples(message, text)                                                              \
    assert_string_equal(rig_samples((message)->samples, (message)->n_samples), text)
const char *rig_samples(Wire__Sample *const *samples, size_t count);
const char *rig_gaps(const Wire__History *history);

/* outsider_sql() and outsider_begin() on the store's file. */
const char *rig_sql(const char *sql);
sqlite3 *rig_begin(const char *sql);

/* Overwrites the root page of a table. */
void rig_damage(const char *table);

uint64_t rig_file_size(const char *suffix);
