/* What a real daemon keeps of programs that are brief, die or fail, and how soon it shows. */
#include "tests/daemon/history/outsider.h"

#include <errno.h>
#include <unistd.h>

static const char *stored(const char *sql)
{
    return outsider_sql(harness_path("history.db"), sql);
}

static void program_that_fails_and_aborts_is_on_record_with_the_holder(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *hog = actor_start_as("hog");
    actor_do(hog, "allocate weights 6G");
    expect("top", ".used == 6 * GiB");

    for (int round = 1; round <= 20; round++) {
        struct process *victim = process_start_vulkan(ACTOR, "allocate own 1G", "fail 7500M abort");
        assert_status(victim, 128 + SIGABRT);
        expect_now("failures",
                   "(.failures | length) == %d and (.failures[-1] | .pid == %d and "
                   ".size == 7500 * MiB and .heap == 0 and "
                   "(.holders | map([.pid, .pss / GiB])) == [[%d, 6], [%d, 1]])",
                   round, victim->pid, hog->pid, victim->pid);
    }
    expect("history", "[.runs[] | select(.ended) | [.failures, .peak]] | "
                      "length == 20 and unique == [[1, GiB]]");
}

/* The JSON has microseconds, and the table whole seconds in local time. */
static void top_at_the_time_of_a_failure_shows_what_was_held_then(void **state)
{
    setenv("TZ", "<+0545>-5:45", 1);
    driver_use("test");
    daemon_start();
    struct process *victim =
        process_start_vulkan(ACTOR, "allocate own 48M", "fail 64G", "free own");
    assert_status(victim, 0);
    const char *failures = expect("failures", "(.failures | length) == 1");
    const char *const times[] = {json_query(failures, ".failures[0].time"),
                                 harness_format("%.19s", process_output(vkmemctl("failures")))};

    for (int round = 0; round < 2; round++, daemon_stop(), daemon_start()) {
        for (size_t i = 0; i < ARRAY_SIZE(times); i++)
            assert_json(process_output(vkmemctl("top", "--at", times[i], "--json")),
                        ".used == 48 * MiB and .gpus[0].heaps[0].used == 48 * MiB and "
                        "(process(%d) | .rss == 48 * MiB and .failures == 1)",
                        victim->pid);
    }
}

static void last_repeat_of_a_failure_shows_what_was_held_too(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *victim = actor_start();
    for (int mib = 1; mib <= 3; mib++) {
        const uint64_t second = clock_ns(CLOCK_REALTIME) / NS_PER_S;
        wait_until(mib == 1 || clock_ns(CLOCK_REALTIME) / NS_PER_S > second);
        actor_do(victim, "allocate a %dM", mib);
        actor_do(victim, "fail 64G");
        actor_do(victim, "free a");
    }

    const char *failures = expect("failures", "[.failures[].count] == [3]");
    expect_now(
        harness_format("top --at %s", json_query(failures, ".failures[0].last_time[:19] + \"Z\"")),
        ".used == 3 * MiB");
    daemon_stop();
    assert_string_equal(stored("SELECT used >> 20 FROM scenes WHERE gpu = -1"), "1 3");
}

static void program_that_lives_20_ms_is_on_record_with_its_peak(void **state)
{
    driver_use("test");
    daemon_start();

    for (int mib = 11; mib <= 30; mib++) {
        struct process *brief = process_start_vulkan(
            ACTOR, harness_format("allocate spike %dM", mib), "free spike", "sleep 20");
        assert_status(brief, 0);
        expect_now(harness_format("history --pid %d", brief->pid),
                   "(.runs[-1] | .peak == %d * MiB and .leaked == 0 and .ended != null) and "
                   "([.samples[].peak] | max) == %d * MiB and .samples[-1].used == 0",
                   mib, mib);
    }
    expect_now("history", "(.runs | length) == 20 and ([.samples[].peak] | max) == 30 * MiB");
}

/* The lock keeps every row off the disk, so the answers cannot have come from there. */
static void query_sees_what_has_not_been_written(void **state)
{
    driver_use("test");
    daemon_start();
    expect("history", ".runs == []");
    sqlite3 *lock = outsider_begin(harness_path("history.db"), "BEGIN IMMEDIATE");

    struct process *game = actor_start_as("game");
    actor_do(game, "allocate level 5M");
    actor_do(game, "fail 64G");
    expect_now("history", "(.runs | map([.name, .peak])) == [[\"game\", 5 * MiB]] and "
                          ".samples[-1].used == 5 * MiB");
    expect_now("failures", "(.failures | map(.size)) == [64 * GiB]");
    expect_now("top --at now", "process(%d).rss == 5 * MiB", game->pid);
    assert_string_equal(stored("SELECT count(*) FROM run_history"), "0");
    sqlite3_close(lock);
}

/* Frozen, the daemon has not even read all this when the signal comes. */
static void sigterm_loses_nothing(void **state)
{
    driver_use("test");
    struct process *daemon = daemon_start();
    struct process *server = actor_start_as("server"), *job = actor_start_as("job");
    expect("top", "(.processes | length) == 2");

    daemon_freeze();
    actor_do(job, "allocate scratch 7M");
    actor_do(job, "destroy");
    actor_finish(job);
    actor_do(server, "allocate model 3M");
    actor_do(server, "fail 64G count=2");
    struct process *late = process_start_vulkan(ACTOR, "allocate a 2M");
    assert_status(late, 0);
    process_signal(daemon, SIGTERM);
    daemon_thaw();
    assert_status(daemon, 0);

    assert_string_equal(
        stored("SELECT name, peak >> 20, leaked >> 20 FROM run_history ORDER BY name"),
        "actor|2|0 job|7|7 server|3|0");
    assert_string_equal(stored("SELECT name, sum(count) FROM failure_history"), "server|2");
    assert_string_equal(stored("SELECT used >> 20 FROM usage_history WHERE gpu IS NULL "
                               "ORDER BY time DESC LIMIT 1"),
                        "3");

    daemon_start();
    expect("history", "[.runs[] | select(.name == \"server\") | .ended] == [null]");
}

static void a_million_failures_are_counted_in_a_few_rows(void **state)
{
    driver_use("test");
    daemon_start();
    actor_do(actor_start(), "fail 64G count=1000000");
    expect("failures", "([.failures[].count] | add) == 1000000");
    daemon_stop();

    assert_string_equal(stored("SELECT sum(count), count(*) <= 3 FROM failure_history"),
                        "1000000|1");
}

static void set_clock_back(int hours)
{
    assert_return_code(truncate(harness_path("clock"), hours * 3600L), errno);
}

static void start_with_clock_behind(int hours)
{
    harness_write(harness_path("clock"), "");
    set_clock_back(hours);
    setenv("STEPPED_CLOCK", harness_path("clock"), 1);
    setenv("LD_PRELOAD", SANITIZER_RUNTIME " " STEPPED_CLOCK, 1);
    daemon_start();
    unsetenv("LD_PRELOAD");
    driver_use("test");
}

/* This is all that the daemon sees of a virtual machine's pause. */
static void step_forward_leaves_earlier_runs_where_they_were(void **state)
{
    start_with_clock_behind(5);
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 3M");
    const char *started =
        json_query(expect("history", ".runs[0].peak == 3 * MiB"), ".runs[0].started");

    set_clock_back(0);
    expect("history", ".runs[0].started == \"%s\" and (.gaps | length) == 1", started);
    expect("top --at now", "process(%d).rss == 3 * MiB", actor->pid);
}

static void steps_of_the_wall_clock_lose_and_reorder_nothing(void **state)
{
    static const int hours_behind[] = {5, 9, 0, 7};

    start_with_clock_behind(hours_behind[0]);
    for (size_t i = 0; i < ARRAY_SIZE(hours_behind); i++) {
        set_clock_back(hours_behind[i]);
        struct process *actor = actor_start();
        actor_do(actor, "allocate a %zuM", i + 1);
        actor_do(actor, "fail %zuG", i + 11);
        expect("top",
               "now - (process(%d).started[:19] + \"Z\" | fromdate) | . / 3600 | round == %d",
               actor->pid, hours_behind[i]);
        actor_finish(actor);
    }
    daemon_stop();
    daemon_start();

    expect_now("history",
               "(.runs | map(.peak / MiB)) == [1, 2, 3, 4] and "
               "([.runs[] | .started[:19], .ended[:19]] | . == sort) and "
               "(.samples | (map(.time) | . == sort) and (map(.peak) | max) == 4 * MiB)");
    expect_now("failures", "(.failures | map(.size / GiB)) == [11, 12, 13, 14]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(program_that_fails_and_aborts_is_on_record_with_the_holder),
        HARNESS_TEST(top_at_the_time_of_a_failure_shows_what_was_held_then),
        HARNESS_TEST(last_repeat_of_a_failure_shows_what_was_held_too),
        HARNESS_TEST(program_that_lives_20_ms_is_on_record_with_its_peak),
        HARNESS_TEST(query_sees_what_has_not_been_written),
        HARNESS_TEST(sigterm_loses_nothing),
        HARNESS_TEST(a_million_failures_are_counted_in_a_few_rows),
        HARNESS_TEST(step_forward_leaves_earlier_runs_where_they_were),
        HARNESS_TEST(steps_of_the_wall_clock_lose_and_reorder_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
