/*
 * The rows go through the daemon's own store, on a simulated clock, so they are saved, coarsened
 * and pruned as in service. To save time, days that will end up coarse get only two or three
 * samples for each one that is kept, and a commit covers many seconds.
 */
#include "tests/bench/history_rows.h"

#include "daemon/history/store.h"
#include "tests/bench/report.h"

#include <sqlite3.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    PROCESSES = HISTORY_NAMES,
};

struct writer {
    struct store *store;
    int64_t first, last; /* seconds */
    uint64_t peaks[PROCESSES];
    uint64_t largest_size;
    int64_t short_runs;
};

static struct timestamp timestamp_at(int64_t second)
{
    return (struct timestamp){second * NS_PER_S, second * NS_PER_S, second * NS_PER_S};
}

/*
 * Each process runs for a day at a time, and they start at different hours. Those go by the end of
 * the history, so that the last process is in mid-run at the times asked about, at any time of day.
 */
static int64_t run_number(const struct writer *writer, int process, int64_t second)
{
    return (second - writer->last % DAY + DAY / 2 + (int64_t)process * DAY / PROCESSES) / DAY;
}

static int64_t run_key(const struct writer *writer, int process, int64_t second)
{
    return (run_number(writer, process, second) * PROCESSES + process) * INT64_C(1000000000039);
}

static void writer_put_run(struct writer *writer, int process, int64_t second, bool ended)
{
    char name[sizeof("worker-") + 12];

    snprintf(name, sizeof(name), "worker-%d", process);
    const struct history_run run = {
        .key = run_key(writer, process, second),
        .pid = (uint32_t)(1000 + run_number(writer, process, second) % 100 * PROCESSES + process),
        .uid = getuid(),
        .name = name,
        .unit = "workers.service",
        .application = "Worker",
        .engine = "Engine",
        .source = "driver",
        .container = "",
        .pod = "",
        .job = "",
        .started = second * NS_PER_S,
        .ended = ended ? (second + 1) * NS_PER_S - 1 : 0,
        .peak = writer->peaks[process],
    };
    store_put(writer->store, STORE_RUN, &run);
}

/* Every figure changes each time; each process has a spike, and every fifth shares memory. */
static uint64_t writer_put_process(struct writer *writer, int process, int64_t second)
{
    const uint64_t rss = 256 * MIB + (uint64_t)(random() % 200000) * 4096;
    const uint64_t peak = rss + (uint64_t)(1 + random() % 4096) * 4096;
    const uint64_t shared = process % 5 == 0 ? 32 * MIB : 0;

    writer->peaks[process] = max_u64(writer->peaks[process], peak);
    const struct history_run_point sample = {
        .second = second,
        .run = run_key(writer, process, second),
        .figures.of[FIGURE_RSS] = (int64_t)rss,
        .peak = peak,
        .figures.of[FIGURE_PSS] = (int64_t)(rss - shared / 2),
        .figures.of[FIGURE_SHARED] = (int64_t)shared,
        .figures.of[FIGURE_INTERNAL] = (int64_t)(rss / 256),
        .figures.of[FIGURE_OTHER] = 3 * MIB,
        .figures.of[FIGURE_DEVICE_LOCAL] = (int64_t)(rss - rss / 16),
        .figures.of[FIGURE_HOST] = (int64_t)(rss / 16),
        .total_peak = peak,
        .peak_so_far = writer->peaks[process],
        .has_device = true,
    };
    store_put(writer->store, STORE_RUN_POINT, &sample);
    return (uint64_t)sample.figures.of[FIGURE_PSS];
}

static void writer_put_totals(struct writer *writer, int64_t second, uint64_t used)
{
    const struct history_point samples[] = {
        {second, 0, HISTORY_ALL, HISTORY_ALL, used, used + MIB},
        {second, 0, 0, HISTORY_ALL, used, used + MIB},
        {second, 0, 0, 0, used, used + MIB},
    };

    for (size_t i = 0; i < ARRAY_SIZE(samples); i++)
        store_put(writer->store, STORE_POINT, &samples[i]);
}

/* Seconds between the samples given, at that age. */
static int64_t writer_interval(const struct writer *writer, int64_t age, bool of_processes)
{
    const int64_t thinning = quick && of_processes ? 20 : 1;

    if (age <= DAY)
        return thinning;
    return thinning * (age <= 7 * DAY ? MINUTE / 2 : 4 * MINUTE);
}

static void writer_commit(struct writer *writer, int64_t second)
{
    store_advance(writer->store, timestamp_at(second));
    store_commit(writer->store);
    writer->largest_size = max_u64(writer->largest_size, store_status(writer->store).bytes);
    while (store_maintain(writer->store))
        continue;
}

static void writer_record(struct writer *writer)
{
    const struct history_gpu gpu = {
        .info = {
            .name = "GPU", .driver = "driver", .heap_count = 1, .heaps = {{65536 * MIB, true}}}};
    uint64_t used = 0;

    store_put(writer->store, STORE_GPU, &gpu);
    for (int64_t second = writer->first; second < writer->last; second++) {
        const int64_t age = writer->last - second;
        const bool processes_change = second % writer_interval(writer, age, true) == 0;

        used = processes_change ? 0 : used;
        for (int process = 0; process < PROCESSES; process++) {
            if (second == writer->first ||
                run_key(writer, process, second) != run_key(writer, process, second - 1))
                writer_put_run(writer, process, second, false);
            if (processes_change)
                used += writer_put_process(writer, process, second);
            if (run_key(writer, process, second) != run_key(writer, process, second + 1)) {
                writer_put_run(writer, process, second, true);
                writer->peaks[process] = 0;
            }
        }
        if (second % writer_interval(writer, age, false) == 0)
            writer_put_totals(writer, second, used + (uint64_t)(random() % 4096) * 4096);
        if (second % (age <= DAY ? 5 * MINUTE : 2 * HOUR) == 0)
            writer_commit(writer, second + 1);
    }
    writer_commit(writer, writer->last);
}

/* One after the other, evenly over the time. Each allocates in one second and ends in the next. */
static void writer_record_short_runs(struct writer *writer)
{
    store_put(writer->store, STORE_GPU, &(struct history_gpu){.info.name = "GPU"});
    for (int64_t i = 0; i < writer->short_runs; i++) {
        const int64_t second = writer->first + 1 + i * (29 * DAY / writer->short_runs);
        char name[sizeof("worker-") + 12];

        snprintf(name, sizeof(name), "worker-%d", (int)(i % PROCESSES));
        const struct history_run run = {
            .key = (i + 1) * INT64_C(1000000000039) % (INT64_C(1) << 50),
            .pid = (uint32_t)i + 1,
            .uid = getuid(),
            .name = name,
            .unit = "",
            .application = "",
            .engine = "",
            .source = "driver",
            .container = "",
            .pod = "",
            .job = "",
            .started = second * NS_PER_S,
            .ended = (second + 1) * NS_PER_S + 1,
            .peak = MIB,
        };
        struct history_run_point point = {.second = second,
                                          .run = run.key,
                                          .figures = {.of = {MIB, MIB}},
                                          .peak = MIB,
                                          .total_peak = MIB};

        store_put(writer->store, STORE_RUN, &run);
        store_put(writer->store, STORE_RUN_POINT, &point);
        point.second++;
        point.figures = (struct figures){0};
        store_put(writer->store, STORE_RUN_POINT, &point);
        if (i % 5000 == 0)
            writer_commit(writer, second + 2);
    }
    writer_commit(writer, writer->last);
}

uint64_t history_write(const char *path, int64_t short_runs)
{
    const struct history_options options = {
        .path = path, .keep = NS_PER_S * 30 * DAY, .max_size = HISTORY_SIZE_CAP};
    struct writer writer = {.last = time(NULL), .short_runs = short_runs};

    writer.first = writer.last - 30 * DAY;
    assert_int_equal(store_new(&writer.store, &options, "benchmark", timestamp_at(writer.first)),
                     0);
    if (short_runs)
        writer_record_short_runs(&writer);
    else
        writer_record(&writer);
    assert_string_equal(store_status(writer.store).fault->text, "");
    store_free(writer.store);
    return writer.largest_size;
}

static int keep_text(void *context, int count, char **values, char **names)
{
    *(const char **)context = harness_format("%s", values[0]);
    return 0;
}

/* Returns the first column of the last row. */
static const char *run_sql(sqlite3 *db, const char *sql)
{
    const char *text = NULL;

    if (sqlite3_exec(db, sql, keep_text, &text, NULL) != SQLITE_OK)
        harness_fail("%s: %s", sql, sqlite3_errmsg(db));
    return text;
}

void history_copy(const char *from, const char *to)
{
    static const char *const tables[] = {"spans", "horizon", "gpus",    "heaps",
                                         "runs",  "series",  "samples", "chores"};
    sqlite3 *db;

    assert_int_equal(sqlite3_open(to, &db), SQLITE_OK);
    run_sql(db, harness_format("ATTACH '%s' AS source", from));
    for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
        const char *columns = run_sql(
            db, harness_format("SELECT group_concat(name) FROM pragma_table_info('%s', 'main')",
                               tables[i]));
        run_sql(db,
                harness_format("DELETE FROM main.%s; INSERT INTO main.%s SELECT %s FROM source.%s",
                               tables[i], tables[i], columns, tables[i]));
    }
    sqlite3_close(db);
}
