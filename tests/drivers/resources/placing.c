/* Buffers and images that a real program binds on a real driver, as `resources` shows them. */
#include "tests/support/harness.h"

static const char *resources_of(const struct process *actor)
{
    return harness_format("resources %d", actor->pid);
}

/* The image is 1024 pixels square, of 4 bytes each. */
static struct process *start_with_a_block(void)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate block 64M");
    actor_do(actor, "buffer first 4M block 0");
    actor_do(actor, "buffer second 2M block 3M");
    actor_do(actor, "image picture 1024 block 8M");
    actor_do(actor, "name picture Shadow map");
    return actor;
}

static void overlapping_buffers_and_an_image_leave_55_of_64_mib_unused(void **state)
{
    struct process *actor = start_with_a_block();
    const char *json = expect(resources_of(actor), ".unused == 55 * MiB and .size == 64 * MiB and "
                                                   "any(.resources[]; .name == \"Shadow map\")");

    assert_json(json, "([.kinds[].size] | add) == 9 * MiB and (.unused_is_bound | not)");
    assert_json(json, "[.resources[] | [.type, .offset / MiB, .size / MiB, .width]] | sort == "
                      "[[\"VkBuffer\", 0, 4, null], [\"VkBuffer\", 3, 2, null], "
                      "[\"VkImage\", 8, 4, 1024]]");
    expect("top", "process(%d).unused == 55 * MiB", actor->pid);

    actor_do(actor, "free first");
    expect(resources_of(actor), ".unused == 58 * MiB");
}

static void a_restarted_daemon_learns_them_again(void **state)
{
    struct process *actor = start_with_a_block();

    expect(resources_of(actor), ".unused == 55 * MiB");
    daemon_kill();
    daemon_start();
    expect(resources_of(actor),
           ".unused == 55 * MiB and any(.resources[]; .name == \"Shadow map\")");
}

static void resources_that_outlive_their_block_bind_nothing(void **state)
{
    struct process *actor = start_with_a_block();

    expect(resources_of(actor), ".unused == 55 * MiB");
    actor_do(actor, "free block");
    actor_do(actor, "allocate next 32M");
    expect(resources_of(actor), ".size == 32 * MiB and .unused == 32 * MiB and .resources == []");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(overlapping_buffers_and_an_image_leave_55_of_64_mib_unused),
        HARNESS_TEST(a_restarted_daemon_learns_them_again),
        HARNESS_TEST(resources_that_outlive_their_block_bind_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
