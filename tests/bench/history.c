/* How soon history answers. Usage: bench_history [--quick] */
#include "tests/bench/history_rows.h"
#include "tests/bench/report.h"
#include "tests/bench/timing.h"

enum {
    REPEATS = 7
};

/* A quick answer counts only if it has a `word` that only a whole one would have. */
static uint64_t answer_time(const char *const argv[], const char *word)
{
    struct process *command;
    const uint64_t time = command_time_of(argv, &command);

    assert_status(command, 0);
    assert_contains(process_output(command), word);
    return time;
}

static void report_command(const char *command, const char *first, const char *second,
                           const char *word)
{
    uint64_t times[REPEATS];

    for (size_t i = 0; i < REPEATS; i++)
        times[i] = answer_time(ARGV(VKMEMCTL, command, first, second), word);
    report_row(harness_format("%s %s %s", command, first ?: "", second ?: ""),
               (double)quantile(times, REPEATS, 0.5) / NS_PER_MS, "ms", "median of %d", REPEATS);
}

static void write_and_report(int64_t short_runs)
{
    const uint64_t size = history_write(harness_path("history.db"), short_runs);

    report_row("file size", (double)size / (1 << 20), "MiB", "at its largest, with the log");
    assert_in_range(size, 1, HISTORY_SIZE_CAP);
}

static void busy_processes(void **state)
{
    printf("\nHistory: 30 days of %d busy processes%s\n", HISTORY_NAMES,
           quick ? ", with a twentieth of their samples" : "");
    write_and_report(0);
    daemon_start();
    report_command("history", NULL, NULL, "worker-49");
    report_command("history", "--since=30d", NULL, "worker-49");
    report_command("usage", "--since=30d", "--by=user", "29d23h");
    report_command("usage", "--since=30d", "--by=process", "worker-");
    report_command("top", "--at=2h", NULL, "worker-49");
    report_command("top", "--at=20d", NULL, "worker-49");
}

/* On a socket and a copy of the history that are named for the version. */
static void start_daemon_on_copy(enum version version)
{
    const char *program = version_path(version, "bin/vkmemd");
    const char *path = harness_path(harness_format("%d.db", version));

    version_use_socket(version);
    daemon_start_program(program, ARGV("--db", path));
    daemon_stop();
    history_copy(harness_path("history.db"), path);
    daemon_start_program(program, ARGV("--db", path));
}

/* UINT64_MAX if version 1.1 gives up, as it does after 2 s. */
static uint64_t time_by_name(enum version version, int64_t runs)
{
    struct process *command;

    version_use_socket(version);
    const uint64_t time = command_time_of(
        ARGV(version_path(version, "bin/vkmemctl"), "history", "--since=30d", "--name=worker-49"),
        &command);
    if (version == VERSION_1_1 && strstr(process_errors(command), "takes over"))
        return UINT64_MAX;
    assert_status(command, 0);

    int64_t listed = 0;
    for (const char *rest = process_output(command); (rest = strstr(rest + 1, " worker-49"));)
        listed++;
    assert_int_equal(listed, runs);
    return time;
}

static void short_runs(void **state)
{
    const int64_t count = quick ? 20000 : 400000;
    uint64_t times[VERSION_COUNT][REPEATS];

    printf("\nHistory: %" PRId64 " short runs\n", count);
    write_and_report(count);
    for (enum version version = 0; version < VERSION_COUNT; version++)
        start_daemon_on_copy(version);
    for (size_t i = 0; i < REPEATS; i++)
        for (enum version version = 0; version < VERSION_COUNT; version++)
            times[version][i] = time_by_name(version, count / HISTORY_NAMES);

    puts("  history --since=30d --name=worker-49");
    for (enum version version = 0; version < VERSION_COUNT; version++) {
        const uint64_t own = quantile(times[version], REPEATS, 0.5);
        if (own == UINT64_MAX)
            printf("    %s gives up\n", version_name(version));
        else
            report_row(harness_format("  %s", version_name(version)), (double)own / NS_PER_MS, "ms",
                       "median of %d; %.2f times version 1.0", REPEATS,
                       (double)own / (double)quantile(times[VERSION_1_0], REPEATS, 0.5));
    }
    version_use_socket(VERSION_THIS);
    report_command("history", "--since=30d", NULL, "worker-49");
    report_command("usage", "--since=15d", "--by=name", "30 more");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest parts[] = {HARNESS_TEST(short_runs), HARNESS_TEST(busy_processes)};

    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(parts, NULL, NULL);
}
