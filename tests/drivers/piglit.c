/* A stable part of piglit, on Zink over lavapipe, gives the same results with the layer and
 * without. */
#include "tests/support/harness.h"

#include <glob.h>

enum {
    PROGRAMS_MIN = 120,
    PASSES_MIN = 110,
};

/* The first share memory between Vulkan and OpenGL. */
#define PROGRAMS                                                                                   \
    "{ext_external_objects*,arb_{sparse,copy,clear}_buffer*,arb_texture_{storage,view-[!r],"       \
    "buffer}*,"                                                                                    \
    "arb_{uniform,vertex}_buffer_object*,pbo-*,fbo-{array,blit,clear*,copy*,cubemap,draw*}}"

/* Each subtest's result, and the whole one's. */
static const char *results_of(struct process *test)
{
    const int status = process_wait(test);
    return harness_format("%sstatus %d", lines_with(process_output(test), "PIGLIT: "), status);
}

static void piglit_gives_the_same_results(void **state)
{
    struct process *tool = process_run(SOURCE_DIR "/tools/drivers", "root");
    const char *root = strtok(harness_format("%s", process_output(tool)), "\n");
    size_t passes = 0;
    glob_t found;

    if (glob(harness_format("%s/usr/lib/*/piglit/bin/" PROGRAMS, root), GLOB_BRACE, NULL, &found) !=
        0)
        harness_unavailable("piglit, from `tools/drivers setup`");
    const char *first = found.gl_pathv[0];
    setenv("PIGLIT_SOURCE_DIR",
           harness_format("%.*s", (int)(strstr(first, "/piglit/bin/") - first + strlen("/piglit")),
                          first),
           1);
    setenv("PIGLIT_PLATFORM", "surfaceless_egl", 1);
    setenv("__EGL_VENDOR_LIBRARY_DIRS", harness_format("%s/usr/share/glvnd/egl_vendor.d", root), 1);
    setenv("LIBGL_ALWAYS_SOFTWARE", "1", 1);
    setenv("MESA_LOADER_DRIVER_OVERRIDE", "zink", 1);
    setenv("GALLIUM_DRIVER", "zink", 1);
    driver_use("lavapipe26");
    daemon_start();

    for (size_t i = 0; i < found.gl_pathc; i++) {
        const char *program = found.gl_pathv[i];
        struct process *bare = process_start_vulkan("VKMEM_DISABLE=1", program, "-auto", "-fbo");
        const char *with = results_of(process_start_vulkan(program, "-auto", "-fbo"));
        const char *without = results_of(bare);
        if (strcmp(with, without) != 0)
            harness_fail("%s gives\n%s\nand without the layer\n%s", program, with, without);
        passes += strstr(with, "{\"result\": \"pass\"") != NULL;
    }
    print_message("%zu programs, of which %zu pass\n", found.gl_pathc, passes);
    assert_in_range(found.gl_pathc, PROGRAMS_MIN, SIZE_MAX);
    assert_in_range(passes, PASSES_MIN, SIZE_MAX);
    globfree(&found);
    expect("history",
           "(.runs | length) >= %zu and all(.runs[]; .incomplete | not) and any(.runs[]; .name == "
           "\"ext_external_objects-vk-buf-exchange\" and .peak > 0)",
           passes);
    expect("top", ".used == 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(piglit_gives_the_same_results),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
