/* Alerts from a real daemon: in its log, in `alerts`, for --exec, and in libvkmem. */
#include "client/lib/vkmem.h"
#include "tests/support/harness.h"
#include "tests/support/stranger.h"

#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define KINDS "[.alerts[].kind]"

static int setup(void **state)
{
    const int result = harness_setup(state);

    driver_use("test");
    return result;
}

#define ALERT_TEST(test) cmocka_unit_test_setup_teardown(test, setup, harness_teardown)

static struct process *follow(const char *command)
{
    struct process *follower = process_start(VKMEMCTL, "alerts", "--json", "--exec", command);

    process_await(follower, "waiting for alerts");
    return follower;
}

static void a_full_gpu_and_a_user_past_the_limit_alert_once_with_who_held_what(void **state)
{
    struct process *daemon = daemon_start_with("--alert-full=50", "--alert-user=4G");
    struct process *follower = follow("true");
    struct process *big = actor_start_as("big"), *small = actor_start_as("small");

    actor_do(small, "allocate a 1G");
    actor_do(big, "allocate a 4G");
    expect_now("alerts", KINDS " == []");
    /* Nothing else happens meanwhile, not even a question. */
    wait_until(strstr(process_output(follower), "\"user\""));
    actor_do(small, "allocate b 1M");
    expect_now(
        "alerts",
        "(" KINDS " | sort) == [\"full\", \"user\"] and all(.alerts[]; .size == 5 * GiB and"
        "  .gpu == 0 and (.holders | map([.pid, .name])) == [[%d, \"big\"], [%d, \"small\"]])"
        "and (.alerts[] | select(.kind == \"full\") | .limit == 9 * GiB and .pid == null)"
        "and (.alerts[] | select(.kind == \"user\") | .limit == 4 * GiB and .pid == %d)",
        big->pid, small->pid, big->pid);
    assert_contains(process_errors(daemon),
                    harness_format("GPU 0 (Test GPU) is 56%% full: 5.0 GiB of 9.0 GiB is in use; "
                                   "big (pid %d) holds 4.0 GiB there\n",
                                   big->pid));
    assert_contains(process_output(vkmemctl("alerts")), "4.0 GiB  big (pid");
    expect_now("failures", ".failures == []");

    struct process *stranger = process_run(AS_STRANGER, stranger_vkmemctl(), "alerts", "--json");
    assert_json(process_output(stranger),
                KINDS " == [\"full\"] and .restricted and (.alerts[0].holders | "
                      "map([.pid, .name, .pss])) == [[null, null, 4 * GiB], [null, null, GiB]]");
}

static void a_spill_and_the_devices_own_figure_raise_alerts(void **state)
{
    /* Its processes have 24% of its VRAM, and the device says that 37% is in use. */
    daemon_start_with("--alert-full=30");
    process_start(SCANNER, "--replay", MACHINE("amdgpu-7.3-spill"), "--interval", "200ms");
    expect("alerts", "(" KINDS " | sort) == [\"full\", \"spill\"] and (.alerts[] | "
                     "select(.kind == \"spill\") | .size == ([.holders[].spilled] | add))");
}

static void a_full_carve_out_raises_none(void **state)
{
    daemon_start_with("--alert-user=1M");
    process_start(SCANNER, "--replay", MACHINE("amdgpu-7.3-apu"), "--interval", "200ms");
    expect("alerts", ".alerts != []");
    expect_now("alerts", "(" KINDS " | unique) == [\"user\"]");
}

static void a_retry_loop_is_one_alert_and_a_simulated_failure_is_none(void **state)
{
    struct process *daemon = daemon_start();

    vkmemctl("run", "--fail-allocation=1", ACTOR, "fail 1M");
    assert_status(process_start_vulkan(ACTOR, "allocate a 8M", "fail 64G count=1000"), 0);
    expect("failures", "[.failures[].count] == [1, 1000]");
    expect_now("alerts", KINDS " == [\"failure\"] and (.alerts[0] | .size == 64 * GiB and "
                               ".holders[0].pss == 8 * MiB)");
    assert_string_equal(strchr(lines_with(process_errors(daemon), "could not allocate"), '\n'),
                        "\n");
}

static void a_storm_of_failures_is_bounded_and_all_are_on_record(void **state)
{
    struct process *daemon = daemon_start();

    for (int i = 0; i < 40; i++)
        assert_status(process_start_vulkan(ACTOR, "fail 64G"), 0);
    expect("failures", "(.failures | length) == 40");
    expect_now("alerts", "(.alerts | length) == 30");
    assert_contains(process_errors(daemon), "raise no alert");
}

static void a_name_reaches_the_command_only_as_data(void **state)
{
    const char *name = "$(>a)`>b`'\";>c";

    daemon_start();
    assert_int_equal(chdir(harness_path("")), 0);
    follow(
        "cat >input; echo \"$VKMEM_ALERT $VKMEM_ALERT_PID $VKMEM_ALERT_TEXT\" >new; mv new words");
    struct process *actor = actor_start_as(name);
    actor_do(actor, "fail 64G");
    wait_until(access("words", F_OK) == 0);

    assert_contains(harness_read("words"), harness_format("failure %d %s (pid", actor->pid, name));
    assert_string_equal(json_query(harness_read("input"), ".name"), name);
    assert_true(access("a", F_OK) && access("b", F_OK) && access("c", F_OK));
    assert_int_equal(chdir("/"), 0);
}

static void a_slow_or_failing_command_and_a_restart_lose_no_alert(void **state)
{
    const char *gate = harness_path("gate"), *sizes = harness_path("sizes");

    daemon_start();
    assert_status(process_start_vulkan(ACTOR, "fail 70G"), 0);
    expect("alerts", ".alerts != []");
    harness_write(sizes, "");
    struct process *follower = follow(harness_format(
        "jq .size/1073741824 >>%s; until [ -e %s ]; do sleep 0.02; done; exit 3", sizes, gate));

    assert_status(process_start_vulkan(ACTOR, "fail 64G"), 0);
    wait_until(*harness_read(sizes));
    assert_status(process_start_vulkan(ACTOR, "fail 65G", "fail 66G"), 0);
    daemon_stop();
    daemon_start();
    assert_status(process_start_vulkan(ACTOR, "fail 67G"), 0);
    harness_write(gate, "");
    wait_until(strstr(harness_read(sizes), "67"));

    daemon_stop();
    process_await(follower, "will keep trying");
    daemon_start();
    assert_status(process_start_vulkan(ACTOR, "fail 68G"), 0);
    wait_until(strstr(harness_read(sizes), "68"));
    assert_string_equal(harness_read(sizes), "64\n65\n66\n67\n68\n");
    assert_contains(process_errors(follower), "the command exited with 3 for: actor");
}

static void the_library_is_woken_and_fetches_what_is_new(void **state)
{
    struct vkmem_client *client;
    struct vkmem_subscription *subscription;
    struct vkmem_alerts *alerts;
    const struct vkmem_event *event;

    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 8M");
    actor_do(actor, "fail 64G");
    assert_int_equal(vkmem_client_new(&client, NULL), 0);
    assert_int_equal(vkmem_client_get_alerts(client, 0, 0, 0, &alerts), 0);
    assert_int_equal(vkmem_alerts_count(alerts), 1);
    const uint64_t cursor = vkmem_alerts_cursor(alerts);
    vkmem_alerts_free(alerts);

    assert_int_equal(vkmem_client_subscribe(client, 0, VKMEM_SUBSCRIBE_ALERTS_ONLY, &subscription),
                     0);
    actor_do(actor, "allocate b 1M");
    actor_do(actor, "fail 65G");
    wait_until(vkmem_subscription_next(subscription, &event) == 1);
    assert_int_equal(vkmem_event_kind(event), VKMEM_EVENT_ALERT);
    assert_int_equal(vkmem_client_get_alerts(client, 0, 0, cursor, &alerts), 0);
    assert_int_equal(vkmem_alerts_count(alerts), 1);

    const struct vkmem_alert *alert = vkmem_alerts_at(alerts, 0);
    assert_string_equal(vkmem_alert_kind(alert), "failure");
    assert_int_equal(vkmem_alert_pid(alert), actor->pid);
    assert_int_equal(vkmem_alert_size(alert), 65 * 1024 * MIB);
    assert_int_equal(vkmem_holder_pss(vkmem_alert_holder(alert, 0)), 9 * MIB);
    vkmem_alerts_free(alerts);
    vkmem_subscription_free(subscription);
    vkmem_client_free(client);
}

static void a_leak_is_marked_in_top_and_usage_and_still_after_a_restart(void **state)
{
    const char *leak = "i=0; while :; do echo allocate m$((i += 1)) 4M; sleep 0.25; done | \"$0\"";

    daemon_start();
    struct process *steady = actor_start_as("steady");
    actor_do(steady, "allocate a 1G");
    process_start_vulkan("sh", "-c", leak, ACTOR);
    expect("top", "any(.processes[]; .growing and .growth_seconds >= 14)");
    expect_now("top", "process(%d) | .growing == false and .growth == 0", steady->pid);
    expect_now(
        "usage --by process --sort growth",
        "(.rows | map([.name, .growth > 64 * MiB])) == [[\"actor\", true], [\"steady\", false]]");
    assert_contains(process_output(vkmemctl("top", "--once")), "see vkmemctl resources");

    daemon_stop();
    daemon_start();
    expect("top", "any(.processes[]; .growing)");
    expect_now("top", "any(.processes[]; .growth_seconds >= 12)");
}

static void a_bad_threshold_is_refused(void **state)
{
    for (const char *const *bad = ARGV("--alert-full=101", "--alert-full=-1", "--alert-user=lots");
         *bad; bad++) {
        struct process *daemon = process_run(VKMEMD, *bad);
        assert_status(daemon, 2);
        assert_contains(process_errors(daemon), " is not a ");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ALERT_TEST(a_full_gpu_and_a_user_past_the_limit_alert_once_with_who_held_what),
        ALERT_TEST(a_spill_and_the_devices_own_figure_raise_alerts),
        ALERT_TEST(a_full_carve_out_raises_none),
        ALERT_TEST(a_retry_loop_is_one_alert_and_a_simulated_failure_is_none),
        ALERT_TEST(a_storm_of_failures_is_bounded_and_all_are_on_record),
        ALERT_TEST(a_name_reaches_the_command_only_as_data),
        ALERT_TEST(a_slow_or_failing_command_and_a_restart_lose_no_alert),
        ALERT_TEST(the_library_is_woken_and_fetches_what_is_new),
        ALERT_TEST(a_leak_is_marked_in_top_and_usage_and_still_after_a_restart),
        ALERT_TEST(a_bad_threshold_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
