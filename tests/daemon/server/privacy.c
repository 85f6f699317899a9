/* What one user may learn of another, and whom programs trust with what they tell. */
#include "proto/address.h"
#include "tests/support/fake_layer.h"
#include "tests/support/stranger.h"

#include <sched.h>
#include <unistd.h>

static const char *stranger_ctl;

#define as_stranger(...) process_run(AS_STRANGER, stranger_ctl, __VA_ARGS__)

static struct process *start_owner(void)
{
    stranger_ctl = stranger_vkmemctl();
    driver_use("test");
    daemon_start();
    struct process *owner = actor_start();
    actor_do(owner, "allocate a 3M exportable");
    actor_do(owner, "name a Secret");
    expect("top", ".used == 3 * MiB");
    return owner;
}

static void everyone_sees_totals_but_not_objects_or_addresses(void **state)
{
    struct process *owner = start_owner();
    const char *pid = harness_format("%d", owner->pid);

    assert_json(process_output(as_stranger("top", "--json")), "process(%s).rss == 3 * MiB", pid);
    struct process *const refused[] = {as_stranger("objects", pid), as_stranger("addr", pid),
                                       as_stranger("addr", pid, "0"),
                                       as_stranger("events", "--pid", pid)};
    for (size_t i = 0; i < ARRAY_SIZE(refused); i++) {
        assert_status(refused[i], 1);
        assert_contains(process_errors(refused[i]), "permission denied");
        assert_string_equal(process_output(refused[i]), "");
    }

    process_kill(owner, SIGKILL);
    expect("top", ".used == 0");
    assert_contains(process_output(vkmemctl("addr", pid)), "Secret");
    struct process *saved_map = as_stranger("addr", pid);
    assert_status(saved_map, 1);
    assert_lacks(process_output(saved_map), "Secret");
}

static void another_users_events_are_left_out(void **state)
{
    static struct fake_layer own;
    struct process *owner = start_owner();
    struct process *events = process_start(AS_STRANGER, stranger_ctl, "events", "--json");

    assert_int_equal(fake_layer_connect_as(&own, STRANGER_UID), 0);
    fake_layer_greet(&own, "own");
    wait_until((fake_layer_allocate(&own, 111), fake_layer_flush(&own), *process_output(events)));
    actor_do(owner, "allocate b 1M");
    expect("top", "process(%d).rss == 4 * MiB", owner->pid);
    fake_layer_name(&own, fake_layer_allocate(&own, 1)->handle, "Marker");
    fake_layer_flush(&own);
    process_await(events, "Marker");
    assert_lacks(process_output(events), "actor");
    fake_layer_close(&own);
}

/* In a network namespace of its own, where the default abstract address is the test's to use. */
static void a_strangers_listener_on_the_default_abstract_address_is_told_nothing(void **state)
{
    stranger_ctl = stranger_vkmemctl();
    if (unshare(CLONE_NEWNET) < 0)
        harness_unavailable("a network namespace");
    assert_status(process_run("install", "-m", "755", VKMEMD, harness_path("vkmemd")), 0);
    setenv("VKMEM_SOCKET", ADDRESS_DEFAULT_ABSTRACT, 1);
    process_await(process_start(AS_STRANGER, harness_path("vkmemd"), "--db", ":memory:"),
                  "listening");

    driver_use("test");
    struct process *actor = actor_spawn("VKMEM_DEBUG=1", ACTOR);
    actor_do(actor, "allocate a 1M");
    process_await(actor, "cannot reach vkmemd");
    assert_status(vkmemctl("top"), 1);
    assert_json(process_output(as_stranger("top", "--json")), ".processes == []");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(everyone_sees_totals_but_not_objects_or_addresses),
        HARNESS_TEST(another_users_events_are_left_out),
        HARNESS_TEST(a_strangers_listener_on_the_default_abstract_address_is_told_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
