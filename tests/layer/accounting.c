/* One program's memory, on whichever driver the harness has chosen. */
#include "tests/support/harness.h"

#include <unistd.h>

/* What the program itself allocated. */
#define OWN "(process(%d) | .rss - (.internal // 0))"

static void rss_less_internal_is_what_the_program_allocated(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    expect("top", OWN " == 0 and process(%d).source == \"%s\"", actor->pid, actor->pid,
           driver_current()->source);
    actor_do(actor, "allocate a 8M");
    actor_do(actor, "fill b 3 1M");
    actor_do(actor, "pipeline p");
    actor_do(actor, "command-pool c");
    const char *top = expect("top", OWN " == 11 * MiB", actor->pid);
    assert_json(top,
                ".used as $used | .gpus[0].used == $used and (process(%d) | [.rss, .pss, .private, "
                ".shared] == [$used, $used, $used, 0] and .name == \"actor\" and .uid == %d)",
                actor->pid, getuid());

    actor_do(actor, "free b");
    expect("top", OWN " == 8 * MiB and process(%d).peak >= 11 * MiB", actor->pid, actor->pid);
    actor_finish(actor);
    expect("top", ".used == 0 and .processes == []");
}

static void odd_size_is_rounded_by_at_most_a_page(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 1048676");
    bool exact = strcmp(driver_current()->source, "api") == 0;
    expect("top", OWN " | . >= 1048676 and . <= %d", actor->pid, exact ? 1048676 : 1052672);
}

static void internal_is_unknown_where_the_driver_does_not_tell(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    expect("top", "process(%d).internal | type == \"%s\"", actor->pid,
           driver_current()->reports ? "number" : "null");
}

static void binding_allocates_nothing(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate memory 4M");
    const char *before = expect("top", OWN " == 4 * MiB", actor->pid);
    actor_do(actor, "buffer b 1M memory 0");
    actor_do(actor, "image i 256 memory 2M");
    actor_do(actor, "allocate marker 1M");
    expect("top", ".used == %s + MiB", json_query(before, ".used"));
}

static void peak_is_exact_however_brief(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "storm 1 64M");
    expect("top", "process(%d) | .peak == .rss + 64 * MiB", actor->pid);
}

static void counts_stay_exact_in_a_storm_on_several_threads(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate kept 1M");
    const char *before = expect("top", OWN " == MiB", actor->pid);
    actor_do(actor, "storm 10000 64K threads=4");
    expect("top", ".used == %s and process(%d).allocations == %s + 40000",
           json_query(before, ".used"), actor->pid,
           json_query(before, ".processes[0].allocations"));
}

static void several_instances_and_devices_add_up(void **state)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 1M");
    actor_do(actor, "device sibling");
    actor_do(actor, "allocate b 2M");
    actor_do(actor, "device");
    actor_do(actor, "allocate c 4M");
    expect("top", OWN " == 7 * MiB and (.gpus | length) == 1", actor->pid);
    actor_do(actor, "use 0");
    actor_do(actor, "destroy tidy");
    expect("top", OWN " == 6 * MiB", actor->pid);
    actor_do(actor, "use 2");
    actor_do(actor, "destroy tidy");
    actor_do(actor, "allocate d 8M");
    expect("top", OWN " == 10 * MiB", actor->pid);
}

static void vulkan_1_0_program_is_on_the_same_gpu(void **state)
{
    daemon_start();
    struct process *modern = actor_start(), *old = actor_spawn(ACTOR);
    actor_do(old, "device vulkan1.0");
    actor_do(old, "allocate a 2M");
    actor_do(modern, "allocate a 1M");
    const char *top = expect("top", OWN " == 2 * MiB and " OWN " == MiB", old->pid, modern->pid);
    assert_json(top, "[.gpus[].used] == [.used]");
    assert_json(top, "[.processes[].devices] | .[0] == .[1]");
}

static void names_show_in_objects_and_events(void **state)
{
    daemon_start();
    struct process *events = process_start(VKMEMCTL, "events", "--json");
    struct process *actor = actor_start();
    /* Until the subscription stands. */
    wait_until((actor_do(actor, "storm 1 4K"), *process_output(events)));

    const char *objects = harness_format("objects %d", actor->pid);
    actor_do(actor, "allocate a 3M");
    actor_do(actor, "name a Shadow map");
    expect(objects,
           "[.objects[] | select(.size == 3 * MiB) | [.type, .name, .holders, .matched_by]] == "
           "[[\"VkDeviceMemory\", \"Shadow map\", [%d], null]]",
           actor->pid);
    actor_do(actor, "name a Terrain");
    expect(objects, "[.objects[].name | values] == [\"Terrain\"]");

    /* Most drivers use the handle again, and the name must not come with it. */
    actor_do(actor, "free a");
    actor_do(actor, "allocate b 5M");
    expect(objects,
           "[.objects[] | select(.size >= 3 * MiB) | [.size, .name]] == [[5 * MiB, null]]");
    process_await(events, "5242880");
    assert_json(lines_with(process_output(events), "Terrain"),
                "any(., inputs; .kind == \"free\" and .size == 3 * MiB and .pid == %d)",
                actor->pid);
}

static void failed_allocation_returns_its_error_and_is_counted(void **state)
{
    if (!driver_current()->runs_out)
        driver_use("test");
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 1M");
    assert_string_equal(actor_do(actor, "fail 64G"), "-2"); /* VK_ERROR_OUT_OF_DEVICE_MEMORY */
    actor_do(actor, "allocate b 1M");
    expect("top", OWN " == 2 * MiB and (process(%d) | .failures == 1 and .peak < GiB)", actor->pid,
           actor->pid);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(rss_less_internal_is_what_the_program_allocated),
        HARNESS_TEST(odd_size_is_rounded_by_at_most_a_page),
        HARNESS_TEST(internal_is_unknown_where_the_driver_does_not_tell),
        HARNESS_TEST(binding_allocates_nothing),
        HARNESS_TEST(peak_is_exact_however_brief),
        HARNESS_TEST(counts_stay_exact_in_a_storm_on_several_threads),
        HARNESS_TEST(several_instances_and_devices_add_up),
        HARNESS_TEST(vulkan_1_0_program_is_on_the_same_gpu),
        HARNESS_TEST(names_show_in_objects_and_events),
        HARNESS_TEST(failed_allocation_returns_its_error_and_is_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
