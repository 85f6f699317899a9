/* Real programs on lavapipe, under Xvfb. */
#include "tests/support/harness.h"

static void vkcube_appears_with_an_estimate_of_its_swapchain(void **state)
{
    display_start();
    daemon_start();
    struct process *cube = process_start_vulkan("vkcube", "--width", "200", "--height", "100");
    expect("top", "process(%d) | .name == \"vkcube\" and .rss > .estimated and .estimated > 0",
           cube->pid);
    /* Three images or more, at four bytes a pixel. */
    expect(harness_format("objects %d", cube->pid),
           "[.objects[] | select(.estimated).size] | add / (200 * 100 * 4) | IN(3, 4, 5)");
    process_kill(cube, SIGKILL);
    expect("top", ".used == 0");
}

static void opengl_program_over_zink_appears_under_its_own_name(void **state)
{
    display_start();
    daemon_start();
    struct process *gears =
        process_start_vulkan("LIBGL_ALWAYS_SOFTWARE=1", "MESA_LOADER_DRIVER_OVERRIDE=zink",
                             "GALLIUM_DRIVER=zink", "glxgears");
    expect("top", "process(%d) | .name == \"glxgears\" and .rss > 0", gears->pid);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(vkcube_appears_with_an_estimate_of_its_swapchain),
        HARNESS_TEST(opengl_program_over_zink_appears_under_its_own_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
