/* vkmem-scanner --capture and --replay. tests/machines replays many, and tests/kernel a real one.
 */
#include "tests/support/harness.h"

#include <sys/stat.h>
#include <unistd.h>

#define SAMPLE MACHINE("amdgpu-7.3-desktop")

static const char *edited(const char *script)
{
    struct process *sed = process_run("sed", "-E", script, SAMPLE);

    assert_status(sed, 0);
    harness_write(harness_path("edited"), process_output(sed));
    return harness_path("edited");
}

static void assert_refused(const char *path, const char *cause)
{
    struct process *scanner = process_run(SCANNER, "--replay", path);

    assert_status(scanner, 1);
    assert_contains(process_errors(scanner), cause);
}

static void a_broken_capture_is_refused_with_the_line_and_the_cause(void **state)
{
    static const char *const cases[][2] = {
        {"d", "line 1: a capture starts with 'vkmem capture 1'"},
        {"1s/1/2/", "of a later version"},
        {"1s/$/\\rscanner/", "carriage return alone"},
        {"$d", "cut short"},
        {"2s/.*/rubbish/", "line 2: it is neither an entry nor a comment"},
        {"2s/.*/  indented/", "line 2: it is indented, but no entry is above it"},
        {"2s/.*/smell \\x1b[2J/", "line 2: the entry 'smell \\x1b[2J' is of no known kind"},
        {"s/^process 900/process x/", "the entry 'process x' has a line that makes no sense"},
        {"s/started 9000/started soon/", "the entry 'process 900' has a line"},
        {"s/^client 900 226:128/client 900 226:5/", "its process or node is not listed"},
        {"s/handle 71 [0-9]+/handle 71 99999999999999999999/", "the entry 'client 900 226:128'"},
        {"2s/.*/nvml answer\\n  gpu 0\\n  memory plenty/", "the entry 'nvml answer'"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_refused(edited(cases[i][0]), cases[i][1]);
}

static void what_is_no_text_file_is_refused(void **state)
{
    const char *fifo = harness_path("fifo"), *huge = harness_path("huge");

    assert_int_equal(mkfifo(fifo, 0600), 0);
    harness_write(huge, "");
    assert_int_equal(truncate(huge, (16 << 20) + 1), 0);
    assert_refused(harness_path("none"), "No such file");
    assert_refused(fifo, "not an ordinary file");
    assert_refused(huge, "limit of 16 MiB");
    assert_refused(SOURCE_DIR "/docs/images/top.png", "not plain text");
}

static void a_capture_that_came_by_way_of_windows_and_a_web_form_replays(void **state)
{
    daemon_start();
    process_start(SCANNER, "--replay", edited("1s/^/\\xef\\xbb\\xbf/; s/\\t/    /g; s/$/ \\r/"));
    expect("top", ".used == 760 * MiB and .gpus[0].kernel_used == 900 * MiB");
}

static void a_replay_is_kept_from_the_machines_own_daemon(void **state)
{
    unsetenv("VKMEM_SOCKET");

    struct process *scanner = process_run(SCANNER, "--replay", harness_path("none"));
    assert_status(scanner, 2);
    assert_contains(process_errors(scanner), "--replay needs the --socket");
}

static void a_capture_replaces_its_file_and_replays(void **state)
{
    const char *path = harness_path("capture");

    harness_write(path, harness_format("%0100000d", 7));
    assert_status(process_run(SCANNER, "--capture", path), 0);
    assert_lacks(harness_read(path), "00007");
    daemon_start();
    process_start(SCANNER, "--replay", path);
    expect("top", ".scanned");

    struct process *full = process_run(SCANNER, "--capture", "/dev/full");
    assert_status(full, 1);
    assert_contains(process_errors(full), "cannot write '/dev/full': No space left");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_broken_capture_is_refused_with_the_line_and_the_cause),
        HARNESS_TEST(what_is_no_text_file_is_refused),
        HARNESS_TEST(a_capture_that_came_by_way_of_windows_and_a_web_form_replays),
        HARNESS_TEST(a_replay_is_kept_from_the_machines_own_daemon),
        HARNESS_TEST(a_capture_replaces_its_file_and_replays),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
