#include "tests/daemon/history/rig.h"

#include "daemon/history/db/schema.h"
#include "proto/arena.h"
#include "proto/frame.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

struct rig rig;
static struct arena replies;

static void rig_on_gpu(void *context, const struct history_gpu *gpu)
{
    if (rig.gpus_listed < ARRAY_SIZE(rig.gpus))
        rig.gpus[rig.gpus_listed] = *gpu;
    rig.gpus_listed++;
}

int rig_setup(void **state)
{
    const int result = harness_setup(state);

    rig = (struct rig){
        .options = {.path = harness_path("history.db"),
                    .keep = NS_PER_S * 30 * DAY,
                    .max_size = 256 * MIB,
                    .on_gpu = rig_on_gpu},
        .viewer.sees_all = true,
        .boot_id = "first",
        .now = {.wall = rig_time(0), .uptime = 100 * NS_PER_S},
    };
    return result;
}

int rig_teardown(void **state)
{
    store_free(rig.store);
    arena_clear(&replies);
    return harness_teardown(state);
}

int rig_try_open(void)
{
    rig.now.time = rig.now.wall;
    return store_new(&rig.store, &rig.options, rig.boot_id, rig.now);
}

void rig_open(void)
{
    assert_int_equal(rig_try_open(), 0);
}

void rig_close(void)
{
    store_advance(rig.store, rig.now);
    store_free(rig.store);
    rig.store = NULL;
}

void rig_wait(double seconds)
{
    const int64_t ns = rig_time(seconds) - rig_time(0);

    rig.now.time += ns;
    rig.now.wall += ns;
    rig.now.uptime += ns;
}

void rig_commit(void)
{
    store_advance(rig.store, rig.now);
    store_commit(rig.store);
    while (store_maintain(rig.store))
        continue;
}

const char *rig_fault(void)
{
    return store_status(rig.store).fault->text;
}

int64_t rig_time(double seconds)
{
    return RIG_EPOCH * NS_PER_S + (int64_t)(seconds * NS_PER_S);
}

void rig_put_gpu(uint32_t id, const char *name)
{
    struct history_gpu gpu = {
        .id = id,
        .info = {.uuid = {(uint8_t)name[0]},
                 .driver = "driver",
                 .heap_count = 2,
                 .heaps = {{1024 * MIB, true}, {512 * MIB, false}}},
    };
    snprintf(gpu.info.name, sizeof(gpu.info.name), "%s", name);
    store_put(rig.store, STORE_GPU, &gpu);
}

void rig_put_total(uint64_t used, uint64_t peak)
{
    const int64_t second = time_second(rig.now.time);
    const struct history_point samples[] = {
        {second, 0, HISTORY_ALL, HISTORY_ALL, used, peak},
        {second, 0, 0, HISTORY_ALL, used, peak},
        {second, 0, 0, 0, used, peak},
    };

    for (size_t i = 0; i < ARRAY_SIZE(samples); i++)
        store_put(rig.store, STORE_POINT, &samples[i]);
}

void rig_put_run(uint32_t pid, const char *name, bool ended)
{
    const struct history_run run = {
        .key = pid,
        .pid = pid,
        .uid = RIG_UID + pid % 2,
        .name = name,
        .unit = "game.service",
        .application = "Game",
        .engine = "Engine",
        .source = "driver",
        .container = "",
        .pod = "",
        .job = "",
        .peaks = figures_unknown(),
        .started = rig.now.time,
        .ended = ended ? rig.now.time : 0,
        .peak = 900,
        .leaked = ended ? 70 : 0,
        .allocations = 5,
        .failures = 4,
        .folded = 3,
    };
    store_put(rig.store, STORE_RUN, &run);
}

struct history_run_point rig_run_point(uint32_t pid, uint64_t rss, uint64_t peak)
{
    return (struct history_run_point){
        .second = time_second(rig.now.time),
        .run = pid,
        .figures.of[FIGURE_RSS] = (int64_t)rss,
        .peak = peak,
        .figures.of[FIGURE_PSS] = (int64_t)rss,
        .figures.of[FIGURE_INTERNAL] = -1,
        .total_peak = peak,
        .peak_so_far = peak,
        .has_device = true,
    };
}

void rig_put_rss(uint32_t pid, uint64_t rss, uint64_t peak)
{
    const struct history_run_point sample = rig_run_point(pid, rss, peak);
    store_put(rig.store, STORE_RUN_POINT, &sample);
}

struct history_failure rig_failure(uint32_t pid, uint64_t size)
{
    return (struct history_failure){
        .run = pid,
        .raised = rig.now.time,
        .time = rig.now.time,
        .last_time = rig.now.time,
        .count = 1,
        .heap = 1,
        .size = size,
        .gpu_used = 800,
        .holder_count = 2,
        .holders = {{11, RIG_UID + 1, "hog", "api", {.of[FIGURE_PSS] = 700}},
                    {10, RIG_UID, "game", "driver", {.of[FIGURE_PSS] = 100}}},
    };
}

void rig_put_failure(uint32_t pid, uint64_t size)
{
    const struct history_failure failure = rig_failure(pid, size);
    store_put(rig.store, STORE_FAILURE, &failure);
}

const Wire__Reply *rig_unpack(uint8_t *frame, size_t size)
{
    assert_non_null(frame);
    assert_int_equal(frame_measure(frame, size, FRAME_REPLY_MAX), size);

    const Wire__Reply *reply = arena_unpack(&replies, &wire__reply__descriptor,
                                            frame + FRAME_HEADER_SIZE, size - FRAME_HEADER_SIZE);
    free(frame);
    assert_non_null(reply);
    return reply;
}

const Wire__Reply *rig_ask(const Wire__Request *request)
{
    size_t size;

    store_advance(rig.store, rig.now);
    uint8_t *frame = store_answer(rig.store, request, &rig.viewer, &size);
    const Wire__Reply *reply = rig_unpack(frame, size);
    assert_int_equal(reply->id, request->id);
    return reply;
}

static const Wire__Reply *reply_check(const Wire__Reply *reply)
{
    if (reply->status != WIRE__STATUS__STATUS_OK)
        harness_fail("the request was refused: %s", reply->error);
    return reply;
}

#define REQUEST(kind, field, body)                                                                 \
    &(Wire__Request)                                                                               \
    {                                                                                              \
        .id = 7, .body_case = WIRE__REQUEST__BODY_##kind, .field = (body)                          \
    }

const Wire__Reply *rig_ask_at(double seconds)
{
    return rig_ask(REQUEST(SNAPSHOT, snapshot, &(Wire__SnapshotRequest){.at = rig_time(seconds)}));
}

const Wire__Snapshot *rig_snapshot(double seconds)
{
    return reply_check(rig_ask_at(seconds))->snapshot;
}

const Wire__History *rig_ask_history(Wire__HistoryRequest *request)
{
    request->name = request->name ? request->name : "";
    request->gpu_pci = request->gpu_pci ? request->gpu_pci : "";
    return reply_check(rig_ask(REQUEST(HISTORY, history, request)))->history;
}

const Wire__Failures *rig_ask_failures(Wire__FailuresRequest *request)
{
    return reply_check(rig_ask(REQUEST(FAILURES, failures, request)))->failures;
}

const Wire__SeriesPage *rig_ask_series(Wire__SeriesRequest *request)
{
    return reply_check(rig_ask(REQUEST(SERIES, series, request)))->series;
}

static double seconds_of(int64_t wall)
{
    return (double)(wall - rig_time(0)) / NS_PER_S;
}

const char *rig_samples(Wire__Sample *const *samples, size_t count)
{
    const char *text = "";

    for (size_t i = 0; i < count; i++)
        text = harness_format("%s%s%.8g:%" PRIu64 "/%" PRIu64, text, i ? " " : "",
                              seconds_of(samples[i]->time), samples[i]->used, samples[i]->peak);
    return text;
}

const char *rig_gaps(const Wire__History *history)
{
    const char *text = "";

    for (size_t i = 0; i < history->n_gaps; i++)
        text =
            harness_format("%s%s%.8g-%.8g", text, i ? " " : "", seconds_of(history->gaps[i]->since),
                           seconds_of(history->gaps[i]->until));
    return text;
}

const char *rig_sql(const char *sql)
{
    return outsider_sql(rig.options.path, sql);
}

sqlite3 *rig_begin(const char *sql)
{
    return outsider_begin(rig.options.path, sql);
}

void rig_damage(const char *table)
{
    const char *root =
        rig_sql(harness_format("SELECT rootpage FROM sqlite_schema WHERE name = '%s'", table));
    uint8_t noise[SCHEMA_PAGE_SIZE];

    memset(noise, 0xa5, sizeof(noise));
    const int fd = open(rig.options.path, O_WRONLY | O_CLOEXEC);
    assert_int_equal(pwrite(fd, noise, sizeof(noise), (atol(root) - 1) * SCHEMA_PAGE_SIZE),
                     sizeof(noise));
    close(fd);
}

uint64_t rig_file_size(const char *suffix)
{
    struct stat status;

    return stat(harness_format("%s%s", rig.options.path, suffix), &status) == 0 ? status.st_size
                                                                                : 0;
}
