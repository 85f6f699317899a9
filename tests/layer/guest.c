/* The layer does no harm, whatever its host does. */
#include "tests/support/harness.h"

#include "proto/address.h"

#include <errno.h>
#include <unistd.h>

#define CYCLER BUILD_DIR "/tests/cycler"
#define FAILING_MALLOC BUILD_DIR "/tests/libfailing_malloc.so"

static void layer_exports_only_the_entry_point(void **state)
{
    struct process *nm = process_run("nm", "--dynamic", "--defined-only", "--just-symbols", LAYER);
    assert_string_equal(process_output(nm), "vkNegotiateLoaderLayerInterfaceVersion\n");
}

static void layer_needs_only_libc(void **state)
{
    char *needed =
        (char *)lines_with(process_output(process_run("readelf", "-d", LAYER)), "NEEDED");
    assert_contains(needed, "[libc.so");
    for (const char *line; *(line = strsep(&needed, "\n"));)
        if (!strstr(line, "[libc.so") && !strstr(line, "[ld-linux") &&
            !(SANITIZED && strstr(line, "san.so")))
            harness_fail("the layer needs more: %s", line);
}

static void thousand_cycles_of_loading_the_loader_leak_nothing(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *cycler = process_start_vulkan(CYCLER, "1000");
    /* Under ThreadSanitizer on a busy machine, this takes longer than one wait lasts. */
    wait_within(4 * HARNESS_PATIENCE_MS, strchr(process_output(cycler), '}'));
    expect("top", "process(%d) | .allocations == 1001 and .rss == MiB", cycler->pid);
    process_close_input(cycler);
    assert_status(cycler, 0);
    /* Less than the smallest block that malloc gives, for each cycle. */
    assert_json(process_output(cycler),
                ".descriptors == 0 and .threads == 0 and .heap < 16 * 900 and .mapped < MiB");
}

static void device_may_be_destroyed_from_atexit(void **state)
{
    driver_use("test");
    daemon_start();
    /* Registered before the layer is loaded, the handler runs after any of the layer's own. */
    assert_status(process_start_vulkan(ACTOR, "atexit", "allocate a 1M", "quit"), 0);
    assert_status(process_start_vulkan(ACTOR, "allocate a 2M", "atexit", "quit"), 0);
    expect("history", "[.runs[] | [.peak / MiB, .leaked]] | sort == [[1, 0], [2, 0]]");
}

static void program_may_fork_while_other_threads_allocate(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate kept 1M");
    uint64_t count = strtoull(actor_do(actor, "storm 0 4K threads=2 forks=50"), NULL, 10);
    expect("top", ".used == MiB and [.processes[].allocations] == [%" PRIu64 " + 1]", count);
}

static void program_may_close_all_descriptors_and_open_its_own(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate before 1M");
    expect("top", ".used == MiB");
    actor_do(actor, "reopen");
    actor_do(actor, "fail 64G");
    actor_do(actor, "allocate after 2M");
    expect("top", ".used == 3 * MiB and [.processes[].failures] == [1]");
    actor_do(actor, "inspect");

    /* Nor may it close one on its way out. */
    actor_do(actor, "reopen");
    actor_do(actor, "destroy tidy");
    actor_do(actor, "inspect");
    expect("top", ".used == 0");
}

static struct process *start_with_failing_malloc(unsigned first, unsigned count)
{
    return actor_spawn("LD_PRELOAD=" FAILING_MALLOC, "ASAN_OPTIONS=verify_asan_link_order=0",
                       harness_format("FAILING_MALLOC_FIRST=%u", first),
                       harness_format("FAILING_MALLOC_COUNT=%u", count), ACTOR);
}

/* Returns whether any of the layer's allocations was refused. */
static bool survives_failing_malloc(unsigned first, unsigned count)
{
    static const char *const script[] = {
        "device messenger callbacks=1",
        "allocate a 1M exportable",
        "name a A",
        "export a",
        "buffer b 4K a 0",
        "pipeline p",
        "fill many 300 4K",
        "fail 64G",
        "device sibling",
        "allocate c 1M",
        "free many",
    };
    struct process *actor = start_with_failing_malloc(first, count);
    for (size_t i = 0; i < ARRAY_SIZE(script); i++)
        actor_do(actor, "%s", script[i]);
    actor_finish(actor);
    assert_contains(process_output(actor), "event callback=0 allocate type=8 size=1048576");
    assert_lacks(process_output(actor), "event bind");
    return strstr(process_errors(actor), "refused");
}

static void any_malloc_in_the_layer_may_fail(void **state)
{
    driver_use("test");
    daemon_start();
    /* Each of the first forty in turn, and then samples: alone, and with all that follow. */
    unsigned first = 1;
    while (survives_failing_malloc(first, 1) && survives_failing_malloc(first, UINT32_MAX))
        first += first < 40 ? 1 : first / 2;
    assert_true(first > 3);
    expect("top", ".used == 0 and .processes == []");
}

static void layer_takes_no_signals(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
    actor_do(actor, "signal");
}

static void layer_raises_no_sigpipe(void **state)
{
    /* A listener that stops reading but does not hang up, so the layer finds out by writing. */
    struct address address;
    assert_int_equal(address_parse(&address, getenv("VKMEM_SOCKET")), 0);
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), connection;
    assert_return_code(bind(listener, (struct sockaddr *)&address.sockaddr, address.length), errno);
    assert_return_code(listen(listener, 1), errno);

    driver_use("test");
    struct process *actor = actor_start();
    wait_until((connection = accept(listener, NULL, NULL)) >= 0);
    assert_return_code(shutdown(connection, SHUT_RD), errno);
    actor_do(actor, "fail 64G");
    actor_finish(actor);
    close(connection);
    close(listener);
}

static void layer_leaves_no_thread_once_the_devices_are_gone(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "destroy");
    /* ThreadSanitizer has one of its own. */
    uint64_t expected = strstr(SANITIZER_RUNTIME, "tsan") ? 2 : 1;
    wait_until(process_status_field(actor, "Threads") == expected);
}

static void check_tries_again_without(const char *extension, const char *options)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(harness_format("TEST_ICD_REFUSE=%s", extension), ACTOR);
    actor_do(actor, "device %s", options);
    assert_contains(process_errors(actor), "refusing");
    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
}

static void instance_is_made_without_additions_that_fail(void **state)
{
    check_tries_again_without("VK_EXT_debug_utils", "vulkan1.0");
}

static void device_is_made_without_a_memory_report_that_fails(void **state)
{
    check_tries_again_without("VK_EXT_device_memory_report", "");
    expect_now("top", ".processes[0].source == \"api\"");
}

static void device_is_made_without_a_binding_report_that_fails(void **state)
{
    check_tries_again_without("VK_EXT_device_address_binding_report", "");
}

static void failure_of_the_programs_own_request_is_passed_on(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn("TEST_ICD_REFUSE=VK_KHR_external_memory_fd", ACTOR);
    actor_send(actor, "device");
    assert_string_equal(actor_reply(actor), "error -3"); /* VK_ERROR_INITIALIZATION_FAILED */
    expect_now("top", ".processes == []");
}

static void instance_may_be_destroyed_before_its_device(void **state)
{
    daemon_start();
    /* The driver stays loaded: with or without the layer, the device's thread would crash. */
    struct process *actor = actor_spawn("ASAN_OPTIONS=detect_leaks=0:verify_asan_link_order=0",
                                        "LD_PRELOAD=libvulkan_lvp.so", ACTOR);
    for (size_t i = 0; i < 10; i++) {
        actor_do(actor, "device");
        actor_do(actor, "device sibling");
        actor_do(actor, "use %zu", 3 * i);
        actor_do(actor, "destroy");
        actor_do(actor, "allocate left 1M");
        actor_do(actor, "destroy instance");
        actor_do(actor, "allocate next 1M");
        actor_do(actor, "destroy tidy");
    }
    actor_do(actor, "allocate marker 3M");
    expect("top", ".used == 3 * MiB and process(%d).leaked == 10 * MiB", actor->pid);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(layer_exports_only_the_entry_point),
        HARNESS_TEST(layer_needs_only_libc),
        HARNESS_TEST(thousand_cycles_of_loading_the_loader_leak_nothing),
        HARNESS_TEST(device_may_be_destroyed_from_atexit),
        HARNESS_TEST(instance_may_be_destroyed_before_its_device),
        HARNESS_TEST(program_may_fork_while_other_threads_allocate),
        HARNESS_TEST(program_may_close_all_descriptors_and_open_its_own),
        HARNESS_TEST(any_malloc_in_the_layer_may_fail),
        HARNESS_TEST(layer_takes_no_signals),
        HARNESS_TEST(layer_raises_no_sigpipe),
        HARNESS_TEST(layer_leaves_no_thread_once_the_devices_are_gone),
        HARNESS_TEST(instance_is_made_without_additions_that_fail),
        HARNESS_TEST(device_is_made_without_a_memory_report_that_fails),
        HARNESS_TEST(device_is_made_without_a_binding_report_that_fails),
        HARNESS_TEST(failure_of_the_programs_own_request_is_passed_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
