/* What `vkmemctl run` costs the command that it measures. Usage: bench_run [--quick] */
#include "tests/bench/report.h"
#include "tests/bench/timing.h"
#include "tests/bench/versions.h"

enum {
    ROUNDS_MAX = 121,
    CALLS = 2000,
    SUITES_MAX = 9,
    BYSTANDERS = 400, /* idle processes, as on a desktop */
};

/* The time of one round of `command`, which an actor under `argv` carries out CALLS times. */
static double call_ns(const char *const argv[], const char *command, size_t rounds)
{
    uint64_t times[ROUNDS_MAX];
    struct process *actor = actor_spawnv(argv);

    actor_do(actor, "allocate kept 1M");
    for (size_t i = 0; i < rounds; i++)
        times[i] = strtoull(strrchr(actor_do(actor, "%s", command), ' '), NULL, 10);
    actor_finish(actor);
    return (double)quantile(times, rounds, 0.5) / CALLS;
}

static void calls(void **state)
{
#define UNDER_RUN VKMEMCTL, "run", "--max=1G", "--report", harness_path("report")
    const char *const commands[][2] = {
        {harness_format("storm %d 64K", CALLS), "allocate and free"},
        {harness_format("churn %d 4K kept", CALLS), "create, bind and destroy a buffer"},
    };
    const size_t rounds = quick ? 2 : ROUNDS_MAX;

    daemon_start();
    printf("\nTime added under `vkmemctl run`, on lavapipe: the median round of %d\n", CALLS);
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const double bare = call_ns(ARGV(NO_LAYER, ACTOR), commands[i][0], rounds);
        const double plain = call_ns(ARGV(UNDER_RUN, ACTOR), commands[i][0], rounds);
        const double stacks = call_ns(ARGV(UNDER_RUN, "--stacks", harness_path("stacks"), ACTOR),
                                      commands[i][0], rounds);
        report_row(commands[i][1], (plain - bare) / 1000, "us", "%.1f us with --stacks",
                   (stacks - bare) / 1000);
        assert_json(harness_read(harness_path("report")),
                    ".allocations == %zu and .bound_peak == %d and (.resources_incomplete | not)",
                    i ? 1 : 1 + CALLS * rounds, i ? 4096 : 0);
    }
}

/* Of `run` and of tests that each make a device, allocate once and end. */
static uint64_t suite_cpu_time(enum version version, const char *option, uint32_t tests)
{
    const char *script = harness_format("for test in $(seq %" PRIu32 "); do " ACTOR
                                        " 'allocate a 1M' </dev/null || exit; done",
                                        tests);
    const uint64_t time =
        command_cpu_time(ARGV(version_path(version, "bin/vkmemctl"), "run", "--report",
                              harness_path("report"), option, "sh", "-c", script));

    assert_json(harness_read(harness_path("report")),
                ".allocations == %" PRIu32 " and .peak == MiB", tests);
    return time;
}

static void short_tests(void **state)
{
    const uint32_t tests = quick ? 3 : 60;
    const size_t suites = quick ? 1 : SUITES_MAX;

    process_await(
        process_start("sh", "-c",
                      harness_format("for i in $(seq %d); do sleep 9999 & done; echo ready; wait",
                                     BYSTANDERS)),
        "ready");
    printf("\nCPU time of %" PRIu32
           " short tests on lavapipe under a gate, against `run` with none\n",
           tests);
    for (enum version version = 0; version <= VERSION_1_1; version++) {
        uint64_t plain[SUITES_MAX], permille[SUITES_MAX];

        version_start_daemon(version);
        for (size_t i = 0; i < suites; i++) {
            plain[i] = suite_cpu_time(version, "--", tests);
            permille[i] = 1000 * suite_cpu_time(version, "--max=1G", tests) / plain[i];
        }
        report_row(version_name(version), (double)quantile(permille, suites, 0.5) / 1000, "x",
                   "median of %zu pairs; %.0f ms with none", suites,
                   (double)quantile(plain, suites, 0.5) / NS_PER_MS);
        daemon_stop();
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest parts[] = {HARNESS_TEST(calls), HARNESS_TEST(short_tests)};

    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(parts, NULL, NULL);
}
