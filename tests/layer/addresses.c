/* The address map, on the test driver, or else on a driver that has the extension. */
#include "tests/support/harness.h"

#define LOW_48_BITS ((UINT64_C(1) << 48) - 1)
#define MIB (UINT64_C(1) << 20)

struct scene {
    struct process *actor;
    uint64_t vertices, indices; /* as vkGetBufferDeviceAddress gives them */
};

static void use_driver_with_addresses(void)
{
    if (!driver_current()->reports)
        driver_use("test");
}

static uint64_t make_buffer(struct process *actor, const char *name, const char *offset)
{
    uint64_t address = strtoull(actor_do(actor, "buffer %s 64K pool %s", name, offset), NULL, 16);
    actor_do(actor, "name %s %s", name, name);
    return address;
}

static struct scene scene_start(void)
{
    use_driver_with_addresses();
    daemon_start();
    struct scene scene = {actor_start()};
    actor_do(scene.actor, "allocate pool 4M");
    actor_do(scene.actor, "name pool Pool");
    scene.vertices = make_buffer(scene.actor, "vertices", "1M");
    scene.indices = make_buffer(scene.actor, "indices", "2M");
    return scene;
}

static const char *lookup(const struct scene *scene, uint64_t address)
{
    return harness_format("addr %d 0x%" PRIx64, scene->actor->pid, address);
}

static void two_buffers_in_one_memory_are_told_apart(void **state)
{
    struct scene scene = scene_start();
    const char *found = expect(lookup(&scene, scene.indices + 16),
                               "[.matches[] | [.type, .name, .size, .offset, .bound]] == "
                               "[[\"VkBuffer\", \"indices\", 64 * KiB, 16, true], "
                               "[\"VkDeviceMemory\", \"Pool\", 4 * MiB, 2 * MiB + 16, true]]");
    assert_json(found, ".matches[0].base == \"0x%" PRIx64 "\"", scene.indices);
    expect_now(lookup(&scene, scene.vertices), "[.matches[].name] == [\"vertices\", \"Pool\"]");
    expect_now(lookup(&scene, scene.vertices + 65535), ".matches[0].name == \"vertices\"");
    expect_now(lookup(&scene, scene.vertices + 65536), "[.matches[].name] == [\"Pool\"]");
    expect_now(lookup(&scene, 0x10), ".matches == []");
}

static void image_is_found_in_its_memory(void **state)
{
    struct scene scene = scene_start();
    actor_do(scene.actor, "image texture 64 pool 3M");
    actor_do(scene.actor, "name texture Bricks");
    expect(lookup(&scene, scene.indices + MIB + 8),
           "[.matches[] | [.type, .name, .offset]] == "
           "[[\"VkImage\", \"Bricks\", 8], [\"VkDeviceMemory\", \"Pool\", 3 * MiB + 8]]");
}

static void address_may_be_given_as_kernel_logs_print_it(void **state)
{
    struct scene scene = scene_start();
    expect(
        harness_format("addr %d %016" PRIx64, scene.actor->pid, (scene.indices + 16) & LOW_48_BITS),
        ".matches[0] | .name == \"indices\" and .offset == 16");
}

static void unbound_range_is_remembered_with_its_name(void **state)
{
    struct scene scene = scene_start();
    expect(lookup(&scene, scene.indices), ".matches[0].name == \"indices\"");
    actor_do(scene.actor, "free vertices");
    const char *found =
        expect(lookup(&scene, scene.vertices), "[.matches[] | [.name, .bound]] == "
                                               "[[\"Pool\", true], [\"vertices\", false]]");
    assert_json(found, "[.matches[].unbound_at | type] == [\"null\", \"string\"]");
    expect_now(lookup(&scene, scene.indices), ".matches[0] | .name == \"indices\" and .bound");

    actor_do(scene.actor, "free indices");
    actor_do(scene.actor, "free pool");
    expect(lookup(&scene, scene.indices),
           "[.matches[] | [.name, .bound]] == [[\"Pool\", false], [\"indices\", false]]");
}

static void recent_unbinds_are_bounded(void **state)
{
    /* The test driver never uses an address again, so only a bound can make this one go. */
    driver_use("test");
    struct scene scene = scene_start();
    actor_do(scene.actor, "free vertices");
    expect(lookup(&scene, scene.vertices), "any(.matches[]; .bound | not)");
    for (int round = 0; round < 10; round++) {
        actor_do(scene.actor, "fill many 5000 4K");
        expect("top", ".used == 4 * MiB + 5000 * 4 * KiB");
        actor_do(scene.actor, "free many");
        expect("top", ".used == 4 * MiB");
    }
    expect_now(lookup(&scene, scene.vertices), "[.matches[].name] == [\"Pool\"]");
}

static void map_outlives_a_program_that_dies(void **state)
{
    struct scene scene = scene_start();
    expect(lookup(&scene, scene.indices), ".matches[0].name == \"indices\"");
    actor_send(scene.actor, "abort");
    assert_status(scene.actor, 128 + SIGABRT);
    expect("top", ".used == 0 and .processes == []");
    expect_now(lookup(&scene, scene.indices), "[.matches[].name] == [\"indices\", \"Pool\"]");
}

static void map_is_listed_without_an_address(void **state)
{
    struct scene scene = scene_start();
    expect(harness_format("addr %d", scene.actor->pid),
           "[.matches[].name | values] == [\"Pool\", \"vertices\", \"indices\"]");
}

static void map_is_whole_for_a_daemon_that_starts_late(void **state)
{
    struct scene scene = scene_start();
    daemon_kill();
    daemon_start();
    expect(lookup(&scene, scene.indices), "[.matches[].name] == [\"indices\", \"Pool\"]");
}

static void two_devices_may_use_the_same_addresses(void **state)
{
    driver_use("test");
    struct scene scene = scene_start();
    actor_do(scene.actor, "device sibling");
    actor_do(scene.actor, "allocate pool 4M");
    assert_int_equal(make_buffer(scene.actor, "twin", "1M"), scene.vertices);
    const char *buffers = "[.matches[] | select(.type == \"VkBuffer\" and .bound).name] | sort";
    expect(lookup(&scene, scene.vertices), "%s == [\"twin\", \"vertices\"]", buffers);
    actor_do(scene.actor, "free vertices");
    expect(lookup(&scene, scene.vertices), "%s == [\"twin\"]", buffers);
}

static void check_has_no_map(const char *variable)
{
    daemon_start();
    struct process *actor = actor_spawn(variable, ACTOR);
    actor_do(actor, "allocate a 1M");
    expect("top", ".used == MiB");
    struct process *addr = vkmemctl("addr", harness_format("%d", actor->pid));
    assert_status(addr, 1);
    assert_contains(process_errors(addr), "VK_EXT_device_address_binding_report");
}

static void driver_without_the_extension_is_explained(void **state)
{
    driver_use("lavapipe");
    check_has_no_map("VKMEM_ADDRESSES=1");
}

static void map_can_be_turned_off(void **state)
{
    use_driver_with_addresses();
    check_has_no_map("VKMEM_ADDRESSES=0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(two_buffers_in_one_memory_are_told_apart),
        HARNESS_TEST(image_is_found_in_its_memory),
        HARNESS_TEST(address_may_be_given_as_kernel_logs_print_it),
        HARNESS_TEST(unbound_range_is_remembered_with_its_name),
        HARNESS_TEST(recent_unbinds_are_bounded),
        HARNESS_TEST(map_outlives_a_program_that_dies),
        HARNESS_TEST(map_is_listed_without_an_address),
        HARNESS_TEST(map_is_whole_for_a_daemon_that_starts_late),
        HARNESS_TEST(two_devices_may_use_the_same_addresses),
        HARNESS_TEST(driver_without_the_extension_is_explained),
        HARNESS_TEST(map_can_be_turned_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
