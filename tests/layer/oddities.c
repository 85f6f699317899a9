/* What drivers do that the layer must not take at its word. On the test driver, or on Turnip. */
#include "tests/support/harness.h"

static struct process *start_with(const char *variable)
{
    if (!driver_current()->reports)
        driver_use("test");
    struct process *actor = actor_spawn(variable, ACTOR);
    actor_do(actor, "device");
    return actor;
}

static void failure_has_the_size_that_was_asked_for(void **state)
{
    daemon_start();
    actor_do(start_with("VKMEM_SOURCE=driver"), "fail 64G");
    actor_do(start_with("TEST_ICD_ASYNC=1"), "fail 65G");
    actor_do(start_with("VKMEM_SOURCE=api"), "fail 66G");
    expect("failures", "[.failures[].size / GiB] | sort == [64, 65, 66]");
}

static void refused_import_is_no_failed_allocation(void **state)
{
    static const char *const variables[] = {"VKMEM_SOURCE=driver", "TEST_ICD_ASYNC=1",
                                            "VKMEM_SOURCE=api"};
    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(variables); i++) {
        struct process *actor = start_with(variables[i]);
        actor_do(actor, "misimport 1M");
        actor_do(actor, "allocate after 3M");
        expect("top", "process(%d) | .rss - .internal == 3 * MiB and .failures == 0", actor->pid);
    }
}

static void lazily_allocated_memory_is_an_estimate(void **state)
{
    daemon_start();
    struct process *actor = start_with("VKMEM_SOURCE=auto");
    actor_do(actor, "allocate plain 2M");
    actor_do(actor, "allocate lazy 1M type=3");
    expect("top", "process(%d) | .rss - .internal == 3 * MiB and .estimated == MiB", actor->pid);
}

static void allocation_that_falls_back_is_no_failure(void **state)
{
    driver_use("test");
    daemon_start();
    actor_do(start_with("TEST_ICD_FALLBACK=1"), "allocate a 3M");
    expect("top", ".processes[0] | .rss - .internal == 3 * MiB and .failures == 0");
}

static void range_from_an_images_creation_ends_with_the_image(void **state)
{
    const char *images = "[.matches[] | select(.type == \"VkImage\" and .bound)] | length";

    driver_use("test");
    daemon_start();
    struct process *actor = start_with("TEST_ICD_AUXILIARY=1");
    actor_do(actor, "allocate block 3M");
    actor_do(actor, "image picture 256 block 0");
    expect(harness_format("addr %d", actor->pid), "%s == 2", images);
    actor_do(actor, "free picture");
    expect(harness_format("addr %d", actor->pid), "%s == 0", images);
}

static void device_of_several_gpus_is_marked_as_incomplete(void **state)
{
    driver_use("test");
    daemon_start();
    for (int gpus = 1; gpus <= 2; gpus++) {
        struct process *actor = actor_spawn(harness_format("TEST_ICD_GPUS=%d", gpus), ACTOR);
        actor_do(actor, "device group");
        actor_do(actor, "allocate a 3M");
        expect("top", "process(%d) | .rss == 3 * MiB and .incomplete == (%d > 1)", actor->pid,
               gpus);
    }
}

/* Recording commands binds addresses, outside any hook. */
static void program_may_throw_through_a_hook(void **state)
{
    daemon_start();
    struct process *actor = start_with("VKMEM_SOURCE=auto");
    actor_do(actor, "throw");
    actor_do(actor, "command-pool c");
    actor_do(actor, "allocate a 3M");
    expect("top", ".processes[0] | .rss - .internal == 3 * MiB");
}

/* The device's own ranges once all before has been heard of. */
static const char *own_ranges(struct process *actor)
{
    static unsigned markers;
    const unsigned kib = 4 * (1000 + ++markers);

    actor_do(actor, "allocate marker %uK", kib);
    const char *map =
        expect(harness_format("addr %d", actor->pid), "any(.matches[]; .size == %u * KiB)", kib);
    return json_query(map, "[.matches[] | select(.type == \"VkDevice\" and .bound).base] | sort");
}

static void range_stays_while_another_object_lives_in_it(void **state)
{
    static const char *const commands[] = {"pipeline", "event"};

    daemon_start();
    struct process *actor = start_with("VKMEM_SOURCE=auto");
    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        actor_do(actor, "%s a", commands[i]);
        actor_do(actor, "%s b", commands[i]);
        const char *before = own_ranges(actor);
        actor_do(actor, "free a");
        assert_string_equal(own_ranges(actor), before);
    }
    expect_now("top", ".processes[0].estimated == 0");
}

static void shared_ranges_do_not_pile_up(void **state)
{
    daemon_start();
    struct process *actor = start_with("VKMEM_SOURCE=auto");
    const char *count = NULL;

    /* A range holds 64 events. */
    for (int round = 0; round < 4; round++) {
        for (int i = 0; i < 300; i++)
            actor_do(actor, "event many");
        actor_do(actor, "free many");
        actor_do(actor, "allocate marker 1M");
        expect("top", ".processes[0].allocations == %d", round + 1);
        const char *now = json_query(expect_now("top", "true"), ".processes[0].internal");
        assert_string_equal(now, count ? count : now);
        count = round ? now : NULL;
    }
    expect_now("top", ".processes[0].estimated > 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(failure_has_the_size_that_was_asked_for),
        HARNESS_TEST(refused_import_is_no_failed_allocation),
        HARNESS_TEST(lazily_allocated_memory_is_an_estimate),
        HARNESS_TEST(allocation_that_falls_back_is_no_failure),
        HARNESS_TEST(range_from_an_images_creation_ends_with_the_image),
        HARNESS_TEST(device_of_several_gpus_is_marked_as_incomplete),
    };
    const struct CMUnitTest on_turnip[] = {
        HARNESS_TEST(range_stays_while_another_object_lives_in_it),
        HARNESS_TEST(shared_ranges_do_not_pile_up),
        HARNESS_TEST(program_may_throw_through_a_hook),
    };
    const bool turnip = strcmp(getenv("VKMEM_TEST_DRIVER") ?: "", "turnip") == 0;
    return cmocka_run_group_tests(tests, NULL, NULL) +
           (turnip ? cmocka_run_group_tests(on_turnip, NULL, NULL) : 0);
}
