/* `vkmemctl attach`, on programs that are running already. */
#include "proto/frame.h"
#include "tests/client/ctl/commands/run/run.h"
#include "tests/support/fake_layer.h"
#include "tests/support/fake_scanner.h"
#include "tests/support/stranger.h"

#include <sys/socket.h>
#include <unistd.h>

#define attach_start(pid, ...)                                                                     \
    await_watching(process_start(VKMEMCTL, "attach", "--report", report_path(), __VA_ARGS__,       \
                                 harness_format("%d", pid)))
#define STACKS "--stacks", harness_path("folded")

static struct process *await_watching(struct process *command)
{
    process_await(command, "watching");
    return command;
}

static const char *finish(struct process *command)
{
    assert_int_equal(process_kill(command, SIGINT), 0);
    return process_output(command);
}

static struct process *server_start(void)
{
    daemon_start();
    driver_use("test");
    struct process *server = process_start_vulkan(SERVER, "8");
    expect("top", ".used == 14 * MiB");
    return server;
}

static void serve(struct process *server, int from, int to)
{
    for (int i = from; i < to; i++)
        process_write(server, "\n");
    process_await(server, harness_format("served %d.", to));
}

static void a_leak_is_found_with_its_file_and_line(void **state)
{
    struct process *server = server_start();

    serve(server, 0, 3);
    struct process *command = attach_start(server->pid, STACKS);
    serve(server, 3, 43);
    const char *text = finish(command);

    const char *place =
        harness_format("serve_request %s", place_in("server.c", "make_buffer(256 * KIB"));
    assert_contains(lines_with(text, "Growth"), "+10.0 MiB");
    assert_contains(lines_with(text, "New and alive"),
                    "10.0 MiB  40 x unnamed, shader data, from ");
    assert_contains(strstr(text, "Where what is new"), place);
    assert_report(
        ".growth == 10 * MiB and .peak == 14 * MiB + 43 * 256 * KiB + MiB and .allocations == 80");
    assert_report(
        "[.made[], .made_blocks[] | [.count, .size]] == [[40, 10 * MiB], [40, 10 * MiB]]");
    assert_report(".timeline[0].used == 14 * MiB + 768 * KiB and .status == null and .ended == "
                  "false and .pid == %d",
                  server->pid);
    assert_contains(harness_read(harness_path("folded")),
                    ";main;serve_request;make_buffer 10485760\n");
    assert_lacks(harness_read(harness_path("folded")), "no stack");
}

static void what_is_older_or_gone_again_is_not_new(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *actor = actor_start();
    actor_do(actor, "allocate spike 500M");
    actor_do(actor, "free spike");
    actor_do(actor, "allocate pool 64M");
    actor_do(actor, "allocate old 9M");
    actor_do(actor, "buffer Old 1M pool 0 named");
    struct process *command = attach_start(actor->pid, "--json");
    actor_do(actor, "buffer Chunk1 2M pool 1M named");
    actor_do(actor, "buffer Chunk2 2M pool 3M named");
    actor_do(actor, "buffer Gone 2M pool 5M named");
    actor_do(actor, "free Gone");
    actor_do(actor, "free old");

    assert_json(
        finish(command),
        "[.made[] | [.name, .count, .size]] == [[\"Chunk#\", 2, 4 * MiB]] and .made_blocks == []");
    assert_report(".growth == -9 * MiB and .peak == 73 * MiB and .peak_at_most == .peak and .steps "
                  "== [] and .bound_peak == 7 * MiB");
}

static void shared_memory_that_it_had_already_counts_once(void **state)
{
    daemon_start();
    struct process *a = actor_start(), *b = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    expect("top", ".used == 6 * MiB and process(%d).rss == 6 * MiB", b->pid);
    struct process *command = attach_start(b->pid, "--");
    actor_finish(a);
    actor_do(b, "free frame");
    finish(command);
    assert_report(".peak == 6 * MiB and .growth == -6 * MiB and .timeline[-1].used == 0");
}

static void it_ends_with_the_time_or_with_the_process(void **state)
{
    struct process *server = server_start();

    assert_status(attach_start(server->pid, "--for=0.2"), 0);
    assert_report(".duration >= 0.2 and .growth == 0 and .made == []");

    struct process *command = attach_start(server->pid, "--for=1h");
    serve(server, 0, 4);
    expect("top", ".used == 15 * MiB");
    process_kill(server, SIGKILL);
    assert_status(command, 0);
    assert_report(".ended and .growth == MiB and [.made[].count] == [4]");
}

static void the_programs_threads_sleep_before_and_after(void **state)
{
    struct process *server = server_start();
    const char *script = "cat /proc/$0/task/*/status | grep -E '^voluntary'";
    const char *pid = harness_format("%d", server->pid);

    process_kill(attach_start(server->pid, STACKS), SIGKILL);
    const char *before = "";
    const char *after = "different";
    wait_until((before = process_output(process_run("sh", "-c", script, pid)), usleep(1200 * 1000),
                after = process_output(process_run("sh", "-c", script, pid)),
                strcmp(before, after) == 0));
}

static void two_may_watch_at_once_and_one_may_follow_another(void **state)
{
    struct process *server = server_start();
    struct process *first = await_watching(
        process_start(VKMEMCTL, "attach", "--stacks", harness_path("first"), "server"));

    serve(server, 0, 1);
    struct process *second = attach_start(server->pid, STACKS);
    serve(server, 1, 2);
    finish(first);
    serve(server, 2, 4);
    finish(second);
    assert_contains(harness_read(harness_path("first")), "make_buffer 524288\n");
    assert_contains(harness_read(harness_path("folded")), "make_buffer 786432\n");

    struct process *third = attach_start(server->pid, STACKS);
    serve(server, 4, 5);
    finish(third);
    assert_contains(harness_read(harness_path("folded")), "make_buffer 262144\n");
}

static void an_old_layer_is_sent_nothing_and_has_no_stacks(void **state)
{
    static struct fake_layer layer;
    char byte;

    daemon_start();
    assert_int_equal(fake_layer_connect(&layer), 0);
    fake_layer_greet(&layer, "game");
    fake_layer_flush(&layer);
    expect("top", ".processes | length == 1");
    struct process *command = attach_start(getpid(), STACKS);
    fake_layer_allocate(&layer, 1 << 20);
    fake_layer_flush(&layer);
    finish(command);

    assert_contains(process_errors(command), "there will be no stacks, as the process's layer");
    assert_report(".growth == MiB and [.made_blocks[].size] == [MiB]");
    assert_int_equal(recv(layer.fd, &byte, 1, MSG_DONTWAIT), -1);
    fake_layer_close(&layer);
}

static void a_stranger_may_not_attach(void **state)
{
    const char *ctl = stranger_vkmemctl();
    struct process *command = process_run(AS_STRANGER, ctl, "attach", "--for=1",
                                          harness_format("%d", server_start()->pid));

    assert_status(command, 1);
    assert_contains(process_errors(command), "permission denied");
}

static void scan(pid_t pid, uint64_t mib, uint64_t buffers)
{
    fake_scanner_gpu(1, "0000:03:00.0");
    fake_scanner_process(pid, "encoder");
    fake_scanner_usage(1)->device = mib << 20;
    for (uint64_t i = 0; i < buffers; i++)
        fake_scanner_buffer(1, 70 + i, 2 << 20);
    fake_scanner_send();
    expect("top", "process(%d).rss == %" PRIu64 " * MiB", pid, mib + 2 * buffers);
}

static void a_program_without_vulkan_has_samples_and_dmabufs(void **state)
{
    const pid_t pid = process_start("cat")->pid;

    daemon_start();
    fake_scanner_start();
    scan(pid, 10, 1);
    struct process *command = attach_start(pid, STACKS);
    scan(pid, 90, 2);
    scan(pid, 20, 4);

    assert_contains(lines_with(finish(command), "New dma-bufs"), "6.0 MiB  3 x \"drm\"");
    assert_contains(process_errors(command), "no Vulkan device");
    assert_report(".growth == 16 * MiB and .sampled_peak == 94 * MiB and .made == null");
    assert_report("[.timeline[].used / MiB] == [12, 94, 28, 28]");
}

static void what_cannot_be_watched_is_refused_with_the_cause(void **state)
{
    struct process *command = vkmemctl("attach", "1");
    assert_status(command, 1);
    assert_contains(process_errors(command), "vkmemd");

    struct process *server = server_start();
    assert_contains(process_errors(vkmemctl("attach", "1")),
                    "no process 1 uses a GPU through Vulkan, and no scanner");
    assert_status(vkmemctl("attach", "--for=0", "server"), 2);
    assert_contains(process_errors(vkmemctl("attach", "--report=/nowhere/x", "server")),
                    "cannot write the report");

    command = attach_start(server->pid, "--");
    daemon_kill();
    assert_status(command, 1);
    assert_contains(process_errors(command), "the daemon was lost");
}

static bool next_order_is_for_stacks(const struct fake_layer *layer)
{
    uint8_t frame[64];
    size_t size = 0;

    while (frame_measure(frame, size, sizeof(frame) - FRAME_HEADER_SIZE) == 0)
        assert_int_equal(recv(layer->fd, frame + size++, 1, 0), 1);
    Wire__Reply *reply =
        wire__reply__unpack(NULL, size - FRAME_HEADER_SIZE, frame + FRAME_HEADER_SIZE);
    const bool stacks = reply->layer_order->stacks;
    wire__reply__free_unpacked(reply, NULL);
    return stacks;
}

static void stacks_are_ordered_off_however_it_ends(void **state)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGKILL};
    static struct fake_layer layer;

    daemon_start();
    assert_int_equal(fake_layer_connect(&layer), 0);
    layer.takes_orders = true;
    fake_layer_greet(&layer, "game");
    expect("top", ".processes | length == 1");
    finish(attach_start(getpid(), "--"));
    for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
        struct process *command = attach_start(getpid(), STACKS);
        assert_true(next_order_is_for_stacks(&layer));
        process_kill(command, signals[i]);
        assert_false(next_order_is_for_stacks(&layer));
    }
    fake_layer_close(&layer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_leak_is_found_with_its_file_and_line),
        HARNESS_TEST(what_is_older_or_gone_again_is_not_new),
        HARNESS_TEST(shared_memory_that_it_had_already_counts_once),
        HARNESS_TEST(it_ends_with_the_time_or_with_the_process),
        HARNESS_TEST(the_programs_threads_sleep_before_and_after),
        HARNESS_TEST(two_may_watch_at_once_and_one_may_follow_another),
        HARNESS_TEST(an_old_layer_is_sent_nothing_and_has_no_stacks),
        HARNESS_TEST(a_stranger_may_not_attach),
        HARNESS_TEST(a_program_without_vulkan_has_samples_and_dmabufs),
        HARNESS_TEST(what_cannot_be_watched_is_refused_with_the_cause),
        HARNESS_TEST(stacks_are_ordered_off_however_it_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
