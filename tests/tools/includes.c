/* tools/includes, on the source as it is and on copies to which a fault is added. */
#include "tests/support/harness.h"

#define INCLUDES SOURCE_DIR "/tools/includes"

static void copy_source(void)
{
    assert_status(process_run("env", "-C", SOURCE_DIR, "cp", "-r", "client", "common", "daemon",
                              "layer", "proto", "tests", harness_path(".")),
                  0);
}

static void add_include(const char *file, const char *included)
{
    const char *script = "mkdir -p \"${0%/*}\" && echo \"#include \\\"$1\\\"\" >>\"$0\"";
    assert_status(process_run("sh", "-c", script, harness_path(file), included), 0);
}

static const char *faults(void)
{
    struct process *check = process_run(INCLUDES, harness_path("."));
    assert_status(check, 1);
    return process_errors(check);
}

static void the_sources_includes_run_one_way(void **state)
{
    assert_status(process_run(INCLUDES), 0);
}

static void a_circle_of_modules_is_named(void **state)
{
    copy_source();
    add_include("common/one.h", "common/text.h");
    add_include("common/two.h", "one.h");
    add_include("common/text.c", "../common/two.h");

    const char *text = faults();
    assert_contains(text, "A circle of includes among modules:\n");
    assert_contains(text, "    common/one\n");
    assert_contains(text, "    common/two\n");
    assert_contains(text, "    common/text\n");
}

static void a_circle_of_folders_is_named_though_no_module_is_in_one(void **state)
{
    copy_source();
    add_include("common/a/one.c", "common/b/deep/two.h");
    add_include("common/b/deep/two.h", "stdio.h");
    add_include("common/b/three.c", "common/a/four.h");
    add_include("common/a/four.h", "stdio.h");

    const char *text = faults();
    assert_contains(text, "A circle of includes among folders:\n");
    assert_contains(text, "    common/a/\n");
    assert_contains(text, "    common/b/\n");
    assert_lacks(text, "modules");
}

static void an_include_against_the_order_is_named(void **state)
{
    static const char *const cases[][2] = {
        {"daemon/base/new.c", "daemon/ledger/api/ledger.h"},
        {"daemon/scanner/new.c", "daemon/base/log.h"},
        {"layer/new.c", "client/lib/vkmem.h"},
        {"client/ctl/commands/new.c", "client/ctl/commands/android/android.h"},
        {"common/new.c", "tests/support/harness.h"},
    };

    copy_source();
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        add_include(cases[i][0], cases[i][1]);
    const char *text = faults();
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_contains(text, harness_format("%s may not include %s", cases[i][0], cases[i][1]));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_sources_includes_run_one_way),
        HARNESS_TEST(a_circle_of_modules_is_named),
        HARNESS_TEST(a_circle_of_folders_is_named_though_no_module_is_in_one),
        HARNESS_TEST(an_include_against_the_order_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
