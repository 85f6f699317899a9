/* What `vkmemctl run` finds by looking in /proc, and whom it leaves alone. */
#include "tests/client/ctl/commands/run/run.h"

#define HIDDEN "loaded a Vulkan driver without vkmem's layer"

static void require_namespaces(void)
{
    if (process_run("unshare", "--map-root-user", "--mount", "--ipc", "--net", "true")->status != 0)
        harness_unavailable("namespaces");
}

static const char *use_lavapipe(void)
{
    driver_use("lavapipe");
    return harness_format("VK_DRIVER_FILES=%s", getenv("VK_DRIVER_FILES"));
}

static void a_descendant_that_hides_the_layer_is_found_out(void **state)
{
    const char *driver = use_lavapipe();

    assert_undecided(end_once_seen(run_start("--max=1M", "env", "-i", driver, LINGERING_ACTOR)),
                     HIDDEN);
    assert_report(".incomplete and .peak_at_most == null and (.blind_spots[0] | test(\"^actor\"))");
    const char *script = "\"$0\" device </dev/null; VKMEM_DISABLE=1 \"$0\" \"$@\"";
    assert_undecided(end_once_seen(run_start("--no-leaks", "sh", "-c", script, LINGERING_ACTOR)),
                     HIDDEN);
    assert_status(run("--max=1M", "env", "-i", "sleep", "0.1"), 0);
}

static void idle_descendants_hide_nobody(void **state)
{
    const char *script = "for i in $(seq 300); do sleep 60 & idle=\"$idle $!\"; done; sleep 0.3; "
                         "VKMEM_DISABLE=1 \"$0\" \"$@\"; kill $idle; wait";

    use_lavapipe();
    assert_undecided(end_once_seen(run_start("--max=1M", "sh", "-c", script, LINGERING_ACTOR)),
                     HIDDEN);
}

static void nobody_is_accused_who_made_no_device(void **state)
{
    const char *driver = use_lavapipe();
    const char *const *wrappers[] = {
        ARGV("env"),
        ARGV("env", "HOME=/"),
        ARGV("env", "-i", driver),
        ARGV("unshare", "--map-root-user", "--mount"),
        ARGV("unshare", "--map-root-user", "--net"),
    };
    struct process *commands[2 * ARRAY_SIZE(wrappers)];

    require_namespaces();
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        const char *words = "";
        for (const char *const *word = wrappers[i / 2]; *word; word++)
            words = harness_format("%s%s ", words, *word);
        commands[i] = process_start(VKMEMCTL, "run", "--max=1M", "sh", "-c",
                                    harness_format("%s\"$@\"", words), "sh", ACTOR,
                                    i % 2 ? "instance" : "extensions", "sleep 700", "vanish");
    }
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        assert_status(commands[i], 0);
}

static void one_that_shares_neither_socket_nor_memory_is_found_out(void **state)
{
    require_namespaces();
    assert_undecided(end_once_seen(run_start("--max=1M", "unshare", "--map-root-user", "--net",
                                             "--ipc", LINGERING_ACTOR)),
                     "never reached the daemon");
}

/* A FIFO in place of a file of /proc makes a reader wait as a process that is stuck does. */
static void a_stuck_descendant_keeps_no_signal_from_run(void **state)
{
    const char *script = "mkfifo \"$0\"; for file in maps environ cmdline stat; do mount --bind "
                         "\"$0\" /proc/$$/$file; done; "
                         "echo ready; exec sleep 60";

    require_namespaces();
    struct process *command =
        process_start("unshare", "--map-root-user", "--mount", VKMEMCTL, "run", "--max=1M", "sh",
                      "-c", script, harness_path("fifo"));
    process_await(command, "ready");
    const uint64_t sleeps = process_status_field(command, "voluntary_ctxt_switches");
    wait_until(process_status_field(command, "voluntary_ctxt_switches") >= sleeps + 5);
    assert_int_equal(process_kill(command, SIGINT), 128 + SIGINT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(a_descendant_that_hides_the_layer_is_found_out),
        RUN_TEST(idle_descendants_hide_nobody),
        RUN_TEST(nobody_is_accused_who_made_no_device),
        RUN_TEST(one_that_shares_neither_socket_nor_memory_is_found_out),
        RUN_TEST(a_stuck_descendant_keeps_no_signal_from_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
