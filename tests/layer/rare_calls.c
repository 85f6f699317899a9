/* Calls and flags that no real driver here has, on the test driver. */
#include "tests/support/harness.h"

static struct process *start(const char *device)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    actor_do(actor, "%s", device);
    return actor;
}

static void a_video_session_is_bound_until_it_is_destroyed(void **state)
{
    struct process *actor = start("device video");

    actor_do(actor, "allocate m 80M");
    actor_do(actor, "video-session Film 64M m named");
    expect("resources actor", ".unused == 16 * MiB and (.unused_is_bound | not) and ([.resources[] "
                              "| [.type, .name]] | unique) == [[\"VkVideoSessionKHR\", \"Film\"]]");
    actor_do(actor, "free Film");
    expect("resources actor", ".unused == 80 * MiB");
}

static void a_bind_that_is_not_followed_makes_unused_an_upper_bound(void **state)
{
    struct process *actor = start("device");

    actor_do(actor, "allocate m 8M");
    actor_do(actor, "tensor");
    expect("resources actor", ".unused == 8 * MiB and .unused_is_bound and .pooled == 0");
}

static void newer_flags_give_a_resource_its_kind(void **state)
{
    struct process *actor = start("device");

    actor_do(actor, "allocate m 8M");
    actor_do(actor, "image i 1024 m 0 target usage2");
    actor_do(actor, "buffer b 1M m 4M descriptors");
    expect("resources actor", "[.kinds[].kind] == [\"render_targets\", \"shader_data\"]");
}

static void swapchains_count_however_they_are_made_and_so_do_their_failures(void **state)
{
    struct process *actor = start("device present");

    actor_do(actor, "swapchain s 1024 shared");
    expect("top", ".used == 16 * MiB");
    actor_send(actor, "swapchain t 32768");
    assert_string_equal(actor_reply(actor), "error -2");
    expect("failures", "[.failures[] | [.size, .heap]] == [[16 * GiB, 0]]");
}

static void every_spanning_buffer_like_a_pool_is_one(void **state)
{
    struct process *actor = start("device");

    for (const char *const *line =
             ARGV("allocate a 64M", "buffer p 64M a 0 vertex", "allocate b 48M",
                  "buffer p 48M b 0 vertex", "allocate c 8M", "buffer w 8M c 0", "allocate d 1M");
         *line; line++)
        actor_do(actor, "%s", *line);
    expect("resources actor", ".size == 121 * MiB and .unused == MiB and .pooled == 0");
    actor_do(actor, "image i 1024 a 0 count=5");
    expect("resources actor", ".unused == 93 * MiB and .pooled == 92 * MiB and .unused_is_bound");
    expect_now("top", ".processes[0] | .unused == 93 * MiB and .unused_is_upper_bound");

    actor_do(actor, "device sibling");
    actor_do(actor, "allocate e 4M");
    actor_do(actor, "buffer q 4M e 0 vertex");
    actor_do(actor, "free i");
    expect("resources actor", ".pooled == 112 * MiB and .bound == 12 * MiB");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_video_session_is_bound_until_it_is_destroyed),
        HARNESS_TEST(a_bind_that_is_not_followed_makes_unused_an_upper_bound),
        HARNESS_TEST(newer_flags_give_a_resource_its_kind),
        HARNESS_TEST(swapchains_count_however_they_are_made_and_so_do_their_failures),
        HARNESS_TEST(every_spanning_buffer_like_a_pool_is_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
