/* libvkmem as another project meets it: installed, and found through pkg-config. */
#include "tests/support/stranger.h"

#include <unistd.h>

#define LIBRARY BUILD_DIR "/lib/libvkmem.so"

static const char *shell(const char *script)
{
    struct process *process = process_run("bash", "-e", "-o", "pipefail", "-c", script);
    assert_status(process, 0);
    return process_output(process);
}

/* Installs the library in the test's folder, and builds `source` against it. */
static const char *build(const char *compiler, const char *source)
{
    const char *prefix = harness_path("prefix");
    const char *program = harness_path("program");

    assert_status(process_run("cmake", "--install", BUILD_DIR "/client/lib", "--prefix", prefix),
                  0);
    setenv("PKG_CONFIG_LIBDIR", harness_format("%s/" LIBDIR "/pkgconfig", prefix), 1);
    shell(harness_format("%s -Wall -Wextra -Wpedantic -Wshadow -Werror %s '%s' -o '%s' "
                         "$(pkg-config --cflags --libs vkmem) "
                         "-Wl,-rpath,$(pkg-config --variable=libdir vkmem)",
                         compiler, *SANITIZE ? "-fsanitize=" SANITIZE : "", source, program));
    return program;
}

static void the_example_names_the_largest_holder_of_a_full_heap(void **state)
{
    const char *program = build("cc -std=c99", SOURCE_DIR "/client/examples/low_memory_watcher.c");
    struct process *watcher = process_run(program);
    assert_status(watcher, 1);
    assert_contains(process_errors(watcher), "no daemon");

    driver_use("test");
    daemon_start();
    struct process *hog = actor_start_as("hog"), *straw = actor_start_as("straw");
    watcher =
        geteuid() == 0 ? process_start(AS_STRANGER, program, "50") : process_start(program, "50");
    actor_do(hog, "allocate a 3G");
    expect("android gpumem", ".gpus[0].total == 3 * GiB");
    actor_do(straw, "allocate a 2G");
    process_await(watcher, "MiB\n");

    /* This time it can only have been woken by its subscription. */
    actor_do(straw, "allocate b 3584M heap=1");
    process_await(watcher, "heap 1");
    assert_string_equal(
        process_output(watcher),
        harness_format(
            "GPU 0 heap 0 has 5120 of 8192 MiB in use; the largest is hog (pid %d) with 3072 MiB\n"
            "GPU 0 heap 1 has 3584 of 4096 MiB in use; the largest is straw (pid %d) with 5632 "
            "MiB\n",
            hog->pid, straw->pid));
}

static void it_is_usable_from_cplusplus(void **state)
{
    harness_require("c++");
    harness_write(harness_path("main.cpp"),
                  "#include <vkmem.h>\n#include <stdio.h>\n"
                  "int main() { printf(\"%d.%d %s\", VKMEM_VERSION_MAJOR, VKMEM_VERSION_MINOR, "
                  "vkmem_version()); }\n");
    const char *program = build("c++ -std=c++11", harness_path("main.cpp"));

    const char *version = VKMEM_VERSION;
    const int minor_end = (int)(strrchr(version, '.') - version);
    assert_string_equal(process_output(process_run(program)),
                        harness_format("%.*s " VKMEM_VERSION, minor_end, VKMEM_VERSION));
    assert_string_equal(shell("pkg-config --modversion vkmem"), VKMEM_VERSION "\n");
}

static void it_exports_the_header_with_versions_and_nothing_else(void **state)
{
    const char *declared =
        shell("cc -E -P '" SOURCE_DIR
              "/client/lib/vkmem.h' | grep -o 'vkmem_[a-z_]*(' | tr -d '(' | sort");
    const char *exported =
        shell("nm -D --defined-only '" LIBRARY "' | awk '$2 != \"A\" { print $3 }' | sed "
              "'s/@@VKMEM_1[.][0-9]*$//;t;s/$/ has no version/' | sort");

    assert_contains(declared, "vkmem_client_new\n");
    assert_string_equal(exported, declared);
    assert_contains(shell("readelf -d '" LIBRARY "'"), "[libvkmem.so.1]");
}

static void it_has_no_way_to_print_or_exit(void **state)
{
    const char *imports = shell("nm -D --undefined-only '" LIBRARY "'");

    assert_contains(imports, " connect@");
    for (const char *const *name =
             ARGV("exit", "_exit", "stdout", "stderr", "printf", "puts", "perror", "syslog");
         *name; name++)
        assert_lacks(imports, harness_format(" %s@", *name));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_example_names_the_largest_holder_of_a_full_heap),
        HARNESS_TEST(it_is_usable_from_cplusplus),
        HARNESS_TEST(it_exports_the_header_with_versions_and_nothing_else),
        HARNESS_TEST(it_has_no_way_to_print_or_exit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
