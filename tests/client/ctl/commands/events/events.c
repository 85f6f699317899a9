#include "tests/client/lib/mixed.h"
#include "tests/support/stranger.h"

static struct process *listening(struct process *events)
{
    process_await(events, "waiting for events");
    return events;
}

static void a_name_follows_all_that_match_now_or_later(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *first = actor_start_as("Render-1"), *other = actor_start_as("other");
    struct process *by_pid = actor_start_as("viewer");
    expect("top", ".processes | length == 3");
    struct process *events = listening(process_start(VKMEMCTL, "events", "--json", "-p", "render",
                                                     "-p", harness_format("%d", by_pid->pid)));
    assert_contains(process_errors(events), harness_format("Render-1 (pid %d)", first->pid));
    assert_lacks(process_errors(events), "other");

    actor_do(other, "allocate a 1M");
    expect("top", ".used == MiB");
    actor_do(first, "allocate a 2M");
    actor_do(by_pid, "allocate a 3M");
    actor_do(actor_start_as("render-2"), "allocate a 4M");
    for (uint64_t mib = 2; mib <= 4; mib++)
        process_await(events, harness_format("\"size\":%" PRIu64, mib * MIB));
    assert_lacks(process_output(events), "other");
}

static void a_name_of_another_users_process_is_refused_as_its_pid_is(void **state)
{
    const char *ctl = stranger_vkmemctl();

    driver_use("test");
    daemon_start();
    actor_start_as("game");
    expect("top", ".processes != []");
    struct process *events = process_run(AS_STRANGER, ctl, "events", "-p", "game");
    assert_status(events, 1);
    assert_contains(process_errors(events), "permission denied");
}

static void what_the_scanner_finds_is_marked_as_sampled(void **state)
{
    daemon_start();
    struct process *plain = listening(process_start(VKMEMCTL, "events"));
    struct process *json = listening(process_start(VKMEMCTL, "events", "--json"));
    const struct mixed mixed = mixed_start();
    actor_do(mixed.game, "name block Last");
    process_await(plain, "Last");
    process_await(json, "\"Last\"");

    assert_contains(process_output(plain),
                    harness_format("game[%d] sampled  other  3.0M GPU 0\n", mixed.game->pid));
    assert_contains(lines_with(process_output(plain), "compositor"), "dma-buf \"frame\" (sampled)");
    assert_json(
        process_output(json),
        "[., inputs] | (map(select(.process == \"game\" and .kind == \"allocate\").sampled) "
        "== [false, false]) and (map(select(.process == \"encoder\")) | all(.sampled) and "
        "(map(select(.kind == \"sampled\")) | last | [.size, .rss, .spilled] == [14 * MiB, 14 * "
        "MiB, MiB]))");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_name_follows_all_that_match_now_or_later),
        HARNESS_TEST(a_name_of_another_users_process_is_refused_as_its_pid_is),
        HARNESS_TEST(what_the_scanner_finds_is_marked_as_sampled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
