/* What a real daemon records of sampled processes, classes of memory, and holders at a failure. */
#include "tests/support/fake_layer.h"
#include "tests/support/fake_scanner.h"

#define MIB (UINT64_C(1) << 20)
#define PCI "0000:03:00.0"
#define HOLDERS "(.failures[0].holders | map([.name, .pss / MiB]))"

static void start(void)
{
    driver_use("test");
    setenv("TEST_ICD_PCI", "3", 1);
    daemon_start();
}

static pid_t start_without_vulkan(void)
{
    return process_start("sleep", "600")->pid;
}

static void add_sampled(pid_t pid, const char *name, uint64_t device_mib)
{
    fake_scanner_process(pid, name);
    fake_scanner_usage(1)->device = device_mib * MIB;
}

static void sample_first(pid_t pid, const char *name, uint64_t device_mib)
{
    fake_scanner_start();
    fake_scanner_gpu(1, PCI);
    add_sampled(pid, name, device_mib);
    fake_scanner_send();
    expect("top", "process(%d).other > 0", pid);
}

static const char *top_at_the_failure(void)
{
    return harness_format("top --at %s",
                          json_query(expect_now("failures", "true"), ".failures[0].time"));
}

static void program_that_grew_before_a_failure_is_its_first_holder(void **state)
{
    start();
    const pid_t encoder = start_without_vulkan(), newcomer = start_without_vulkan();
    sample_first(encoder, "encoder", 8);

    assert_status(process_start_vulkan(ACTOR, "allocate a 16M", "fail 64G abort"), 128 + SIGABRT);
    expect("failures",
           HOLDERS " == [[\"actor\", 16], [\"encoder\", 8]] and .failures[0].sampled == null");
    assert_contains(process_output(vkmemctl("failures")), "last sample before the failure");

    add_sampled(encoder, "encoder", 64);
    add_sampled(newcomer, "newcomer", 32);
    fake_scanner_send();
    expect("failures",
           HOLDERS " == [[\"encoder\", 64], [\"newcomer\", 32], [\"actor\", 16]] and "
                   "(.failures[0] | .gpu_used == 112 * MiB and .sampled >= .time and .pci == \"" PCI
                   "\" and"
                   " (.holders[0] | .source == \"kernel\" and .other == 64 * MiB))");
    expect_now(top_at_the_failure(),
               ".used == 112 * MiB and ([.processes[].pss] | add) == .used and "
               "process(%d).other == 32 * MiB",
               newcomer);

    const char *text = process_output(vkmemctl("failures"));
    assert_contains(text, harness_format("64.0 MiB  encoder (pid %d), sampled\n", encoder));
    assert_contains(text, "after the failure");

    /* Only the first sample counts. */
    add_sampled(encoder, "encoder", 1);
    fake_scanner_send();
    expect("top", "process(%d).rss == MiB", encoder);
    daemon_stop();
    daemon_start();
    expect_now("failures", HOLDERS "[0] == [\"encoder\", 64]");
}

static void largest_of_a_crowd_are_kept_in_order(void **state)
{
    pid_t crowd[40];

    start();
    fake_scanner_start();
    fake_scanner_gpu(1, PCI);
    for (size_t i = 0; i < ARRAY_SIZE(crowd); i++) {
        crowd[i] = start_without_vulkan();
        add_sampled(crowd[i], "worker", i * 7 % 40 + 1);
    }
    fake_scanner_send();
    expect("top", ".used == 820 * MiB");

    assert_status(process_start_vulkan(ACTOR, "fail 64G"), 0);
    expect("failures", "[" HOLDERS "[][1]] == [40, 39, 38, 37, 36, 35, 34, 33]");
    add_sampled(crowd[0], "worker",
                101); /* the smallest, which the failure snapshot had no room for */
    fake_scanner_send();
    expect("failures", HOLDERS
           "[:2] == [[\"worker\", 101], [\"worker\", 40]] and .failures[0].gpu_used == 920 * MiB");
}

static void layers_part_stays_as_it_was_at_the_failure(void **state)
{
    start();
    struct process *game = actor_start_as("game");
    actor_do(game, "allocate kept 16M");
    expect("top", ".used == 16 * MiB");
    sample_first(game->pid, "game", 19);

    actor_do(game, "fail 64G");
    actor_do(game, "allocate later 100M");
    expect("top", ".used == 119 * MiB");
    add_sampled(game->pid, "game", 121);
    fake_scanner_send();
    expect("failures", ".failures[0] | .gpu_used == 21 * MiB and (.holders | map([.rss, .other, "
                       ".device_local] | map(. / MiB))) == [[21, 5, 21]]");
    assert_contains(process_output(vkmemctl("failures")), ", with 5.0 MiB sampled\n");
}

static void sampled_process_is_a_run_whose_counts_are_unknown(void **state)
{
    start();
    struct process *encoder = process_start("sleep", "600");
    sample_first(encoder->pid, "encoder", 8);
    expect("top --at now",
           "process(%d) | .source == \"kernel\" and .other == 8 * MiB and .device_local == 8 * MiB",
           encoder->pid);
    process_kill(encoder, SIGKILL);

    expect(
        "history --gpu 03:00.0",
        "(.runs | length) == 1 and ([.samples[].peak] | max) == 8 * MiB and (.runs[0] | .ended and "
        ".source == \"kernel\" and [.peak, .other_peak, .device_local_peak] == [8 * MiB, 8 * MiB, "
        "8 * MiB] and "
        "[.leaked, .allocations, .failures] == [null, null, null])");
    assert_contains(process_output(vkmemctl("history")), "OTHER is sampled");
    assert_contains(process_output(vkmemctl("history", "--csv")), ",8388608,,,,,false,");
}

/* The second program sees the heaps in the other order. */
static void holders_are_ranked_by_the_class_that_ran_out(void **state)
{
    start();
    setenv("TEST_ICD_BUDGET", "6G", 1);
    struct process *first = actor_start_as("first");
    actor_do(first, "allocate a 64M");
    setenv("TEST_ICD_HOST_FIRST", "1", 1);
    struct process *second = actor_start_as("second");
    actor_do(second, "allocate a 32M");
    actor_do(second, "allocate b 256M heap=0");
    expect("top", ".used == 352 * MiB and .gpus[0].heaps[0].budget == 6 * GiB");

    actor_do(second, "fail 64G");
    actor_do(second, "fail 64G heap=0");
    expect("failures",
           "(.failures | map([.heap, .heap_class, .ranked_by, .heap_used / MiB, "
           ".holders[0].name])) == "
           "[[0, \"device_local\", \"device_local\", 96, \"first\"], [1, \"host\", \"host\", 256, "
           "\"second\"]]"
           " and .failures[0].budget == 6 * GiB and .failures[0].holders[0].other == null");
    assert_contains(process_output(vkmemctl("failures")), "the scanner was not running");
    assert_contains(
        process_output(vkmemctl("failures")),
        harness_format("32.0 MiB  second (pid %d), and 256 MiB of host memory\n", second->pid));

    actor_do(second, "free b");
    expect(
        "history -p second",
        ".runs[0] | [.device_local_peak, .host_peak, .other_peak] == [32 * MiB, 256 * MiB, null]");
    assert_contains(process_output(vkmemctl("history")), "VRAM  HOST");
}

static void failure_tells_how_much_the_process_held_unused(void **state)
{
    start();
    struct process *game = actor_start();
    actor_do(game, "allocate block 64M");
    actor_do(game, "buffer mesh 4M block 0");
    actor_do(game, "fail 64G");
    expect("failures", ".failures[0] | .unused == 60 * MiB and .unused_is_bound == false");
    assert_contains(process_output(vkmemctl("failures")), "held 60.0 MiB that no buffer or image");

    assert_status(process_start_vulkan("VKMEM_RESOURCES=0", ACTOR, "allocate a 1M", "fail 64G"), 0);
    expect("failures", "(.failures | length) == 2 and .failures[1].unused == null");
}

static void cards_with_one_uuid_keep_their_numbers(void **state)
{
    start();
    setenv("TEST_ICD_UUID", "7", 1);
    for (int round = 0; round < 2; round++, daemon_stop(), daemon_start()) {
        for (int card = 0; card < 2; card++) {
            const int bus = 3 + (card ^ round);
            setenv("TEST_ICD_PCI", harness_format("%d", bus), 1);
            struct process *actor = actor_start();
            expect("top", "process(%d).gpus[0].gpu == %d", actor->pid, bus - 3);
            actor_finish(actor);
        }
    }
    expect_now("top --at now", "[.gpus[].pci] == [\"" PCI "\", \"0000:04:00.0\"]");
}

static void estimate_is_still_marked_in_the_past(void **state)
{
    start();
    const pid_t viewer = start_without_vulkan();
    fake_scanner_start();
    fake_scanner_gpu(1, PCI);
    fake_scanner_process(viewer, "viewer");
    fake_scanner_usage(1)->unidentified = 6 * MIB;
    fake_scanner_send();
    expect("top --at now", "process(%d).estimated == 6 * MiB", viewer);
    assert_contains(lines_with(process_output(vkmemctl("top", "--at", "now")), "viewer"), "~");
}

static void sampled_peak_outlasts_a_restart(void **state)
{
    start();
    const pid_t trainer = start_without_vulkan();
    sample_first(trainer, "trainer", 20);
    daemon_stop();
    daemon_start();
    sample_first(trainer, "trainer", 2);
    expect("top --at now", "process(%d).rss == 2 * MiB", trainer);
    expect_now("history", "[.runs[].peak] == [20 * MiB]");
}

static void failure_counts_in_its_own_snapshot_though_the_totals_come_later(void **state)
{
    static struct fake_layer fake_layer;
    Wire__FailedAllocation failure = WIRE__FAILED_ALLOCATION__INIT, *failures = &failure;
    Wire__Batch batch = WIRE__BATCH__INIT;
    Wire__Message message = WIRE__MESSAGE__INIT;

    start();
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    fake_layer_greet(&fake_layer, "victim");
    failure.device = fake_layer_allocate(&fake_layer, MIB)->device;
    fake_layer_flush(&fake_layer);
    failure.time = clock_ns(CLOCK_MONOTONIC);
    batch.failures = &failures;
    batch.n_failures = 1;
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &batch;
    fake_layer_send(&fake_layer, &message);
    expect("failures", "(.failures | length) == 1");
    expect_now(top_at_the_failure(), ".processes[0].failures == 1");
    fake_layer_close(&fake_layer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(program_that_grew_before_a_failure_is_its_first_holder),
        HARNESS_TEST(largest_of_a_crowd_are_kept_in_order),
        HARNESS_TEST(layers_part_stays_as_it_was_at_the_failure),
        HARNESS_TEST(sampled_process_is_a_run_whose_counts_are_unknown),
        HARNESS_TEST(holders_are_ranked_by_the_class_that_ran_out),
        HARNESS_TEST(failure_tells_how_much_the_process_held_unused),
        HARNESS_TEST(cards_with_one_uuid_keep_their_numbers),
        HARNESS_TEST(estimate_is_still_marked_in_the_past),
        HARNESS_TEST(sampled_peak_outlasts_a_restart),
        HARNESS_TEST(failure_counts_in_its_own_snapshot_though_the_totals_come_later),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
