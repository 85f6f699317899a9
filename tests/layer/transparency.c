/* A program cannot tell that the layer is there. */
#include "tests/support/harness.h"

/* What the program's own callbacks heard. In between, the layer must have counted it too. */
static const char *witness(const char *options, bool with_layer)
{
    struct process *actor = actor_spawn(with_layer ? "VKMEM_DEBUG=" : "VKMEM_DISABLE=1", ACTOR);
    actor_do(actor, "device %s", options);
    actor_do(actor, "allocate memory 4M");
    actor_do(actor, "buffer buffer 64K memory 1M");
    actor_do(actor, "pipeline pipeline");
    actor_do(actor, "query-pool pool");
    actor_do(actor, "storm 3 1M");
    actor_do(actor, "describe");
    if (with_layer) {
        expect("top", "process(%d) | .rss - .internal == 4 * MiB and .internal > 0", actor->pid);
        expect(harness_format("addr %d", actor->pid), "any(.matches[]; .type == \"VkBuffer\")");
    }
    actor_finish(actor);
    return harness_format("%s%s", lines_with(process_output(actor), "event "),
                          lines_with(process_output(actor), "extension "));
}

static const char *assert_same_events(const char *options)
{
    if (!driver_current()->reports)
        driver_use("test");
    daemon_start();
    const char *with = witness(options, true), *without = witness(options, false);
    if (strcmp(with, without) != 0)
        harness_fail("With the layer:\n%s\nWithout:\n%s", with, without);
    return with;
}

static void several_report_callbacks_each_get_their_events(void **state)
{
    const char *events = assert_same_events("callbacks=3");
    assert_contains(events, "callback=0 allocate type=8 size=4194304");
    assert_contains(events, "callback=2 free type=8");
}

static void messenger_gets_the_bindings_that_it_asked_for(void **state)
{
    assert_contains(assert_same_events("messenger bindings"), "event bind type=9");
}

/* The test driver then sends it nothing, and Mesa everything. */
static void messenger_of_a_program_without_the_feature_gets_no_more_and_no_less(void **state)
{
    assert_same_events("messenger");
}

static void program_may_enable_both_reports_itself(void **state)
{
    const char *events = assert_same_events("callbacks=1 messenger bindings");
    assert_contains(events, "callback=0 allocate");
    assert_contains(events, "event unbind");
}

static const char *witness_two_devices(const char *variable)
{
    struct process *actor = process_start_vulkan(
        variable, ACTOR, "device messenger bindings", "allocate a 1M", "device sibling",
        "allocate b 2M", "buffer c 4K b 0", "free c", "free b", "destroy", "free a");
    assert_status(actor, 0);
    return lines_with(process_output(actor), "event ");
}

static void messenger_hears_only_of_the_device_that_enabled_the_feature(void **state)
{
    if (!driver_current()->reports)
        driver_use("test");
    const char *with = witness_two_devices("VKMEM_DEBUG=");
    assert_contains(with, "event bind type=8 size=1048576");
    assert_string_equal(with, witness_two_devices("VKMEM_DISABLE=1"));
}

static void draws_submits_and_presents_are_not_hooked(void **state)
{
    static const char *const functions[] = {
        "vkCmdDraw",     "vkCmdDrawIndexed",      "vkCmdDrawIndirect", "vkCmdDispatch",
        "vkQueueSubmit", "vkAcquireNextImageKHR", "vkQueuePresentKHR", "vkWaitForFences",
    };
    struct process *with = actor_spawn(ACTOR), *without = actor_spawn("VKMEM_DISABLE=1", ACTOR);
    actor_do(with, "device present");
    actor_do(without, "device present");
    for (size_t i = 0; i < ARRAY_SIZE(functions); i++) {
        const char *place = actor_do(with, "locate %s", functions[i]);
        assert_contains(place, "libvulkan_");
        assert_string_equal(place, actor_do(without, "locate %s", functions[i]));
    }
    assert_contains(actor_do(with, "locate vkAllocateMemory"), "libVkLayer_vkmem.so");
    assert_contains(actor_do(without, "locate vkAllocateMemory"), "libvulkan_");
}

static void functions_that_the_driver_lacks_stay_missing(void **state)
{
    driver_use("test");
    struct process *actor = actor_start();
    assert_string_equal(actor_do(actor, "locate vkCreateSwapchainKHR"), "nowhere");
    assert_string_equal(actor_do(actor, "locate vkQueueBindSparse"), "nowhere");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(several_report_callbacks_each_get_their_events),
        HARNESS_TEST(messenger_gets_the_bindings_that_it_asked_for),
        HARNESS_TEST(messenger_of_a_program_without_the_feature_gets_no_more_and_no_less),
        HARNESS_TEST(program_may_enable_both_reports_itself),
        HARNESS_TEST(messenger_hears_only_of_the_device_that_enabled_the_feature),
        HARNESS_TEST(draws_submits_and_presents_are_not_hooked),
        HARNESS_TEST(functions_that_the_driver_lacks_stay_missing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
