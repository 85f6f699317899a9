/* The memory report, from a test driver that takes every liberty of the specification. */
#include "tests/support/harness.h"

static struct process *start_with(const char *variable)
{
    driver_use("test");
    struct process *actor = actor_spawn(variable, ACTOR);
    actor_do(actor, "device");
    return actor;
}

static struct process *start(void)
{
    return start_with("TEST_ICD_ASYNC=0");
}

static void private_ids_collide_without_merging(void **state)
{
    daemon_start();
    struct process *a = start(), *b = start();
    actor_do(a, "allocate first 1M");
    actor_do(a, "device sibling");
    actor_do(a, "allocate second 2M");
    actor_do(b, "allocate third 4M");
    expect("top", ".used == 7 * MiB and all(.processes[]; .shared == 0)");
    actor_do(a, "free first");
    expect("top", ".used == 6 * MiB and process(%d).rss == 2 * MiB", a->pid);
}

static void private_id_does_not_join_a_shared_object_of_that_id(void **state)
{
    daemon_start();
    struct process *exporter = start_with("TEST_ICD_FIRST_SHARED_ID=1");
    struct process *importer = start(), *bystander = start();
    actor_do(bystander, "allocate private 6M");
    actor_do(exporter, "allocate frame 6M exportable");
    actor_share(exporter, "frame", importer);
    expect("top", ".used == 12 * MiB and [process(%d, %d, %d).pss / MiB] == [3, 3, 6]",
           exporter->pid, importer->pid, bystander->pid);
}

static void two_allocations_are_never_the_same_object(void **state)
{
    daemon_start();
    for (int i = 0; i < 2; i++) {
        struct process *actor = start_with("TEST_ICD_FIRST_SHARED_ID=1000");
        actor_do(actor, "allocate frame 6M exportable");
        actor_do(actor, "export frame");
    }
    expect("top", ".used == 12 * MiB and [.processes[].shared] == [0, 0]");
}

static void rubbish_in_undefined_fields_is_ignored(void **state)
{
    daemon_start();
    struct process *a = start(), *b = start();
    actor_do(a, "allocate frame 6M exportable heap=1");
    actor_do(b, "allocate first 1M");
    actor_do(b, "allocate second 2M");
    actor_share(a, "frame", b);
    actor_do(b, "free second");
    actor_do(b, "fail 64G");
    actor_finish(a);
    /* Only the importer is left to say which heap the frame is in. */
    expect("top", "[.gpus[0].heaps[].used / MiB] == [1, 6, 0] and process(%d).failures == 1",
           b->pid);
    actor_do(b, "free frame");
    expect("top", "[.gpus[0].heaps[].used / MiB] == [1, 0, 0]");
}

static void check_internal_memory(struct process *actor)
{
    actor_do(actor, "allocate memory 2M");
    actor_do(actor, "pipeline pipeline");
    actor_do(actor, "command-pool pool");
    actor_do(actor, "descriptor-pool pool");
    actor_do(actor, "query-pool pool");
    expect("top", "process(%d) | .rss == 3.5 * MiB and .internal == 1.5 * MiB", actor->pid);
    expect_now(harness_format("objects %d", actor->pid),
               "[.objects[] | select(.internal) | [.type, .size / KiB]] | sort == "
               "[[\"VkCommandPool\", 256], [\"VkDescriptorPool\", 256], [\"VkDevice\", 512], "
               "[\"VkPipeline\", 256], [\"VkQueryPool\", 256]]");
    actor_do(actor, "free pipeline");
    expect("top", "process(%d).internal == 1.25 * MiB", actor->pid);
    actor_do(actor, "free pool");
    expect("top", "process(%d) | .rss == 2.5 * MiB and .internal == 0.5 * MiB", actor->pid);
}

static void internal_memory_counts_once_though_both_reports_have_it(void **state)
{
    setenv("TEST_ICD_INTERNAL", "512K", 1);
    daemon_start();
    check_internal_memory(start());
    expect_now("top", "[.gpus[0].heaps[].used / MiB] == [2, 0, 0.5]");
}

static void internal_memory_may_be_reported_late(void **state)
{
    setenv("TEST_ICD_INTERNAL", "512K", 1);
    daemon_start();
    check_internal_memory(start_with("TEST_ICD_ASYNC=1"));
}

static void internal_memory_comes_from_bindings_without_the_memory_report(void **state)
{
    setenv("TEST_ICD_INTERNAL", "512K", 1);
    daemon_start();
    check_internal_memory(start_with("TEST_ICD_HIDE=VK_EXT_device_memory_report"));
    expect_now("top", ".processes[0].source == \"api\"");
}

static void handle_that_never_comes_to_exist_leaves_nothing(void **state)
{
    daemon_start();
    struct process *actor = start_with("TEST_ICD_PHANTOM=3M");
    actor_do(actor, "fail 3M");
    actor_do(actor, "allocate marker 1M");
    expect(harness_format("objects %d", actor->pid), "[.objects[].size] == [MiB]");
    expect_now("top", ".used == MiB");
}

static void late_reports_keep_counts_exact(void **state)
{
    daemon_start();
    struct process *actor = start_with("TEST_ICD_ASYNC=1");
    actor_do(actor, "storm 2000 64K threads=3");
    actor_do(actor, "fail 64G count=3");
    actor_do(actor, "allocate marker 1M heap=1");
    expect("top", "[.gpus[0].heaps[].used / MiB] == [0, 1, 0] and "
                  "(.processes[0] | .allocations == 6001 and .failures == 3)");
}

static void gpus_of_one_model_are_told_apart_even_by_vulkan_1_0(void **state)
{
    setenv("TEST_ICD_GPUS", "2", 1);
    daemon_start();
    struct process *modern = start(), *old = actor_spawn(ACTOR);
    actor_do(modern, "allocate a 1M");
    actor_do(modern, "device gpu=1");
    actor_do(modern, "allocate b 2M");
    actor_do(old, "device gpu=1 vulkan1.0");
    actor_do(old, "allocate c 4M");
    expect("top", "([.gpus[].used / MiB] | sort) == [1, 6] and process(%d).source == \"driver\"",
           old->pid);
}

static void heaps_are_listed_as_the_driver_gives_them(void **state)
{
    daemon_start();
    start();
    expect("top", "[.gpus[].heaps[] | [.index, .size / GiB, .device_local]] == "
                  "[[0, 8, true], [1, 4, false], [2, 1, true]]");
}

static void source_api_leaves_the_report_off(void **state)
{
    daemon_start();
    setenv("TEST_ICD_REFUSE", "VK_EXT_device_memory_report", 1);
    struct process *actor = start_with("VKMEM_SOURCE=api");
    actor_do(actor, "allocate a 1M heap=1");
    actor_do(actor, "fail 64G");
    expect("top", "[.gpus[0].heaps[].used / MiB] == [0, 1, 0] and "
                  "(.processes[0] | .source == \"api\" and .failures == 1)");
    assert_lacks(process_errors(actor), "refusing");
}

static void pipelines_memory_is_charged_to_its_own_device(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor =
        actor_spawn("TEST_ICD_GPUS=2", "TEST_ICD_HIDE=VK_EXT_device_memory_report", ACTOR);
    actor_do(actor, "device gpu=0");
    actor_do(actor, "device gpu=1 sibling");
    actor_do(actor, "use 0");
    actor_do(actor, "pipeline p");
    expect("top", "[.gpus[].used] == [256 * KiB, 0]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(private_ids_collide_without_merging),
        HARNESS_TEST(private_id_does_not_join_a_shared_object_of_that_id),
        HARNESS_TEST(two_allocations_are_never_the_same_object),
        HARNESS_TEST(rubbish_in_undefined_fields_is_ignored),
        HARNESS_TEST(internal_memory_counts_once_though_both_reports_have_it),
        HARNESS_TEST(internal_memory_may_be_reported_late),
        HARNESS_TEST(pipelines_memory_is_charged_to_its_own_device),
        HARNESS_TEST(internal_memory_comes_from_bindings_without_the_memory_report),
        HARNESS_TEST(handle_that_never_comes_to_exist_leaves_nothing),
        HARNESS_TEST(late_reports_keep_counts_exact),
        HARNESS_TEST(gpus_of_one_model_are_told_apart_even_by_vulkan_1_0),
        HARNESS_TEST(heaps_are_listed_as_the_driver_gives_them),
        HARNESS_TEST(source_api_leaves_the_report_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
