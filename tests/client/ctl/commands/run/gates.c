/* A gate of `vkmemctl run` exits 0 only if it saw everything. */
#include "tests/client/ctl/commands/run/run.h"

#include "proto/address.h"
#include "proto/frame.h"
#include "tests/support/fake_layer.h"

#include <unistd.h>

/* Runs a script, whose $0 is the actor and $1 a scratch path, while the daemon is stopped. */
static struct process *run_while_stopped(const char *max, const char *script)
{
    const char *staged = harness_format("echo ready; read -r _; %s; echo done; cat", script);
    struct process *command =
        run_start("--max", max, "sh", "-c", staged, ACTOR, harness_path("scratch"));

    process_await(command, "ready");
    daemon_freeze();
    process_write(command, "\n");
    process_await(command, "done");
    daemon_thaw();
    process_close_input(command);
    return command;
}

/* A script in which one actor carries out `commands` while another holds memory, and then quits. */
static const char *beside_600_mib(const char *commands)
{
    return harness_format("mkfifo \"$1\"; \"$0\" 'allocate a 600M' - quit <\"$1\" | "
                          "{ exec 3>\"$1\"; read -r _; \"$0\" %s; exec 3>&-; cat; }",
                          commands);
}

static void overlapping_programs_add_up_though_the_daemon_was_stopped(void **state)
{
    daemon_start();
    assert_status(run_while_stopped("1G", beside_600_mib("'allocate a 600M' quit")), 124);
    assert_report(".peak == 1200 * MiB and .peak_at_most == .peak");
    expect("history", "[.samples[].peak] | max == 1200 * MiB");
}

static void programs_in_turn_pass_though_the_daemon_was_stopped(void **state)
{
    daemon_start();
    assert_status(run_while_stopped("1G", "for i in 1 2 3; do \"$0\" 'allocate a 600M' quit; done"),
                  0);
    assert_report(".peak == 600 * MiB and .peak_at_most == .peak and .process_count == 3");
    expect("history", "[.samples[].peak] | max == 600 * MiB");
}

static void a_death_of_unknown_time_decides_nothing(void **state)
{
    const char *script = "\"$0\" 'allocate a 600M' 'exec true'; \"$0\" 'allocate a 600M'";

    daemon_start();
    assert_undecided(run_while_stopped("1G", script), "between 600 MiB and 1.2 GiB");
    assert_report(".peak == 600 * MiB and .peak_at_most == 1200 * MiB");
    assert_status(run_while_stopped("1200M", script), 0);
    assert_status(run_while_stopped("599M", script), 124);
}

static void changes_that_a_stopped_daemon_never_got_decide_nothing(void **state)
{
    daemon_start();
    assert_undecided(run_while_stopped("1G", "\"$0\" 'fill a 20000 4K' 'sleep 50' 'exec true'"),
                     "before it could send all");
}

static void an_allocation_just_before_a_crash_counts(void **state)
{
    const char *script = "\"$0\" 'allocate a 1M' 'allocate b 600M' 'exec true'";

    for (int i = 0; i < 5; i++)
        assert_status(run("--max", "100M", "sh", "-c", script, ACTOR), 124);
}

static void a_spike_in_a_storm_may_have_met_another_programs_memory(void **state)
{
    const char *script = "exec 4<&0; mkfifo \"$1\"; \"$0\" 'allocate a 600M' - <\"$1\" | "
                         "{ exec 3>\"$1\"; read -r _; \"$0\" 'allocate a 1M' - <&4; }";

    daemon_start();
    struct process *command =
        run_start("--max=1G", UNMARKED, "sh", "-c", script, ACTOR, harness_path("fifo"));
    expect("top", ".used == 601 * MiB");
    /*
     * The first of these are more than the socket holds, so the sender never gets past them,
     * whenever it has its turn. The storm then fills the backlog, and the spike must be folded.
     */
    command_while_stopped(command, "fill jam 131072 256\nstorm 30000 4K\n"
                                   "allocate b 600M\nfree b\nallocate last 1M");
    expect("top", ".used == 634 * MiB");
    process_write(command, "free jam\n");
    expect("top", ".used == 602 * MiB");
    process_close_input(command);

    assert_undecided(command, "too fast");
    assert_report(".peak_at_most == 1233 * MiB");
}

static void no_filter_of_the_loader_keeps_the_layer_out(void **state)
{
    static const char *const filters[] = {
        "~implicit~", "~all~", "*", "**", "*vkmem*", "VK_LAYER_VKMEM_accounting", "a,b,*ACCOUNTING",
    };

    for (size_t i = 0; i < ARRAY_SIZE(filters); i++) {
        const char *variable = harness_format("VK_LOADER_LAYERS_DISABLE=%s", filters[i]);
        assert_status(process_run(variable, VKMEMCTL, "run", "--max=1M", ACTOR, "allocate a 2M"),
                      124);
        assert_status(run("--max=1M", "env", variable, ACTOR, "allocate a 2M"), 124);
    }
    setenv("VK_LOADER_LAYERS_ENABLE", "*validation", 1);
    assert_string_equal(process_output(run("printenv", "VK_LOADER_LAYERS_ENABLE")),
                        "VK_LAYER_VKMEM_accounting,*validation\n");
}

static void an_override_layer_that_bars_ours_is_found_out(void **state)
{
    const char *folder = harness_path(".local/share/vulkan/implicit_layer.d");

    assert_status(process_run("mkdir", "-p", folder), 0);
    harness_write(harness_format("%s/override.json", folder),
                  "{\"file_format_version\": \"1.2.0\", \"layer\": {"
                  "\"name\": \"VK_LAYER_LUNARG_override\", \"type\": \"GLOBAL\", "
                  "\"api_version\": \"1.3.0\", \"implementation_version\": \"1\", "
                  "\"description\": \"\", \"component_layers\": [], "
                  "\"blacklisted_layers\": [\"VK_LAYER_VKMEM_accounting\"], "
                  "\"disable_environment\": {\"NO_OVERRIDE\": \"1\"}}}");
    assert_undecided(run("--max=1M", ACTOR, "allocate a 2M"), "layer");
}

static void a_manifest_without_its_library_is_found_out(void **state)
{
    const char *prefix = install_copy("prefix");

    unlink(harness_format("%s/lib/libVkLayer_vkmem.so", prefix));
    assert_undecided(process_run(harness_format("%s/bin/vkmemctl", prefix), "run", "--no-leaks",
                                 ACTOR, "allocate a 2M", "destroy"),
                     "layer");
}

static void a_descendant_that_cannot_reach_the_daemon_is_found_out(void **state)
{
    const char *nowhere = harness_format("VKMEM_SOCKET=%s", harness_path("nowhere"));

    assert_undecided(end_once_seen(run_start("--max=1M", "env", nowhere, LINGERING_ACTOR)),
                     "never reached the daemon");
    if (process_run("unshare", "--map-root-user", "--net", "true")->status != 0)
        harness_unavailable("network namespaces");
    assert_undecided(end_once_seen(run_start("--max=1M", "unshare", "--map-root-user", "--net",
                                             LINGERING_ACTOR)),
                     "never reached the daemon");

    daemon_start();
    assert_status(end_once_seen(run_start("--max=1G", "unshare", "--map-root-user", "--net",
                                          LINGERING_ACTOR)),
                  0);
    assert_report(".peak == 600 * MiB");
}

/* The actor starts when the command's input ends, long after the command has. */
#define LAUNCHER "sh", "-c", "exec 3<&0; (cat <&3; \"$0\" 'allocate a 600M') & echo left", ACTOR

static void what_a_launcher_leaves_behind_decides_nothing(void **state)
{
    assert_undecided(run_start("--max=1M", LAUNCHER), "--wait");
    assert_report(".incomplete and .status == 0");

    struct process *ungated = run_start(LAUNCHER);
    assert_status(ungated, 0);
    assert_contains(process_errors(ungated), "--wait");
    assert_status(run("--max=1M", "--no-leaks", "sh", "-c", "sleep 0.01 & wait"), 0);
}

static void a_process_that_is_finishing_is_given_time(void **state)
{
    /* It works for longer than an idle process is waited for. */
    const char *script = "timeout --foreground 0.3 sh -c 'while :; do :; done' &";

    assert_status(run("--max=1M", "sh", "-c", script), 0);
}

static void wait_counts_what_a_launcher_leaves_behind(void **state)
{
    struct process *command = run_start("--wait", "--max=1M", LAUNCHER);

    process_await(command, "left");
    process_close_input(command);
    assert_status(command, 124);
    assert_report(".peak == 600 * MiB and .incomplete == false");
    assert_status(run("--wait", "sh", "-c", "(setsid sh -c 'sleep 0.2; exit 9' &); exit 3"), 3);
}

static void a_signal_ends_the_wait_but_passes_no_gate(void **state)
{
    const char *script =
        "exec 3<&0; (while kill -0 $$; do sleep 0.01; done; echo alone; cat <&3) &";
    struct process *command = run_start("--wait", "--max=1M", "sh", "-c", script);

    process_await(command, "alone");
    process_signal(command, SIGTERM);
    assert_undecided(command, "still running");
}

static void children_from_before_an_exec_are_left_out(void **state)
{
    /* The elder orphans an actor once the command runs, and stays. */
    const char *script =
        "mkfifo \"$1\"; exec 3<&0; "
        "{ read -r _ <\"$1\"; (XDG_DATA_DIRS=\"$2\" \"$0\" 'allocate a 600M' - <&3 &); cat <&3; } "
        "& "
        "exec \"$3\" run --max=2M --report \"$4\" sh -c "
        "'echo >\"$1\"; read -r _ <\"$1.end\"; \"$0\" \"allocate a 1M\"' \"$0\" \"$1\"";
    const char *fifo = harness_path("fifo");

    daemon_start();
    assert_status(process_run("mkfifo", harness_path("fifo.end")), 0);
    struct process *command =
        process_start("sh", "-c", script, ACTOR, fifo, BUILD_DIR "/share", VKMEMCTL, report_path());
    expect("top", ".used == 600 * MiB");
    harness_write(harness_path("fifo.end"), "\n");
    assert_status(command, 0);
    assert_report(".peak == MiB and .process_count == 1");
}

static void a_refusal_is_never_forgotten(void **state)
{
    const char *script = "echo ready; read -r _; \"$0\" 'allocate a 600M'; echo done; cat";
    static struct fake_layer crowd[16];

    struct process *daemon = process_start("prlimit", "--nofile=50", VKMEMD, "--db", ":memory:");
    process_await(daemon, "listening");
    struct process *command = run_start("--max=1M", "sh", "-c", script, ACTOR);
    process_await(command, "ready");
    for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
        assert_int_equal(fake_layer_connect(&crowd[i]), 0);
    process_await(daemon, "connections");
    process_write(command, "\n");
    process_await(command, "done");
    for (size_t i = 0; i < ARRAY_SIZE(crowd); i++)
        fake_layer_close(&crowd[i]);

    expect("top", ".incomplete == false");
    process_close_input(command);
    assert_undecided(command, "refused a connection");
}

static void a_daemon_that_restarts_decides_nothing(void **state)
{
    daemon_start();
    struct process *command = run_start("--max=1G", ACTOR, "allocate a 1M", "-");
    process_await(command, "ok");
    daemon_stop();
    daemon_start();
    expect("top", ".used == MiB");
    process_close_input(command);
    assert_undecided(command, "the daemon was lost");
}

static void a_time_namespace_makes_no_false_peak(void **state)
{
    /* By its own clock, the first would end in the future, or the second begin in the past. */
    static const char *const offsets[][2] = {{"1000", "0"}, {"0", "-10"}};
    const char *script = "shifted() { unshare --map-root-user --time --fork --monotonic \"$@\"; }; "
                         "echo ready; read -r _; shifted \"$1\" \"$0\" 'allocate a 600M'; "
                         "shifted \"$2\" \"$0\" 'allocate a 600M' describe -";

    if (process_run("unshare", "--map-root-user", "--time", "--fork", "true")->status != 0)
        harness_unavailable("time namespaces");
    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
        struct process *command =
            run_start("--max=1G", "sh", "-c", script, ACTOR, offsets[i][0], offsets[i][1]);
        process_await(command, "ready");
        daemon_freeze();
        process_write(command, "\n");
        process_await(command, "Test GPU");
        daemon_thaw();
        expect("top", ".used == 600 * MiB");
        process_close_input(command);
        assert_status(command, 0);
        assert_report(".peak == 600 * MiB and .process_count == 2");
    }
    expect("history", "[.samples[].peak] | max == 600 * MiB");
}

/* Answers one client as the first release did: with a report that has none of the later fields. */
static void serve_as_old_daemon(int listener)
{
    const int client = accept(listener, NULL, NULL);
    uint8_t frame[256];

    while (recv(client, frame, FRAME_HEADER_SIZE, MSG_WAITALL) == FRAME_HEADER_SIZE) {
        const size_t size = frame[0];
        assert_int_equal(recv(client, frame, size, MSG_WAITALL), size);
        Wire__Message *message = wire__message__unpack(NULL, size, frame);
        assert_non_null(message);

        Wire__WatchReport report = WIRE__WATCH_REPORT__INIT;
        Wire__Reply reply = WIRE__REPLY__INIT;
        if (message->body_case == WIRE__MESSAGE__BODY_REQUEST) {
            reply.id = message->request->id;
            reply.watch_report = &report;
            assert_true(send(client, frame, frame_pack(&reply.base, frame), MSG_NOSIGNAL) > 0);
        }
        wire__message__free_unpacked(message, NULL);
    }
    close(client);
}

static void an_old_daemon_is_not_trusted_with_a_gate(void **state)
{
    const int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct address address;

    assert_int_equal(address_parse(&address, getenv("VKMEM_SOCKET")), 0);
    assert_int_equal(bind(listener, (struct sockaddr *)&address.sockaddr, address.length), 0);
    assert_int_equal(listen(listener, 8), 0);

    struct process *command = run_start("--max=1M", ACTOR, "allocate a 2M");
    serve_as_old_daemon(listener);
    assert_status(command, 124);
    assert_contains(process_errors(command), "a private one is used");

    command = run_start("true");
    serve_as_old_daemon(listener);
    assert_status(command, 0);
    assert_report("[.bound_peak, .at_peak, .peak_at_most, .host] == [null, null, null, null]");

    setenv("VKMEM_RUN", "1", 1);
    command = run_start("--max=1M", "true");
    serve_as_old_daemon(listener);
    assert_status(command, 125);
    assert_contains(process_errors(command), "too old");
    close(listener);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(overlapping_programs_add_up_though_the_daemon_was_stopped),
        RUN_TEST(programs_in_turn_pass_though_the_daemon_was_stopped),
        RUN_TEST(a_death_of_unknown_time_decides_nothing),
        RUN_TEST(changes_that_a_stopped_daemon_never_got_decide_nothing),
        RUN_TEST(an_allocation_just_before_a_crash_counts),
        RUN_TEST(a_spike_in_a_storm_may_have_met_another_programs_memory),
        RUN_TEST(no_filter_of_the_loader_keeps_the_layer_out),
        RUN_TEST(an_override_layer_that_bars_ours_is_found_out),
        RUN_TEST(a_manifest_without_its_library_is_found_out),
        RUN_TEST(a_descendant_that_cannot_reach_the_daemon_is_found_out),
        RUN_TEST(what_a_launcher_leaves_behind_decides_nothing),
        RUN_TEST(a_process_that_is_finishing_is_given_time),
        RUN_TEST(wait_counts_what_a_launcher_leaves_behind),
        RUN_TEST(a_signal_ends_the_wait_but_passes_no_gate),
        RUN_TEST(children_from_before_an_exec_are_left_out),
        RUN_TEST(a_refusal_is_never_forgotten),
        RUN_TEST(a_daemon_that_restarts_decides_nothing),
        RUN_TEST(a_time_namespace_makes_no_false_peak),
        RUN_TEST(an_old_daemon_is_not_trusted_with_a_gate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
