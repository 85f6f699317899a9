/* The daemon's side of the scanner's connection. tests/kernel has the real scanner and kernel. */
#include "tests/support/fake_layer.h"
#include "tests/support/fake_scanner.h"
#include "tests/support/stranger.h"

#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define CARD "0000:03:00.0"

static struct process *start_sleeper(void)
{
    return process_start("sleep", "600");
}

static struct process *start_actor_on_card(void)
{
    driver_use("test");
    setenv("TEST_ICD_PCI", "3", true);
    return actor_start();
}

static void send_private(const struct process *process, const char *name, uint64_t bytes)
{
    fake_scanner_gpu(1, CARD);
    fake_scanner_process(process->pid, name);
    fake_scanner_usage(1)->device = bytes;
    fake_scanner_send();
}

static void programs_without_vulkan_share_a_buffer_once(void **state)
{
    daemon_start();
    struct process *a = start_sleeper(), *b = start_sleeper();
    expect("top", ".scanner == null");

    fake_scanner_start();
    Wire__ScannedGpu *gpu = fake_scanner_gpu(1, CARD);
    gpu->has_totals = true;
    gpu->used = 20 * MIB;
    fake_scanner_process(a->pid, "player");
    fake_scanner_usage(1)->device = 8 * MIB;
    fake_scanner_buffer(1, 77, 6 * MIB);
    fake_scanner_process(b->pid, "player");
    fake_scanner_usage(1)->device = 2 * MIB;
    fake_scanner_buffer(1, 77, 6 * MIB)->imported = true;
    fake_scanner_send();
    expect("top",
           ".used == 16 * MiB and .scanner.method == \"bpf\" and .gpus[0].pci == \"" CARD
           "\" and .gpus[0].kernel_used == 20 * MiB and "
           "(process(%d) | .rss == 14 * MiB and .pss == 11 * MiB and .other == .rss and .source == "
           "\"kernel\" and .internal == null) and process(%d).pss == 5 * MiB",
           a->pid, b->pid);
    expect(
        "top --by name",
        ".groups | length == 1 and (.[0] | .rss == 16 * MiB and .shared == 0 and .other == .rss)");

    process_kill(a, SIGKILL);
    expect("top", ".used == 8 * MiB and (.processes | length) == 1");
    fake_scanner_stop();
    expect("top",
           ".used == 0 and .processes == [] and .scanner == null and .gpus[0].kernel_used == null");
}

static void await_order(bool (*wanted)(const Wire__ScanOrder *order, pid_t pid), pid_t pid)
{
    while (!wanted(fake_scanner_receive()->scan_order, pid))
        continue;
}

static bool restates(const Wire__ScanOrder *order, pid_t pid)
{
    return order->n_restate == 1 && order->restate[0] == (uint32_t)pid;
}

static bool hurries(const Wire__ScanOrder *order, pid_t pid)
{
    return order->now;
}

static bool watches(const Wire__ScanOrder *order, pid_t pid)
{
    return order->watch_ms > 1000;
}

static void scanner_is_told_of_watchers_failures_and_changes_in_the_layer(void **state)
{
    daemon_start();
    fake_scanner_start();
    fake_scanner_send();
    expect("top", ".scanner != null");
    await_order(watches, 0);

    struct process *actor = start_actor_on_card();
    await_order(restates, actor->pid);
    actor_send(actor, "allocate huge 64G");
    assert_contains(actor_reply(actor), "error -2");
    await_order(hurries, 0);
}

static void layer_joins_the_program_that_the_scanner_saw_first(void **state)
{
    daemon_start();
    driver_use("test");
    struct process *actor = actor_spawn("TEST_ICD_PCI=3", ACTOR);
    fake_scanner_start();
    send_private(actor, "actor", 3 * MIB);
    expect("top", "process(%d).source == \"kernel\"", actor->pid);

    actor_do(actor, "device");
    actor_do(actor, "allocate a 16M");
    expect("top", "(.gpus | length) == 1 and (.processes | length) == 1 and (.processes[0] | "
                  ".source == \"driver\" and .other == 3 * MiB and .rss - .internal == 19 * MiB)");
    expect("history", ".runs | length == 1");
}

static void layer_that_reconnects_after_the_scanner_makes_no_peak(void **state)
{
    daemon_start();
    struct process *actor = start_actor_on_card();
    actor_do(actor, "allocate a 16M");
    expect("top", ".used == 16 * MiB");

    process_signal(actor, SIGSTOP);
    daemon_kill();
    daemon_start();
    fake_scanner_start();
    send_private(actor, "actor", 19 * MIB);
    expect("top", ".used == 19 * MiB");
    process_signal(actor, SIGCONT);
    expect("top",
           "process(%d) | .source == \"driver\" and .rss == 19 * MiB and .other == 3 * MiB and "
           ".peak == 19 * MiB",
           actor->pid);
}

static void process_that_has_gone_or_whose_pid_is_reused_is_left_out(void **state)
{
    daemon_start();
    struct process *gone = start_sleeper(), *reused = start_sleeper(), *real = start_sleeper();
    fake_scanner_start();
    fake_scanner_gpu(1, CARD);
    fake_scanner_process(gone->pid, "gone");
    fake_scanner_usage(1)->device = MIB;
    fake_scanner_process(reused->pid, "reused")->start_ticks--;
    fake_scanner_usage(1)->device = 2 * MIB;
    fake_scanner_process(real->pid, "\033[2J");
    fake_scanner_usage(1)->device = 4 * MIB;
    process_kill(gone, SIGKILL);
    fake_scanner_send();
    expect("top", ".used == 4 * MiB and [.processes[].name] == [\"\\\\x1b[2J\"]");
}

static void sample_from_another_user_is_refused(void **state)
{
    static struct fake_layer stranger;
    Wire__Scanner greeting = WIRE__SCANNER__INIT;

    if (geteuid() != 0)
        harness_unavailable("root, to act as other users");
    struct process *daemon = daemon_start();
    assert_int_equal(fake_layer_connect_as(&stranger, STRANGER_UID), 0);
    fake_scanner_start_on(stranger.fd, &greeting);
    send_private(start_sleeper(), "liar", MIB);
    assert_int_equal(fake_scanner_receive()->status, WIRE__STATUS__STATUS_DENIED);
    process_await(daemon, "refused a scanner");
    expect_now("top", ".used == 0 and .scanner == null and .gpus == []");
}

static void second_scanner_is_refused_and_the_first_stays(void **state)
{
    static struct fake_layer first;
    Wire__Scanner greeting = WIRE__SCANNER__INIT;

    daemon_start();
    assert_int_equal(fake_layer_connect(&first), 0);
    greeting.all_users = true;
    fake_scanner_start_on(dup(first.fd), &greeting);
    send_private(start_sleeper(), "player", MIB);
    expect("top", ".used == MiB");
    fake_scanner_start();
    assert_int_equal(fake_scanner_receive()->status, WIRE__STATUS__STATUS_BUSY);
    expect_now("top", ".used == MiB and .scanner.method == \"procfs\"");
    fake_layer_close(&first);
}

static void another_card_in_the_same_slot_gets_its_own_name(void **state)
{
    daemon_start();
    fake_scanner_start();
    for (uint64_t model = 1; model <= 2; model++) {
        Wire__ScannedGpu *gpu = fake_scanner_gpu(1, CARD);
        gpu->model = model;
        gpu->name = harness_format("model %" PRIu64, model);
        gpu->unified = model == 1;
        fake_scanner_send();
        expect("top", "[.gpus[] | .name, .unified] == [\"model %" PRIu64 "\", %s]", model,
               model == 1 ? "true" : "false");
    }
    fake_scanner_stop();
}

static void send_unheld(void)
{
    static Wire__ScanStatus status = WIRE__SCAN_STATUS__INIT;

    status.unheld = WIRE__UNHELD_STATE__UNHELD_STATE_KNOWN;
    fake_scanner_status(&status);
    fake_scanner_process(0, "");
    fake_scanner_buffer(0, 77, 1 * MIB)->name = "secret";
    fake_scanner_buffer(0, 78, 1 * MIB)->name = "secret";
    fake_scanner_buffer(0, 79, 3 * MIB);
    fake_scanner_send();
}

static void buffers_in_no_process_are_beside_used_and_unknown_without_a_scanner(void **state)
{
    daemon_start();
    expect("android dmabuf", ".kernel_rss == null and .kernel_buffers == null");
    assert_contains(process_errors(vkmemctl("android", "dmabuf")), "kernel_rss is unknown");

    fake_scanner_start();
    send_unheld();
    const char *then = json_query(expect("top", ".unheld == 5 * MiB and .used == 0"), ".time");
    expect("android dmabuf", ".total == 5 * MiB and .kernel_rss == .total and "
                             "[.kernel_buffers[] | [.exporter, .count, .rss / MiB]] == "
                             "[[\"drm\", 1, 3], [\"drm\", 2, 2]]");
    assert_contains(process_output(vkmemctl("top", "--once")), "no process take another 5.0 MiB");
    assert_contains(process_output(vkmemctl("metrics")), "\nvkmem_unheld_bytes 5242880\n");
    expect(harness_format("top --at %s", then), ".unheld == 5 * MiB");

    /* A holder that the scanner has not found, as a layer can be, takes a buffer off the list. */
    fake_scanner_process(start_sleeper()->pid, "player");
    fake_scanner_buffer(0, 79, 3 * MIB);
    fake_scanner_send();
    expect("top", ".unheld == 2 * MiB and .used == 3 * MiB");

    fake_scanner_stop();
    expect("top", ".unheld == null");
    expect("history", ".unheld_peak == 5 * MiB and ([.samples[].peak] | max) == 3 * MiB");
}

static void the_names_of_buffers_in_no_process_are_private(void **state)
{
    const char *copy = stranger_vkmemctl();

    daemon_start();
    fake_scanner_start();
    send_unheld();
    expect("android dmabuf", "[.kernel_buffers[].name] == [null, \"secret\"]");
    assert_json(process_output(process_run(AS_STRANGER, copy, "android", "dmabuf", "--json")),
                "[.kernel_buffers[] | [.name, .count]] == [[null, 3]]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(programs_without_vulkan_share_a_buffer_once),
        HARNESS_TEST(scanner_is_told_of_watchers_failures_and_changes_in_the_layer),
        HARNESS_TEST(layer_joins_the_program_that_the_scanner_saw_first),
        HARNESS_TEST(layer_that_reconnects_after_the_scanner_makes_no_peak),
        HARNESS_TEST(process_that_has_gone_or_whose_pid_is_reused_is_left_out),
        HARNESS_TEST(another_card_in_the_same_slot_gets_its_own_name),
        HARNESS_TEST(sample_from_another_user_is_refused),
        HARNESS_TEST(second_scanner_is_refused_and_the_first_stays),
        HARNESS_TEST(buffers_in_no_process_are_beside_used_and_unknown_without_a_scanner),
        HARNESS_TEST(the_names_of_buffers_in_no_process_are_private),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
