/* Checks `resources` against an independent count: that of VulkanMemoryAllocator (VMA). */
#include "tests/support/harness.h"

#include <unistd.h>

/* VMA's header is in the drivers' root, which is fetched after the build. */
static const char *build_program(void)
{
    const char *program = harness_path("vma_program");
    const char *root = process_output(process_run(SOURCE_DIR "/tools/drivers", "root"));
    const char *header =
        harness_format("%.*s/usr/include/vk_mem_alloc.h", (int)strcspn(root, "\n"), root);

    harness_require("g++");
    if (access(header, R_OK) != 0)
        harness_unavailable("VMA's header, from `tools/drivers setup`");
    assert_status(process_run("g++", harness_format("-DVMA_HEADER=\"%s\"", header), "-o", program,
                              SOURCE_DIR "/tests/drivers/resources/vma_program.cpp", "-lvulkan"),
                  0);
    return program;
}

/* VMA counts a buffer at the size that the driver requires, which may be padded. */
static void assert_same_count(const char *program, const char *sizes, const char *padding)
{
    struct process *user = process_start_vulkan(program, sizes);
    process_await(user, "}\n");
    const char *vma = process_output(user);

    assert_json(vma, ".blocks > 2 and .count > 200 and .bytes < .block_bytes and .padding %s",
                padding);
    const char *json = expect(
        harness_format("resources %d", user->pid),
        "%s as $vma | [.size, .unused, (.blocks | length), ([.kinds[].count] | add)] == "
        "[$vma.block_bytes, $vma.block_bytes - $vma.bytes + $vma.padding, $vma.blocks, $vma.count]",
        json_query(vma, "del(.places)"));
    assert_string_equal(
        json_query(json, "[.resources[] | [.memory, .offset, .size, .kind]] | sort"),
        json_query(vma, ".places | sort"));
    process_close_input(user);
    assert_status(user, 0);
}

static void the_figures_match_vmas_own_to_the_byte(void **state)
{
    static const char *const drivers[] = {"lavapipe", "radv", "nvk", "turnip", "asahi"};
    const char *program = build_program();

    daemon_start();
    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        driver_use(drivers[i]);
        assert_same_count(program, "round", "== 0");
        assert_same_count(program, "odd", ">= 0");
    }
}

static void vma_keeps_within_a_smaller_card_and_nothing_fails(void **state)
{
    const char *program = build_program();
    const char *drivers = SOURCE_DIR "/tools/drivers";
    struct process *whole = vkmemctl("run", drivers, "run", "lavapipe26", program, "budget");
    struct process *small = vkmemctl("run", "--vram=256M", "--report", harness_path("report"),
                                     drivers, "run", "lavapipe26", program, "budget");

    assert_contains(process_output(whole), "cached 100 of 100");
    assert_contains(process_output(small), "budget 256 MiB: cached 24 of 100");
    assert_json(harness_read(harness_path("report")),
                ".bound_peak == 192 * MiB and .peak <= 256 * MiB and .failures == 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_figures_match_vmas_own_to_the_byte),
        HARNESS_TEST(vma_keeps_within_a_smaller_card_and_nothing_fails),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
