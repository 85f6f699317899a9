/* Boots a kernel, and runs the test programs that are named after it inside, one after another. */
#include "tests/support/harness.h"

static const char *kernel;
static char **programs;

static void the_guests_tests_pass(void **state)
{
    const char *script = "uname -r; status=0";

    harness_require("qemu-system-x86_64");
    if (process_run(SOURCE_DIR "/tools/kernel", "check")->status != 0)
        harness_unavailable("the guests from `tools/kernel setup`");
    for (char **program = programs; *program; program++)
        script = harness_format("%s; \"$0\"/tests/%s || status=1", script, *program);

    struct process *guest =
        process_start(SOURCE_DIR "/tools/kernel", "run", kernel, BUILD_DIR, "sh", "-c",
                      harness_format("%s; exit $status", script), BUILD_DIR);
    wait_within(20 * HARNESS_PATIENCE_MS, process_has_ended(guest));
    assert_status(guest, 0);
    fputs(process_output(guest), stdout);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {HARNESS_TEST(the_guests_tests_pass)};

    if (argc < 3) {
        fputs("usage: kernel_boot stable|backports PROGRAM...\n", stderr);
        return 2;
    }
    kernel = argv[1];
    programs = argv + 2;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
