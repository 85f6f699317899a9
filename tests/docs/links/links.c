/* The manual's links, in the source and as installed. The service tier tries them as packaged. */
#include "tests/support/harness.h"

#define LINKS SOURCE_DIR "/tools/links"

static void no_link_is_dead_in_the_source(void **state)
{
    assert_status(process_run(LINKS, SOURCE_DIR "/README.md", SOURCE_DIR "/docs"), 0);
}

static void no_link_is_dead_as_installed(void **state)
{
    const char *root = harness_path("root");

    assert_status(
        process_run(harness_format("DESTDIR=%s", root), CMAKE, "--install", BUILD_DIR "/docs"), 0);
    assert_contains(process_output(process_run("find", root)), "/internals/architecture.md");
    assert_status(process_run(LINKS, root), 0);
}

static void a_dead_link_picture_or_heading_is_named(void **state)
{
    harness_write(harness_path("b.md"), "## What `top` shows, in full\n");
    harness_write(harness_path("a.md"), "# A\n"
                                        "[1](b.md#what-top-shows-in-full) [2](#a) [3](https://x)\n"
                                        "`a[4](x)`\n```\n# Code\n[5](x)\n```\n"
                                        "[6](gone.md) ![7](gone.png) [8](b.md#gone) [9](#code)\n");
    struct process *check = process_run("env", "-C", harness_path("."), LINKS, "a.md");

    assert_status(check, 1);
    assert_string_equal(process_errors(check), "a.md: there is no gone.md\n"
                                               "a.md: there is no gone.png\n"
                                               "a.md: there is no heading b.md#gone\n"
                                               "a.md: there is no heading #code\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(no_link_is_dead_in_the_source),
        HARNESS_TEST(no_link_is_dead_as_installed),
        HARNESS_TEST(a_dead_link_picture_or_heading_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
