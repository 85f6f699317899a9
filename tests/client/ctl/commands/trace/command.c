#include "tests/client/ctl/commands/trace/decoded.h"
#include "tests/client/lib/mixed.h"
#include "tests/support/stranger.h"

#include <unistd.h>

static struct process *capture_start(const char *const argv[])
{
    struct process *capture = process_startv(argv);
    process_await(capture, "recording");
    return capture;
}

static void history_becomes_counters_with_names_spikes_and_an_end(void **state)
{
    const char *path = harness_path("trace");
    const time_t began = time(NULL);
    driver_use("test");
    daemon_start();
    struct process *server = actor_start_as("worker"), *game = actor_start_as("game");
    actor_do(server, "allocate a 3M");
    expect("android gpumem", ".gpus[0].total == 3 * MiB");
    actor_do(game, "storm 1 40M");
    actor_finish(game);
    expect("history", "any(.runs[]; .ended)");

    assert_status(vkmemctl("trace", "-o", path), 0);
    const char *trace = decoded_trace_read(path);
    assert_json(trace, TRACE_FUNCTIONS "sizes(0; %d)[-2:] == [40, 0] and names(%d) == [\"game\"]",
                game->pid, game->pid);
    assert_json(trace, TRACE_FUNCTIONS "sizes(0; %d)[-1] == 3 and names(%d) == [\"worker\"]",
                server->pid, server->pid);
    assert_json(trace, TRACE_FUNCTIONS "sizes(0; 0)[-2:] == [43, 3]");
    assert_json(trace, "all(.counters[].time; . >= %jd - 1 and . <= now + 1)", (intmax_t)began);

    struct process *early = vkmemctl("trace", "--until", "1h", "-o", path);
    assert_status(early, 0);
    assert_contains(process_errors(early), "empty");
    assert_json(decoded_trace_read(path), ".counters == []");
}

static void following_keeps_every_step_up_to_the_interrupt(void **state)
{
    const char *path = harness_path("trace");
    driver_use("test");
    daemon_start();
    struct process *old = actor_start_as("worker");
    actor_do(old, "allocate a 2M");
    expect("android gpumem", ".gpus[0].total == 2 * MiB");

    struct process *capture = capture_start(ARGV(VKMEMCTL, "trace", "--follow", "-o", path));
    struct process *game = actor_start_as("game");
    actor_do(game, "allocate a 1M");
    actor_do(game, "allocate b 4M");
    actor_do(game, "free a");
    actor_finish(game);
    assert_int_equal(access(path, F_OK), -1);
    process_signal(capture, SIGINT);
    assert_status(capture, 0);

    const char *trace = decoded_trace_read(path);
    assert_json(trace,
                TRACE_FUNCTIONS "sizes(0; %d) == [0, 1, 5, 4, 0] and names(%d) == [\"game\"]",
                game->pid, game->pid);
    assert_json(trace, TRACE_FUNCTIONS "sizes(0; %d) == [2] and names(%d) == [\"worker\"]",
                old->pid, old->pid);
    assert_json(trace, TRACE_FUNCTIONS "sizes(0; 0) == [2, 3, 7, 6, 2]");
}

static void another_user_follows_the_gpu_but_not_our_processes(void **state)
{
    const char *ctl = stranger_vkmemctl();
    const char *path = harness_path("trace");
    driver_use("test");
    daemon_start();
    struct process *actor = actor_start();

    struct process *capture = capture_start(ARGV(AS_STRANGER, ctl, "trace", "-f", "-o", path));
    actor_do(actor, "allocate a 8M");
    expect("android gpumem", ".gpus[0].total == 8 * MiB");
    assert_int_equal(process_kill(capture, SIGTERM), 0);
    assert_json(decoded_trace_read(path), TRACE_FUNCTIONS
                "sizes(0; 0) == [0, 8] and .processes == [] and all(.counters[]; .pid == 0)");
}

static void a_recording_survives_the_daemon(void **state)
{
    const char *path = harness_path("trace");
    driver_use("test");
    daemon_start();
    actor_do(actor_start(), "allocate a 2M");
    expect("android gpumem", ".gpus[0].total == 2 * MiB");

    struct process *capture = capture_start(ARGV(VKMEMCTL, "trace", "-f", "-o", path));
    daemon_kill();
    assert_status(capture, 1);
    assert_contains(process_errors(capture), "ended early");
    assert_json(decoded_trace_read(path), TRACE_FUNCTIONS "sizes(0; 0) == [2]");
}

static void a_failure_leaves_the_old_file_alone(void **state)
{
    const char *path = harness_path("trace");
    harness_write(path, "old");

    assert_status(vkmemctl("trace", "-o", path), 1);
    assert_status(vkmemctl("trace", "--follow", "-o", path), 1);
    assert_string_equal(process_output(vkmemctl("trace", "-o", "-")), "");
    assert_status(vkmemctl("trace"), 2);
    assert_status(vkmemctl("trace", "--follow", "--since", "1h", "-o", path), 2);

    daemon_start();
    process_kill(capture_start(ARGV(VKMEMCTL, "trace", "-f", "-o", path)), SIGKILL);
    assert_string_equal(harness_read(path), "old");

    struct process *ctl = vkmemctl("trace", "-o", harness_path("missing/trace"));
    assert_status(ctl, 1);
    assert_contains(process_errors(ctl), "missing/trace: No such file");
    ctl = vkmemctl("trace", "--follow", "-o", "/dev/full");
    assert_status(ctl, 1);
    assert_contains(process_errors(ctl), "cannot write /dev/full");
}

static void standard_output_takes_a_trace(void **state)
{
    daemon_start();
    const char *path = harness_path("trace");
    assert_status(process_run("sh", "-c", "\"$0\" trace -o /dev/stdout > \"$1\"", VKMEMCTL, path),
                  0);
    assert_json(decoded_trace_read(path), ".processes == []");
}

static void a_spill_has_tracks_of_its_own_live_and_from_history(void **state)
{
    const char *paths[] = {harness_path("live"), harness_path("past")};

    daemon_start();
    struct process *capture = capture_start(ARGV(VKMEMCTL, "trace", "--follow", "-o", paths[0]));
    const struct mixed mixed = mixed_start();
    expect("history", "any(.runs[]; .spilled_peak == MiB)");
    process_signal(capture, SIGINT);
    assert_status(capture, 0);
    assert_status(vkmemctl("trace", "-o", paths[1]), 0);

    for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
        assert_json(
            decoded_trace_read(paths[i]),
            "([.tracks[].parent] | sort) == [0, %d] and "
            "all(.tracks[]; .name == \"Spilled out of GPU 0\") and "
            "([.spills[] | select(.size == MiB).track] | unique) == ([.tracks[].id] | sort)",
            mixed.encoder->pid);
    fake_scanner_stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(history_becomes_counters_with_names_spikes_and_an_end),
        HARNESS_TEST(a_spill_has_tracks_of_its_own_live_and_from_history),
        HARNESS_TEST(following_keeps_every_step_up_to_the_interrupt),
        HARNESS_TEST(another_user_follows_the_gpu_but_not_our_processes),
        HARNESS_TEST(a_recording_survives_the_daemon),
        HARNESS_TEST(a_failure_leaves_the_old_file_alone),
        HARNESS_TEST(standard_output_takes_a_trace),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
