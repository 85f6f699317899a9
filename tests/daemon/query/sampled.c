/* What `objects` shows of the memory that only the scanner sees. */
#include "tests/support/fake_layer.h"
#include "tests/support/fake_scanner.h"
#include "tests/support/stranger.h"

#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define PCI "0000:03:00.0"

enum {
    INODE = 77
};

static struct fake_layer fake_layer;

static const char *objects_of(pid_t pid)
{
    return harness_format("objects %d", pid);
}

static void start_sampling(void)
{
    daemon_start();
    fake_scanner_start();
    fake_scanner_gpu(1, PCI);
}

static void a_program_without_vulkan_has_its_dma_bufs_and_a_row_for_the_rest(void **state)
{
    const pid_t encoder = process_start("cat")->pid, compositor = process_start("cat")->pid;

    start_sampling();
    fake_scanner_process(encoder, "encoder");
    fake_scanner_usage(1)->device = 8 * MIB;
    fake_scanner_buffer(1, INODE, 6 * MIB)->name = "Frame\033[2J";
    fake_scanner_buffer(1, INODE + 1, 10 * MIB);
    fake_scanner_process(compositor, "compositor");
    fake_scanner_buffer(1, INODE, 6 * MIB)->imported = true;
    fake_scanner_send();

    const char *json = expect(objects_of(encoder), "([.subtotals[].size] | add) == 24 * MiB");
    assert_json(json,
                "[.objects[] | [.type, .size / MiB, .pss / MiB, .inode, .exporter, .name]] == "
                "[[\"dma-buf\", 10, 10, 78, \"drm\", null], [\"other\", 8, 8, null, null, null], "
                "[\"dma-buf\", 6, 3, 77, \"drm\", \"Frame\\\\x1b[2J\"]]");
    assert_json(
        json,
        "all(.objects[], .subtotals[]; .sampled) and .objects[2].holders == ([%d, %d] | sort)",
        encoder, compositor);
    expect_now(harness_format("objects --shareable -n 1 %d", encoder),
               "[.objects[].inode, .omitted] == [78, 1]");

    const char *text = process_output(vkmemctl("objects", "ENCOD"));
    assert_contains(lines_with(text, "drm:77"), "*6.0M");
    assert_contains(lines_with(text, "drm:77"), "compositor");
    assert_contains(lines_with(text, "(all the rest)"), "*8.0M");
    assert_contains(text, "* Sampled");
    assert_contains(process_errors(vkmemctl("resources", "encoder")), "it has no Vulkan device");
}

/* The fake layer's GPU, at the scanner's address. */
static void start_program(uid_t uid)
{
    assert_int_equal(fake_layer_connect_as(&fake_layer, uid), 0);
    fake_layer_greet(&fake_layer, "game");

    Wire__Change *device = fake_layer_device(&fake_layer, 1);
    Wire__DeviceInfo located = *device->device_info;
    located.located = true;
    located.pci = PCI;
    device->device_info = &located;
    fake_layer_flush(&fake_layer);
}

static void a_dma_buf_that_the_layer_knows_is_one_row_and_not_sampled(void **state)
{
    start_sampling();
    start_program(getuid());
    fake_layer_allocate(&fake_layer, 16 * MIB)->device = 1;
    fake_layer_export(&fake_layer, 4 * MIB, INODE)->device = 1;
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 20 * MiB");
    fake_scanner_process(getpid(), "game");
    fake_scanner_usage(1)->device = 19 * MIB;
    fake_scanner_buffer(1, INODE, 4 * MIB);
    fake_scanner_send();

    expect("top", "process(%d) | .rss == 23 * MiB and .other == 3 * MiB", getpid());
    expect_now(objects_of(getpid()),
               "[.objects[] | [.type, .size / MiB, .sampled, .exporter]] == "
               "[[\"VkDeviceMemory\", 16, false, null], [\"VkDeviceMemory\", 4, false, \"drm\"], "
               "[\"other\", 3, true, null]] and .overlap == 0");
    fake_layer_close(&fake_layer);
}

static void bytes_that_are_in_two_rows_are_told(void **state)
{
    start_sampling();
    start_program(getuid());
    fake_layer_allocate(&fake_layer, 16 * MIB)->device = 1;
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 16 * MiB");
    fake_scanner_process(getpid(), "game");
    fake_scanner_usage(1)->device = 12 * MIB;
    fake_scanner_buffer(1, INODE, 4 * MIB);
    fake_scanner_send();

    expect(objects_of(getpid()), "[.objects[].size, .overlap] == [16 * MiB, 4 * MiB, 4 * MiB]");
    expect_now("top", "process(%d).rss == 16 * MiB", getpid());
    fake_layer_close(&fake_layer);
}

static void importing_another_users_dma_buf_does_not_reveal_its_name(void **state)
{
    const pid_t owner = process_start("cat")->pid;

    stranger_vkmemctl();
    start_sampling();
    start_program(STRANGER_UID);
    fake_layer_import(&fake_layer, 4 * MIB, INODE)->device = 1;
    fake_layer_flush(&fake_layer);
    fake_scanner_process(owner, "owner");
    fake_scanner_buffer(1, INODE, 4 * MIB)->name = "Secret";
    fake_scanner_send();

    expect(objects_of(owner), ".objects[0].name == \"Secret\"");
    expect(objects_of(getpid()), ".objects[0] | (.holders | length) == 2 and .name == null");
    fake_layer_close(&fake_layer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_program_without_vulkan_has_its_dma_bufs_and_a_row_for_the_rest),
        HARNESS_TEST(a_dma_buf_that_the_layer_knows_is_one_row_and_not_sampled),
        HARNESS_TEST(bytes_that_are_in_two_rows_are_told),
        HARNESS_TEST(importing_another_users_dma_buf_does_not_reveal_its_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
