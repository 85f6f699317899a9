/* The layer takes stacks while `vkmemctl attach` wants them, and only then. */
#include "tests/layer/tap.h"

#define attach_start(actor)                                                                        \
    process_start(VKMEMCTL, "attach", "--stacks", harness_path("folded"),                          \
                  harness_format("%d", (actor)->pid))

enum {
    ROUNDS = 30
};

static void attaching_and_detaching_harms_no_thread_that_allocates(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *actor = actor_start();
    actor_do(actor, "allocate kept 1M");

    for (int round = 0; round < ROUNDS; round++) {
        actor_send(actor, "storm 3000 4K threads=8");
        struct process *command = attach_start(actor);
        process_await(command, "watching");
        actor_send(actor, "storm 3000 4K threads=8");
        assert_int_equal(process_kill(command, round % 2 ? SIGKILL : SIGINT),
                         round % 2 ? 128 + SIGKILL : 0);
        assert_contains(actor_reply(actor), "ok 24000 ");
        assert_contains(actor_reply(actor), "ok 24000 ");
    }
    expect("top", "process(%d) | .rss == MiB and .allocations == 1 + %d * 48000", actor->pid,
           ROUNDS);
}

static bool takes_stacks(struct process *actor)
{
    const char *handle = actor_do(actor, "allocate a 4K");
    const uint64_t number = strtoull(handle, NULL, 16);

    return json_holds(
        tap_expect("any(.live[]; .handle == %" PRIu64 ")", number),
        harness_format("any(.live[]; .handle == %" PRIu64 " and .stack > 0)", number));
}

static void stacks_go_off_by_order_and_with_the_connection(void **state)
{
    tap_start();
    driver_use("test");
    struct process *actor = actor_start();

    assert_false(takes_stacks(actor));
    tap_order(true);
    wait_until(takes_stacks(actor));
    tap_order(false);
    wait_until(!takes_stacks(actor));
    tap_order(true);
    wait_until(takes_stacks(actor));
    tap_start();
    tap_expect(".live | length > 0");
    assert_false(takes_stacks(actor));
}

static void an_order_that_is_unread_at_the_end_holds_up_nothing(void **state)
{
    driver_use("test");
    for (int round = 0; round < ROUNDS; round++) {
        tap_start();
        struct process *actor = actor_start();
        assert_false(takes_stacks(actor));
        actor_do(actor, "sleep %d", round % 10);
        for (int i = 0; i < 200; i++)
            tap_order(i % 2);
        actor_finish(actor);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(attaching_and_detaching_harms_no_thread_that_allocates),
        HARNESS_TEST(stacks_go_off_by_order_and_with_the_connection),
        HARNESS_TEST(an_order_that_is_unread_at_the_end_holds_up_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
