/* What `vkmemctl history` and `vkmemctl failures` make of a real daemon's record. */
#include "tests/support/stranger.h"

static pid_t run_briefly(const char *name, const char *size)
{
    struct process *actor = actor_start_as(name);
    actor_do(actor, "allocate a %s", size);
    actor_finish(actor);
    expect("history", "any(.runs[]; .pid == %d and .ended)", actor->pid);
    return actor->pid;
}

static void history_shows_the_runs_and_a_chart(void **state)
{
    driver_use("test");
    daemon_start();
    run_briefly("renderer", "48M");
    actor_do(actor_start_as("server"), "allocate a 3M");
    expect("history",
           "(.runs | map([.name, .peak / MiB, .ended == null])) == [[\"renderer\", 48, false], "
           "[\"server\", 3, true]] and .samples[-1].used == 3 * MiB and .step > 0");

    struct process *ctl = process_run("LC_ALL=C.UTF-8", "COLUMNS=80", VKMEMCTL, "history");
    assert_status(ctl, 0);
    assert_contains(process_output(ctl), "renderer");
    assert_contains(process_output(ctl), " live ");
    assert_contains(process_output(ctl), "GPU memory in use: peak 48");
    assert_contains(process_output(ctl), "└╌");
    assert_string_equal(process_errors(ctl), "");
}

static void filters_choose_the_runs_and_their_samples(void **state)
{
    driver_use("test");
    daemon_start();
    const pid_t small = run_briefly("small", "1M");
    run_briefly("=large", "9M");

    expect_now("history --name =large", "[.runs[].name] == [\"=large\"]");
    expect_now(harness_format("history --pid %d", small),
               "[.runs[].name] == [\"small\"] and ([.samples[].peak] | max) == MiB");
    expect_now("history --since 1h --step 5m --samples",
               ".step == 300 and .runs == [] and ([.samples[].peak] | max) == 9 * MiB");
    expect_now("history --until 1h", ".runs == [] and .samples == []");
    assert_contains(process_output(vkmemctl("history", "--name", "nobody")), "No matching run");
    assert_contains(process_output(vkmemctl("history", "--csv")), ",\"'=large\",");
    assert_contains(process_output(vkmemctl("history", "--csv", "--samples")), ",9437184\n");
}

static void runs_are_chosen_by_parts_of_names_and_by_several_pids(void **state)
{
    driver_use("test");
    daemon_start();
    const pid_t game = run_briefly("HarbourGame", "1M");
    const pid_t editor = run_briefly("editor", "2M");
    run_briefly("other", "9M");

    const char *const both[] = {
        harness_format("-p %d -p %d", game, editor), harness_format("-p %d,%d", game, editor),
        harness_format("--pid harbour,%d", editor), "-p GAME -p edit", "--name gAme --name DIT"};
    for (size_t i = 0; i < ARRAY_SIZE(both); i++)
        expect_now(harness_format("history %s", both[i]),
                   "[.runs[].pid] == [%d, %d] and ([.samples[].peak] | max) == 2 * MiB", game,
                   editor);
    expect_now("history -p game,editor --name OR", "[.runs[].pid] == [%d]", editor);
    expect_now("history --name %", ".runs == []");
    expect_now("history --step 1w", ".step == 604800 and ([.samples[].peak] | max) == 9 * MiB");
    expect_now("history --step 90", ".step == 90");
}

static void a_gpu_that_history_does_not_know_is_refused(void **state)
{
    driver_use("test");
    daemon_start();
    run_briefly("game", "1M");

    expect_now("history --gpu 0", "([.samples[].peak] | max) == MiB");
    for (const char *const *gpu = ARGV("99", "0000:7f:00.0"); *gpu; gpu++) {
        struct process *ctl = vkmemctl("history", "--gpu", *gpu, "--json");
        assert_status(ctl, 1);
        assert_contains(process_errors(ctl),
                        harness_format("no GPU %s in history. It has 0 (", *gpu));
        assert_string_equal(process_output(ctl), "");
    }
}

static void a_stopped_daemon_leaves_a_gap(void **state)
{
    driver_use("test");
    daemon_start();
    run_briefly("before", "1M");
    daemon_stop();
    const time_t stopped = time(NULL);
    wait_until(time(NULL) >= stopped + 3);
    daemon_start();

    expect("history --since 1m",
           ".runs[0].started as $start | any(.gaps[]; .since[:19] >= $start[:19])");
    assert_contains(process_output(vkmemctl("history", "--since", "1m")), "? not recorded");
}

static void failures_name_the_victim_and_the_holders(void **state)
{
    driver_use("test");
    daemon_start();
    assert_contains(process_output(vkmemctl("failures")), "No failed allocation");
    struct process *hog = actor_start_as("hog");
    actor_do(hog, "allocate a 3G");
    expect("android gpumem", ".gpus[0].total == 3 * GiB");
    struct process *victim = actor_start_as("victim");
    actor_do(victim, "fail 64G count=5");

    expect(
        "failures",
        "([.failures[].count] | add) == 5 and (.failures[0] | .pid == %d and .name == \"victim\" "
        "and .size == 64 * GiB "
        "and .gpu == 0 and .heap == 0 and (.holders[0] | {pid, name, pss}) == {pid: %d, name: "
        "\"hog\", pss: (3 * GiB)})",
        victim->pid, hog->pid);
    const char *text = process_output(vkmemctl("failures", "--since", "10m"));
    assert_contains(text, harness_format("victim (pid %d, ", victim->pid));
    assert_contains(text, harness_format("3.0 GiB  hog (pid %d)\n", hog->pid));
    expect_now("failures --until 1h", ".failures == []");
    assert_contains(process_output(vkmemctl("failures", "--until", "2020-01-02")),
                    "No failed allocation is on record up to 2020-01-02 00:00:00.");
}

static void another_user_sees_the_usage_but_not_the_runs(void **state)
{
    const char *ctl = stranger_vkmemctl();
    driver_use("test");
    daemon_start();
    run_briefly("secret", "5M");
    actor_do(actor_start_as("secret"), "fail 64G");
    expect("failures", "(.failures | length) == 1 and .restricted == false");

    const char *text = process_output(process_run(AS_STRANGER, ctl, "history"));
    assert_lacks(text, "secret");
    assert_contains(text, "peak 5.0 MiB");
    assert_contains(text, "No run of yours is on record");
    assert_contains(text, "Other users' runs are hidden. To see them, use sudo");

    text = process_output(process_run(AS_STRANGER, ctl, "failures"));
    assert_contains(text, "No failed allocation of yours is on record");
    assert_contains(text, "Other users' failures are hidden. To see them, use sudo");
    assert_json(process_output(process_run(AS_STRANGER, ctl, "history", "--json")), ".restricted");
    assert_json(process_output(process_run(AS_STRANGER, ctl, "failures", "--json")), ".restricted");
    assert_contains(process_errors(process_run(AS_STRANGER, ctl, "history", "--csv")), "hidden");
    assert_contains(process_errors(process_run(AS_STRANGER, ctl, "trace", "-o", harness_path("t"))),
                    "hidden");
    assert_lacks(process_output(vkmemctl("history")), "hidden");
}

static void mistakes_are_explained(void **state)
{
    const struct {
        const char *const *argv;
        int status;
        const char *message;
    } cases[] = {
        {ARGV(VKMEMCTL, "history"), 1, "no daemon"},
        {ARGV(VKMEMCTL, "failures", "--json"), 1, "no daemon"},
        {ARGV(VKMEMCTL, "history", "--since", "1h", "--until", "2h"), 2, "later than --until"},
        {ARGV(VKMEMCTL, "failures", "--since", "2200-01-01"), 2, "later than now"},
        {ARGV(VKMEMCTL, "history", "--since", "03/04/2026"), 2, "RFC 3339"},
        {ARGV(VKMEMCTL, "history", "--step", "1500ms"), 2, "whole seconds"},
        {ARGV(VKMEMCTL, "history", "--csv", "--json"), 2, "not both"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct process *ctl = process_runv(cases[i].argv);
        assert_status(ctl, cases[i].status);
        assert_contains(process_errors(ctl), cases[i].message);
        assert_string_equal(process_output(ctl), "");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(history_shows_the_runs_and_a_chart),
        HARNESS_TEST(filters_choose_the_runs_and_their_samples),
        HARNESS_TEST(runs_are_chosen_by_parts_of_names_and_by_several_pids),
        HARNESS_TEST(a_gpu_that_history_does_not_know_is_refused),
        HARNESS_TEST(a_stopped_daemon_leaves_a_gap),
        HARNESS_TEST(failures_name_the_victim_and_the_holders),
        HARNESS_TEST(another_user_sees_the_usage_but_not_the_runs),
        HARNESS_TEST(mistakes_are_explained),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
