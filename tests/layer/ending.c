/* What lets a daemon that was not reading date the end of a process. */
#include "tests/layer/tap.h"

static struct process *start_unread(void)
{
    driver_use("test");
    tap_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 1M");
    return actor;
}

static void exit_sends_the_present_time_though_there_is_no_news(void **state)
{
    struct process *actor = start_unread();
    tap_expect("any(.live[]; .size == MiB)");
    const char *before = actor_do(actor, "clock");
    actor_do(actor, "linger");
    actor_send(actor, "quit");
    assert_status(actor, 0);
    assert_json(tap_read(),
                "(.batches[-1] | .last and .time >= %s and .time <= %" PRIu64
                " and .totals.peak >= MiB and (.totals.incomplete | not))"
                " and ([.batches[] | select(.last)] | length) == 1",
                before, clock_ns(CLOCK_MONOTONIC));
}

static void only_the_last_device_sends_a_last_batch(void **state)
{
    struct process *actor = start_unread();
    actor_do(actor, "device");
    actor_do(actor, "destroy");
    assert_json(tap_read(), "all(.batches[]; .last | not)");
    actor_do(actor, "use 0");
    actor_do(actor, "destroy");
    assert_json(tap_read(), ".batches[-1].last and .live == []");
}

static void killed_process_is_known_to_have_lived_through_a_stall(void **state)
{
    struct process *actor = start_unread();
    const char *before = actor_do(actor, "clock");
    actor_do(actor, "sleep 600");
    process_kill(actor, SIGKILL);
    /* Within an eighth on a quiet machine. Pauses of 5 ms throughout would make 120 batches. */
    assert_json(tap_read(),
                "(.batches[-1] | .time > %s + 3e8 and .changes == [] and (.last | not))"
                " and (.batches | length) < 50",
                before);
}

static void heartbeats_stop_once_the_daemon_has_read(void **state)
{
    struct process *actor = start_unread();
    actor_do(actor, "sleep 30");
    const char *count;
    do {
        count = json_query(tap_read(), ".batches | length");
        actor_do(actor, "sleep 100");
    } while (strcmp(count, json_query(tap_read(), ".batches | length")) != 0 &&
             strtol(count, NULL, 10) < 30);
    assert_in_range(strtol(count, NULL, 10), 2, 29);
}

static void totals_get_through_a_full_socket(void **state)
{
    struct process *actor = start_unread();
    actor_do(actor, "fill many 30000 4K");
    actor_do(actor, "fail 64G");
    actor_do(actor, "allocate late 512M");
    actor_send(actor, "quit");
    assert_status(actor, 0);
    assert_json(tap_read(), "all(.changes[]; .size != 512 * MiB)"
                            " and any(.batches[].failures[]; .size == 64 * GiB)"
                            " and (.batches[-1] | (.last | not) and .time > 0 and"
                            "      .totals.incomplete and .totals.allocations == 30002)");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(exit_sends_the_present_time_though_there_is_no_news),
        HARNESS_TEST(only_the_last_device_sends_a_last_batch),
        HARNESS_TEST(killed_process_is_known_to_have_lived_through_a_stall),
        HARNESS_TEST(heartbeats_stop_once_the_daemon_has_read),
        HARNESS_TEST(totals_get_through_a_full_socket),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
