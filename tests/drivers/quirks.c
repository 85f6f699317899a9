/* What is peculiar to each of Mesa's drivers. */
#include "tests/support/harness.h"

#define OWN "(process(%d) | .rss - (.internal // 0))"

static struct process *start_on(const char *driver)
{
    driver_use(driver);
    return actor_start();
}

static void heaps_are_right_on_radv(void **state)
{
    daemon_start();
    struct process *actor = start_on("radv");
    const char *before =
        json_query(expect("top", OWN " == 0", actor->pid), "[.gpus[0].heaps[].used]");
    actor_do(actor, "allocate a 3M heap=0");
    actor_do(actor, "allocate b 5M heap=1");
    const char *top = expect("top",
                             "%s as [$a, $b] | [.gpus[0].heaps[].used] == "
                             "[$a + 3 * MiB, $b + 5 * MiB]",
                             before);
    actor_do(actor, "describe");
    assert_string_equal(
        harness_format("%s\n", json_query(top, ".gpus[0].heaps[] | \"heap \\(.index) \\(.size)\"")),
        lines_with(process_output(actor), "heap "));
}

static void different_drivers_are_different_gpus(void **state)
{
    daemon_start();
    actor_do(start_on("radv"), "allocate a 16M");
    actor_do(start_on("turnip"), "allocate a 32M");
    expect("top", "[.gpus[] | [(.name | match(\"RADV|Turnip\").string), (.used / MiB | floor)]] | "
                  "sort == [[\"RADV\", 16], [\"Turnip\", 32]]");
}

/* Both get the same GEM handle, which Turnip gives as the id. */
static void unrelated_exportable_allocations_stay_apart_on_turnip(void **state)
{
    setenv("VKMEM_SOURCE", "driver", 1);
    daemon_start();
    struct process *a = start_on("turnip"), *b = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_do(b, "allocate frame 6M exportable");
    expect("top",
           OWN " == 6 * MiB and " OWN " == 6 * MiB and "
               ".used == ([.processes[].private] | add)",
           a->pid, b->pid);
}

static void radv_reports_when_told_to(void **state)
{
    setenv("VKMEM_SOURCE", "driver", 1);
    daemon_start();
    struct process *actor = start_on("radv");
    actor_do(actor, "allocate a 1048676");
    expect("top", OWN " == 1052672 and .processes[0].source == \"driver\"", actor->pid);
}

/* Of the events that an actor has printed. */
static uint64_t sum_of_sizes(const char *events)
{
    uint64_t sum = 0;
    for (; (events = strstr(events, "size=")); events++)
        sum += strtoull(events + strlen("size="), NULL, 10);
    return sum;
}

/* The internal memory must be just what the program's own messenger hears being bound. */
static void check_internal_memory(const char *driver)
{
    driver_use(driver);
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    actor_do(actor, "device messenger bindings");
    actor_do(actor, "pipeline pipeline");
    actor_do(actor, "command-pool commands");
    actor_do(actor, "descriptor-pool pools");
    actor_do(actor, "query-pool pools");
    assert_lacks(process_output(actor), "unbind");
    uint64_t bound = sum_of_sizes(process_output(actor));
    actor_do(actor, "allocate memory 1M");
    actor_do(actor, "buffer buffer 64K memory 0");
    expect("top", "process(%d) | .internal == %" PRIu64 " and .rss == .internal + MiB", actor->pid,
           bound);

    const char *objects = harness_format("objects %d", actor->pid);
    const char *pools = "[.objects[] | select(.internal).type | select(test(\"Pool\"))] | sort";
    expect_now(objects, "%s == [\"VkDescriptorPool\", \"VkQueryPool\"]", pools);
    actor_do(actor, "free pools");
    expect(objects, "%s == []", pools);
}

static void internal_memory_comes_from_bindings_on_radv(void **state)
{
    check_internal_memory("radv");
}

static void internal_memory_comes_from_bindings_on_turnip(void **state)
{
    check_internal_memory("turnip");
}

static void swapchain_is_estimated_where_the_driver_does_not_report(void **state)
{
    driver_use("lavapipe26");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    actor_do(actor, "device present");
    const char *images = actor_do(actor, "swapchain chain 1024");
    expect("top", "process(%d) | .rss == %s * 4 * MiB and .estimated == .rss", actor->pid, images);
    actor_do(actor, "free chain");
    expect("top", ".used == 0");
}

/* On RADV's shim, making a swapchain crashes even without the layer. */
static void swapchain_is_counted_from_the_report_on_turnip(void **state)
{
    driver_use("turnip");
    daemon_start();
    setenv("VKMEM_SOURCE", "driver", 1);
    /* The shim cannot export the images. */
    struct process *actor = actor_spawn("MESA_VK_WSI_DEBUG=sw", ACTOR);
    actor_do(actor, "device present callbacks=1");
    actor_do(actor, "swapchain chain 1024");
    assert_lacks(process_output(actor), "free");
    uint64_t reported = sum_of_sizes(process_output(actor));
    assert_true(reported >= 16 << 20);
    expect("top",
           "process(%d) | .rss >= %" PRIu64 " and .rss < %" PRIu64 " + MiB and .estimated == 0",
           actor->pid, reported, reported);
    actor_do(actor, "free chain");
    expect("top", ".used < MiB");
}

static void sparse_buffer_is_one_range_and_no_memory_whatever_its_pages_do(void **state)
{
    driver_use("radv");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    const char *map = harness_format("addr %d", actor->pid);
    actor_do(actor, "device sparse");
    actor_do(actor, "allocate page 64K");
    actor_do(actor, "sparse terrain 100 page");
    actor_do(actor, "name terrain Terrain");
    expect(map, "[.matches[] | select(.type == \"VkBuffer\") | [.name, .size]] == "
                "[[\"Terrain\", 6400 * KiB]]");
    expect("top", "process(%d) | .rss - .internal == 64 * KiB", actor->pid);
    actor_do(actor, "free terrain");
    expect(map, "all(.matches[]; .type != \"VkBuffer\")");
}

static void names_of_swapchain_images_end_with_it(void **state)
{
    driver_use("turnip");
    daemon_start();
    struct process *actor = actor_spawn("MESA_VK_WSI_DEBUG=sw", ACTOR);
    actor_do(actor, "device present");
    actor_do(actor, "swapchain backbuffer 64");
    actor_do(actor, "free backbuffer");

    /* Some of these get the handles that its images had. */
    actor_do(actor, "allocate pool 16M");
    for (unsigned i = 0; i < 8; i++)
        actor_do(actor, "image new 64 pool %uM", i);
    expect(harness_format("addr %d", actor->pid),
           "[.matches[] | select(.type == \"VkImage\") | .name] == [range(8) | null]");
}

static void venus_is_counted_but_tells_of_no_internal_memory(void **state)
{
    daemon_start();
    struct process *actor = start_on("venus");
    actor_do(actor, "allocate a 8M");
    actor_do(actor, "pipeline pipeline");
    expect("top", "process(%d) | [.source, .rss, .internal] == [\"api\", 8 * MiB, null]",
           actor->pid);

    /* Its server refuses every exportable allocation. */
    actor_send(actor, "allocate b 1M exportable");
    assert_contains(actor_reply(actor), "error");
    expect("failures", "[.failures[].size] == [MiB]");
    actor_finish(actor);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(heaps_are_right_on_radv),
        HARNESS_TEST(different_drivers_are_different_gpus),
        HARNESS_TEST(unrelated_exportable_allocations_stay_apart_on_turnip),
        HARNESS_TEST(radv_reports_when_told_to),
        HARNESS_TEST(internal_memory_comes_from_bindings_on_radv),
        HARNESS_TEST(internal_memory_comes_from_bindings_on_turnip),
        HARNESS_TEST(swapchain_is_estimated_where_the_driver_does_not_report),
        HARNESS_TEST(swapchain_is_counted_from_the_report_on_turnip),
        HARNESS_TEST(names_of_swapchain_images_end_with_it),
        HARNESS_TEST(sparse_buffer_is_one_range_and_no_memory_whatever_its_pages_do),
        HARNESS_TEST(venus_is_counted_but_tells_of_no_internal_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
