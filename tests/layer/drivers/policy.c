/* What the layer makes of each kind of driver, and what it tells of the GPU and the program. */
#include "tests/layer/tap.h"

#include <sys/sysmacros.h>
#include <vulkan/vulkan_core.h>

#define DEVICE "(.live[] | select(.device_info).device_info)"

static void pose_as(int id, const char *info)
{
    driver_use("test");
    setenv("VKMEM_VERDICTS", harness_path("verdicts"), 1);
    setenv("TEST_ICD_DRIVER_ID", harness_format("%d", id), 1);
    setenv("TEST_ICD_DRIVER_INFO", info, 1);
}

static void expect_source(int id, const char *info, const char *source)
{
    pose_as(id, info);
    struct process *actor = actor_start();
    expect("top", "process(%d).source == \"%s\"", actor->pid, source);
    actor_finish(actor);
}

static void mesa_is_known_by_its_id_or_by_its_name(void **state)
{
    daemon_start();
    expect_source(VK_DRIVER_ID_MESA_TURNIP, "a vendor's build", "api");
    expect_source(VK_DRIVER_ID_MESA_VENUS, "a vendor's build", "api");
    expect_source(VK_DRIVER_ID_MESA_V3DV, "a vendor's build", "api");
    expect_source(99, "Mesa 31.0.0-devel", "api");
    expect_source(99, "1.0", "driver");
    expect_source(VK_DRIVER_ID_NVIDIA_PROPRIETARY, "580.1", "driver");
}

/* An exporter that is not watched gives the same id to other memory. */
static void share_under_a_repeated_id(void)
{
    setenv("TEST_ICD_FIRST_SHARED_ID", "1000", 1);
    daemon_start();
    struct process *owner = actor_start(), *importer = actor_start();
    struct process *unwatched = actor_spawn("VKMEM_DISABLE=1", ACTOR);
    actor_do(owner, "allocate small 8M exportable");
    actor_do(owner, "export small");
    actor_do(unwatched, "allocate large 64M exportable");
    actor_share(unwatched, "large", importer);
}

static void ids_of_an_unknown_mesa_driver_count_on_their_own_device(void **state)
{
    pose_as(99, "Mesa 31.0.0");
    share_under_a_repeated_id();
    expect("top", ".used == 72 * MiB");
}

static void they_do_so_even_with_its_report_forced_on(void **state)
{
    pose_as(99, "Mesa 31.0.0");
    setenv("VKMEM_SOURCE", "driver", 1);
    share_under_a_repeated_id();
    expect("top", ".used == 72 * MiB and all(.processes[]; .source == \"driver\")");
}

static void a_programs_own_callback_hears_the_same_on_mesa(void **state)
{
    pose_as(99, "Mesa 31.0.0");
    const char *heard[2];
    for (size_t i = 0; i < ARRAY_SIZE(heard); i++) {
        struct process *actor =
            process_run(i ? "VKMEM_DEBUG=0" : "VKMEM_DISABLE=1", ACTOR, "device callbacks=2",
                        "allocate a 1M", "fail 64G", "free a");
        assert_status(actor, 0);
        heard[i] = lines_with(process_output(actor), "event");
    }
    assert_contains(heard[0], "callback=1 failed");
    assert_string_equal(heard[1], heard[0]);
}

static void amdvlk_gets_no_address_map(void **state)
{
    pose_as(VK_DRIVER_ID_AMD_OPEN_SOURCE, "2025.Q2.1");
    setenv("TEST_ICD_REFUSE", VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME, 1);
    daemon_start();
    struct process *actor = actor_start();
    expect("top", ".processes[0].source == \"driver\"");
    assert_lacks(process_errors(actor), "refusing");
    assert_contains(process_errors(vkmemctl("addr", harness_format("%d", actor->pid))),
                    "no address map");
}

static void internal_memory_is_a_lower_bound_on_radv(void **state)
{
    pose_as(VK_DRIVER_ID_MESA_RADV, "Mesa 26.1.6");
    tap_start();
    actor_start();
    tap_expect(DEVICE " | .internal_known and .internal_is_bound");
}

static void internal_memory_is_unknown_on_venus_even_with_its_report(void **state)
{
    pose_as(VK_DRIVER_ID_MESA_VENUS, "Mesa 26.1.6");
    setenv("TEST_ICD_HIDE", VK_EXT_DEVICE_ADDRESS_BINDING_REPORT_EXTENSION_NAME, 1);
    setenv("VKMEM_SOURCE", "driver", 1);
    daemon_start();
    actor_start();
    expect("top", ".processes[0] | .source == \"driver\" and .internal == null");
}

static void a_gpu_is_located_by_pci_address_and_drm_nodes(void **state)
{
    driver_use("test");
    tap_start();
    actor_do(actor_spawn("TEST_ICD_GPUS=2", "TEST_ICD_PCI=26", "TEST_ICD_DRM=0", ACTOR),
             "device gpu=1 vulkan1.0");
    tap_expect(DEVICE " | [.located, .pci, .drm_primary, .drm_render] == "
                      "[true, \"0000:1b:00.0\", %ju, %ju]",
               (uintmax_t)makedev(226, 1), (uintmax_t)makedev(226, 129));
}

static void a_software_gpu_is_located_nowhere(void **state)
{
    driver_use("test");
    tap_start();
    actor_start();
    tap_expect(DEVICE " | .located and (.pci // \"\") == \"\" and (.drm_render // 0) == 0");
}

static void a_long_name_is_told_whole(void **state)
{
    driver_use("test");
    daemon_start();
    actor_start_as("HarbourLights-Win64.exe");
    expect("top", ".processes[0].name == \"HarbourLights-Win64.exe\"");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(mesa_is_known_by_its_id_or_by_its_name),
        HARNESS_TEST(ids_of_an_unknown_mesa_driver_count_on_their_own_device),
        HARNESS_TEST(they_do_so_even_with_its_report_forced_on),
        HARNESS_TEST(a_programs_own_callback_hears_the_same_on_mesa),
        HARNESS_TEST(amdvlk_gets_no_address_map),
        HARNESS_TEST(internal_memory_is_a_lower_bound_on_radv),
        HARNESS_TEST(internal_memory_is_unknown_on_venus_even_with_its_report),
        HARNESS_TEST(a_gpu_is_located_by_pci_address_and_drm_nodes),
        HARNESS_TEST(a_software_gpu_is_located_nowhere),
        HARNESS_TEST(a_long_name_is_told_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
