/*
 * Times vkmemctl on 30 days of history for 50 busy processes, and on histories of many short runs.
 *
 * The rows go through the daemon's own store, on a simulated clock, so they are saved, coarsened
 * and pruned as in service. To save time, days that will end up coarse get only two or three
 * samples for each one that is kept, and a commit covers many seconds.
 */
#include "daemon/history/store.h"
#include "tests/bench/report.h"

#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define SIZE_CAP (256 * MIB)

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    DAY = 24 * HOUR,
    PROCESSES = 50,
    REPEATS = 7,
    START_TRIES = 500,
};

struct bench {
    const char *vkmemd, *vkmemctl;
    bool quick;
    char folder[PATH_MAX / 2], db[PATH_MAX], socket[PATH_MAX], output[PATH_MAX];
    struct store *store;
    int64_t first, last; /* seconds */
    uint64_t peaks[PROCESSES];
    uint64_t rows, largest_size;
    int64_t short_runs; /* 0: the busy processes instead */
};

static struct timestamp timestamp_at(int64_t second)
{
    return (struct timestamp){second * NS_PER_S, second * NS_PER_S, second * NS_PER_S};
}

/*
 * Each process runs for a day at a time, and they start at different hours. Those go by the end of
 * the history, so that the last process is in mid-run at the times asked about, at any time of day.
 */
static int64_t run_number(const struct bench *bench, int process, int64_t second)
{
    return (second - bench->last % DAY + DAY / 2 + (int64_t)process * DAY / PROCESSES) / DAY;
}

static int64_t run_key(const struct bench *bench, int process, int64_t second)
{
    return (run_number(bench, process, second) * PROCESSES + process) * INT64_C(1000000000039);
}

static void bench_put_run(struct bench *bench, int process, int64_t second, bool ended)
{
    char name[sizeof("worker-") + 12];

    snprintf(name, sizeof(name), "worker-%d", process);
    const struct history_run run = {
        .key = run_key(bench, process, second),
        .pid = (uint32_t)(1000 + run_number(bench, process, second) % 100 * PROCESSES + process),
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
        .peak = bench->peaks[process],
    };
    store_put(bench->store, STORE_RUN, &run);
}

/* Every figure changes each time; each process has a spike, and every fifth shares memory. */
static uint64_t bench_put_process(struct bench *bench, int process, int64_t second)
{
    const uint64_t rss = 256 * MIB + (uint64_t)(random() % 200000) * 4096;
    const uint64_t peak = rss + (uint64_t)(1 + random() % 4096) * 4096;
    const uint64_t shared = process % 5 == 0 ? 32 * MIB : 0;

    bench->peaks[process] = max_u64(bench->peaks[process], peak);
    const struct history_run_point sample = {
        .second = second,
        .run = run_key(bench, process, second),
        .figures.of[FIGURE_RSS] = (int64_t)rss,
        .peak = peak,
        .figures.of[FIGURE_PSS] = (int64_t)(rss - shared / 2),
        .figures.of[FIGURE_SHARED] = (int64_t)shared,
        .figures.of[FIGURE_INTERNAL] = (int64_t)(rss / 256),
        .figures.of[FIGURE_OTHER] = 3 * MIB,
        .figures.of[FIGURE_DEVICE_LOCAL] = (int64_t)(rss - rss / 16),
        .figures.of[FIGURE_HOST] = (int64_t)(rss / 16),
        .total_peak = peak,
        .peak_so_far = bench->peaks[process],
        .has_device = true,
    };
    store_put(bench->store, STORE_RUN_POINT, &sample);
    bench->rows++;
    return (uint64_t)sample.figures.of[FIGURE_PSS];
}

static void bench_put_totals(struct bench *bench, int64_t second, uint64_t used)
{
    const struct history_point samples[] = {
        {second, 0, HISTORY_ALL, HISTORY_ALL, used, used + MIB},
        {second, 0, 0, HISTORY_ALL, used, used + MIB},
        {second, 0, 0, 0, used, used + MIB},
    };

    for (size_t i = 0; i < ARRAY_SIZE(samples); i++, bench->rows++)
        store_put(bench->store, STORE_POINT, &samples[i]);
}

/* Seconds between the samples given, at that age. */
static int64_t bench_interval(const struct bench *bench, int64_t age, bool of_processes)
{
    const int64_t thinning = bench->quick && of_processes ? 20 : 1;

    if (age <= DAY)
        return thinning;
    return thinning * (age <= 7 * DAY ? MINUTE / 2 : 4 * MINUTE);
}

static void bench_commit(struct bench *bench, int64_t second)
{
    store_advance(bench->store, timestamp_at(second));
    store_commit(bench->store);
    bench->largest_size = max_u64(bench->largest_size, store_status(bench->store).bytes);
    while (store_maintain(bench->store))
        continue;
}

static void bench_record(struct bench *bench)
{
    const struct history_gpu gpu = {
        .info = {
            .name = "GPU", .driver = "driver", .heap_count = 1, .heaps = {{65536 * MIB, true}}}};
    uint64_t used = 0;

    store_put(bench->store, STORE_GPU, &gpu);
    for (int64_t second = bench->first; second < bench->last; second++) {
        const int64_t age = bench->last - second;
        const bool processes_change = second % bench_interval(bench, age, true) == 0;

        used = processes_change ? 0 : used;
        for (int process = 0; process < PROCESSES; process++) {
            if (second == bench->first ||
                run_key(bench, process, second) != run_key(bench, process, second - 1))
                bench_put_run(bench, process, second, false);
            if (processes_change)
                used += bench_put_process(bench, process, second);
            if (run_key(bench, process, second) != run_key(bench, process, second + 1)) {
                bench_put_run(bench, process, second, true);
                bench->peaks[process] = 0;
            }
        }
        if (second % bench_interval(bench, age, false) == 0)
            bench_put_totals(bench, second, used + (uint64_t)(random() % 4096) * 4096);
        if (second % (age <= DAY ? 5 * MINUTE : 2 * HOUR) == 0)
            bench_commit(bench, second + 1);
    }
    bench_commit(bench, bench->last);
}

/* One after the other, evenly over the time. Each allocates in one second and ends in the next. */
static void bench_record_short_runs(struct bench *bench)
{
    store_put(bench->store, STORE_GPU, &(struct history_gpu){.info.name = "GPU"});
    for (int64_t i = 0; i < bench->short_runs; i++) {
        const int64_t second = bench->first + 1 + i * (29 * DAY / bench->short_runs);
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

        store_put(bench->store, STORE_RUN, &run);
        store_put(bench->store, STORE_RUN_POINT, &point);
        point.second++;
        point.figures = (struct figures){0};
        store_put(bench->store, STORE_RUN_POINT, &point);
        if (i % 5000 == 0)
            bench_commit(bench, second + 2);
    }
    bench_commit(bench, bench->last);
}

static bool bench_build(struct bench *bench)
{
    const struct history_options options = {
        .path = bench->db, .keep = NS_PER_S * 30 * DAY, .max_size = SIZE_CAP};

    bench->last = time(NULL);
    bench->first = bench->last - 30 * DAY;
    if (store_new(&bench->store, &options, "benchmark", timestamp_at(bench->first)) < 0)
        return false;
    if (bench->short_runs)
        bench_record_short_runs(bench);
    else
        bench_record(bench);

    const bool saved = !*store_status(bench->store).fault->text;
    store_free(bench->store);
    return saved;
}

/* -1 if it could not be started. */
static pid_t bench_spawn(const struct bench *bench, const char *const argv[], bool quiet)
{
    posix_spawn_file_actions_t actions;
    pid_t pid;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, bench->output,
                                     O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (quiet)
        posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
    const int error = posix_spawn(&pid, argv[0], &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error && !quiet)
        fprintf(stderr, "cannot run %s: %s\n", argv[0], strerror(error));
    return error ? -1 : pid;
}

static bool bench_run(const struct bench *bench, const char *const argv[], bool quiet)
{
    const pid_t pid = bench_spawn(bench, argv, quiet);
    int status;

    return pid > 0 && waitpid(pid, &status, 0) == pid && status == 0;
}

/* A quick answer counts only if it has a word that only a whole one would have. */
static bool bench_output_has(const struct bench *bench, const char *word)
{
    FILE *output = fopen(bench->output, "re");
    char *text = NULL;
    size_t size = 0;

    if (!output)
        return false;
    const bool whole = getdelim(&text, &size, '\0', output) > 0 && strstr(text, word);
    free(text);
    fclose(output);
    return whole;
}

static bool bench_time(const struct bench *bench, const char *command, const char *flag,
                       const char *value, const char *word)
{
    const char *const argv[] = {bench->vkmemctl, command, flag, value, NULL};
    uint64_t times[REPEATS];
    char title[64];

    snprintf(title, sizeof(title), "%s %s %s", command, flag ? flag : "", flag ? value : "");
    for (int i = 0; i < REPEATS; i++) {
        const uint64_t start = clock_ns(CLOCK_MONOTONIC);
        const bool ok = bench_run(bench, argv, false);

        times[i] = clock_ns(CLOCK_MONOTONIC) - start;
        if (!ok || !bench_output_has(bench, word)) {
            printf("%-24s FAILED: no whole answer\n", title);
            return false;
        }
    }
    const uint64_t median = quantile(times, REPEATS, 0.5);
    report_row(title, (double)median / NS_PER_MS, "ms", "median of %d; slowest %.1f ms", REPEATS,
               (double)times[REPEATS - 1] / NS_PER_MS);
    return true;
}

static bool bench_ask_of_short_runs(const struct bench *bench)
{
    return bench_time(bench, "usage", "--since=15d", "--by=name", "30 more") &&
           bench_time(bench, "history", "--since=30d", "--name=worker-49", "worker-49");
}

static bool bench_ask_of_busy_processes(const struct bench *bench)
{
    bool ok = bench_time(bench, "history", NULL, NULL, "worker-49");
    ok &= bench_time(bench, "history", "--since", "30d", "worker-49");
    ok &= bench_time(bench, "usage", "--since=30d", "--by=user", "29d23h");
    ok &= bench_time(bench, "usage", "--since=30d", "--by=process", "worker-");
    ok &= bench_time(bench, "top", "--at", "2h", "worker-49");
    ok &= bench_time(bench, "top", "--at", "20d", "worker-49");
    return ok;
}

static bool bench_ask(const struct bench *bench)
{
    const char *const daemon[] = {bench->vkmemd, "--socket", bench->socket,
                                  "--db",        bench->db,  NULL};
    const char *const probe[] = {bench->vkmemctl, "top", "--once", NULL};

    setenv("VKMEM_SOCKET", bench->socket, 1);
    const pid_t pid = bench_spawn(bench, daemon, false);
    if (pid < 0)
        return false;
    for (int i = 0; i < START_TRIES && !bench_run(bench, probe, true); i++)
        usleep(10 * 1000);

    const bool ok =
        bench->short_runs ? bench_ask_of_short_runs(bench) : bench_ask_of_busy_processes(bench);
    kill(pid, SIGTERM);
    waitpid(pid, NULL, 0);
    return ok;
}

static bool bench_measure(struct bench *bench)
{
    const uint64_t start = clock_ns(CLOCK_MONOTONIC);
    struct stat file;

    if (!bench_build(bench) || stat(bench->db, &file) < 0) {
        fprintf(stderr, "the history could not be built in %s\n", bench->folder);
        return false;
    }
    if (bench->short_runs)
        printf("\nHistory: %" PRId64 " short runs\n", bench->short_runs);
    else
        printf("\nHistory: 30 days of %d busy processes%s; %.1f million samples given in %.0f s\n",
               PROCESSES, bench->quick ? " (quick: a twentieth of their samples)" : "",
               (double)bench->rows / 1e6, (double)(clock_ns(CLOCK_MONOTONIC) - start) / NS_PER_S);

    report_row("file size", (double)bench->largest_size / MIB, "MiB",
               "at its largest, with the log; %.1f MiB now", (double)file.st_size / MIB);
    return bench_ask(bench) && bench->largest_size <= SIZE_CAP;
}

static void bench_remove_files(const struct bench *bench)
{
    for (size_t i = 0; i < 2; i++) {
        char name[PATH_MAX + sizeof("-wal")];
        snprintf(name, sizeof(name), "%s-%s", bench->db, i ? "shm" : "wal");
        unlink(name);
    }
    unlink(bench->db);
    unlink(bench->socket);
    unlink(bench->output);
}

int main(int argc, char **argv)
{
    static struct bench bench;
    const char *temporary = getenv("TMPDIR");

    bench.quick = argc == 4 && strcmp(argv[3], "--quick") == 0;
    if (argc != 3 && !bench.quick) {
        fprintf(stderr, "usage: bench_history VKMEMD VKMEMCTL [--quick]\n");
        return 2;
    }
    bench.vkmemd = argv[1];
    bench.vkmemctl = argv[2];
    snprintf(bench.folder, sizeof(bench.folder), "%s/vkmem-bench-XXXXXX",
             temporary ? temporary : "/tmp");
    if (!mkdtemp(bench.folder)) {
        perror(bench.folder);
        return 1;
    }
    snprintf(bench.db, sizeof(bench.db), "%s/history.db", bench.folder);
    snprintf(bench.socket, sizeof(bench.socket), "%s/socket", bench.folder);
    snprintf(bench.output, sizeof(bench.output), "%s/output", bench.folder);

    const int64_t short_runs[] = {bench.quick ? 400 : 4000, bench.quick ? 4000 : 40000,
                                  bench.quick ? 40000 : 400000, 0};
    bool ok = true;
    for (size_t i = 0; i < ARRAY_SIZE(short_runs); i++) {
        bench_remove_files(&bench);
        bench.short_runs = short_runs[i];
        bench.largest_size = 0;
        ok &= bench_measure(&bench);
    }
    if (getenv("VKMEM_TEST_KEEP")) {
        printf("Kept %s\n", bench.folder);
    } else {
        bench_remove_files(&bench);
        rmdir(bench.folder);
    }
    return ok ? 0 : 1;
}
