/* `doctor --try-drivers`, on the test driver posing as one of Mesa's, sound or faulty. */
#include "tests/support/stranger.h"

#include <sys/stat.h>
#include <unistd.h>

/* Runs the rest of the line with the test's own /var/lib. */
#define OWN_VAR_LIB                                                                                \
    "unshare", "--mount", "sh", "-c", "mount --bind \"$0\" /var/lib && exec \"$@\"",               \
        harness_path("lib")

static void use_driver(const char *info, const char *fault)
{
    setenv("VK_DRIVER_FILES", BUILD_DIR "/tests/faulty_icd.json", 1);
    setenv("FAULTY_ICD", fault, 1);
    setenv("TEST_ICD_DRIVER_INFO", info, 1);
    setenv("VKMEM_VERDICTS", harness_path("verdicts"), 1);
}

static const char *try_drivers(void)
{
    struct process *doctor = vkmemctl("doctor", "--try-drivers", "--json");
    assert_status(doctor, 0);
    return process_output(doctor);
}

static const char *source_from(struct process *actor)
{
    assert_status(actor, 0);
    return strstr(process_errors(actor), "source driver") ? "driver"
           : strstr(process_errors(actor), "source api")  ? "api"
                                                          : process_errors(actor);
}

static const char *source(void)
{
    return source_from(process_run("VKMEM_DEBUG=1", ACTOR, "device"));
}

/* The test driver's descriptors identify nothing, so only its ids can match shared memory. */
static void expect_shared_memory_to_take(const char *used)
{
    struct process *a = actor_start(), *b = actor_start();
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    expect("top", "[.processes[].rss] == [6 * MiB, 6 * MiB] and .used == %s", used);
}

static void a_sound_driver_earns_its_report_and_its_ids(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    daemon_start();
    assert_string_equal(source(), "api");
    assert_json(process_output(vkmemctl("doctor", "--json")),
                ".ok and any(.notes[]; .fix == \"sudo vkmemctl doctor --try-drivers\")");

    assert_json(try_drivers(), ".ok and [.gpus[] | [.report, .ids]] == [[true, true]]");
    assert_string_equal(source(), "driver");
    assert_lacks(process_output(vkmemctl("doctor")), "--try-drivers");
    expect_now("failures", ".failures == []");
    expect_shared_memory_to_take("6 * MiB");
}

static void a_verdict_holds_for_that_build_alone(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    try_drivers();
    use_driver("Mesa 31.0.1", "none");
    assert_string_equal(source(), "api");
    use_driver("Mesa 31.0.0", "none");
    assert_string_equal(source(), "driver");
    setenv("VKMEM_SOURCE", "api", 1);
    assert_string_equal(source(), "api");
}

static void ids_that_repeat_across_processes_are_not_earned(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    setenv("TEST_ICD_FIRST_SHARED_ID", "1000", 1);
    daemon_start();
    assert_json(try_drivers(), "[.gpus[] | [.report, .ids]] == [[true, false]]");
    assert_string_equal(source(), "driver");
    expect_shared_memory_to_take("12 * MiB");
}

static void ids_that_cannot_be_tested_are_not_earned(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    setenv("TEST_ICD_HIDE", "VK_KHR_external_memory_fd", 1);
    daemon_start();
    assert_json(try_drivers(), "[.gpus[] | [.report, .ids]] == [[true, null]]");
    unsetenv("TEST_ICD_HIDE");
    expect_shared_memory_to_take("12 * MiB");
}

static void a_report_that_comes_late_is_still_earned(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    setenv("TEST_ICD_ASYNC", "1", 1);
    assert_json(try_drivers(), "[.gpus[] | [.report, .ids]] == [[true, true]]");
}

/* Even a driver that would be taken at its word loses the report. */
static void each_fault_of_a_report_is_found_and_named(void **state)
{
    static const char *const faults[][2] = {
        {"crash-with-report", "creating a device crashes"},
        {"crash-on-failure", "allocating too much in memory type 0 crashes"},
        {"crash-on-refusal", "importing a bad opaque descriptor in memory type 0 crashes"},
        {"crash-on-import", "sharing an opaque descriptor in memory type 0 crashes"},
        {"halve-sizes", "does not tell rightly of allocating 1 MiB"},
        {"forget-frees", "does not tell rightly of allocating 1 MiB"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        use_driver(faults[i][0], faults[i][0]);
        const char *document = try_drivers();
        assert_json(document, ".ok and .gpus[0].report == false");
        assert_contains(json_query(document, ".gpus[0].reason"), faults[i][1]);
        assert_string_equal(source(), "api");
    }
}

static void a_driver_without_the_report_gets_no_verdict(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    setenv("TEST_ICD_HIDE", "VK_EXT_device_memory_report", 1);
    assert_json(try_drivers(),
                ".checks[0].status == \"skipped\" and .gpus[0].verdict_file == null");
    assert_int_not_equal(access(harness_path("verdicts"), F_OK), 0);
}

static void what_cannot_be_tried_or_recorded_is_a_fault(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    harness_write(harness_path("verdicts"), "a file in the folder's place");
    struct process *doctor = vkmemctl("doctor", "--try-drivers");
    assert_status(doctor, 1);
    assert_contains(process_output(doctor), "cannot record the verdict");

    use_driver("Mesa 31.0.0", "hang");
    assert_status(vkmemctl("doctor", "--try-drivers", "--timeout", "0.2"), 1);
}

static void a_verdict_that_is_not_sound_counts_for_nothing(void **state)
{
    use_driver("Mesa 31.0.0", "none");
    const char *path = json_query(try_drivers(), ".gpus[0].verdict_file");
    const char *text = harness_read(path);

    assert_int_equal(chmod(path, 0666), 0);
    assert_string_equal(source(), "api");
    assert_int_equal(chmod(path, 0644), 0);
    harness_write(path, "report held");
    assert_string_equal(source(), "api");
    harness_write(path, text);
    assert_string_equal(source(), "driver");

    assert_int_equal(unlink(path), 0);
    assert_int_equal(mkfifo(path, 0644), 0);
    assert_string_equal(source(), "api");
}

/* Copies of the layer, the test driver and the actor, where the stranger can reach them. */
static void share_with_stranger(void)
{
    assert_status(process_run("cp", "-r", BUILD_DIR "/share", BUILD_DIR "/tests/libtest_icd.so",
                              ACTOR, harness_path(".")),
                  0);
    assert_int_equal(mkdir(harness_path("lib"), 0755), 0);
    assert_status(process_run("cp", LAYER, harness_path("lib")), 0);
    harness_write(harness_path("icd.json"),
                  "{\"file_format_version\": \"1.0.0\", \"ICD\": "
                  "{\"library_path\": \"./libtest_icd.so\", \"api_version\": \"1.2.0\"}}");
    setenv("VK_DRIVER_FILES", harness_path("icd.json"), 1);
    setenv("XDG_DATA_DIRS", harness_path("share"), 1);
    unsetenv("XDG_STATE_HOME");
}

static void roots_verdict_is_for_everyone_and_a_users_is_their_own(void **state)
{
    const char *ctl = stranger_vkmemctl(), *actor = harness_path("actor");
    share_with_stranger();
    if (process_run(OWN_VAR_LIB, "true")->status != 0)
        harness_unavailable("the right to make a mount namespace");

    setenv("TEST_ICD_DRIVER_INFO", "Mesa 31.0.0", 1);
    struct process *doctor = process_run(OWN_VAR_LIB, AS_STRANGER, ctl, "doctor", "--try-drivers");
    assert_status(doctor, 0);
    assert_contains(process_output(doctor),
                    harness_format("%s/.local/state/vkmem/drivers/", getenv("HOME")));
    setenv("VKMEM_DEBUG", "1", 1);
    assert_string_equal(source_from(process_run(OWN_VAR_LIB, AS_STRANGER, actor, "device")),
                        "driver");
    assert_string_equal(source_from(process_run(OWN_VAR_LIB, actor, "device")), "api");

    setenv("TEST_ICD_DRIVER_INFO", "Mesa 32.0.0", 1);
    const mode_t mask = umask(077);
    doctor = process_run(OWN_VAR_LIB, ctl, "doctor", "--try-drivers");
    umask(mask);
    assert_contains(process_output(doctor), "/var/lib/vkmem-drivers/");
    assert_string_equal(source_from(process_run(OWN_VAR_LIB, AS_STRANGER, actor, "device")),
                        "driver");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_sound_driver_earns_its_report_and_its_ids),
        HARNESS_TEST(a_verdict_holds_for_that_build_alone),
        HARNESS_TEST(ids_that_repeat_across_processes_are_not_earned),
        HARNESS_TEST(ids_that_cannot_be_tested_are_not_earned),
        HARNESS_TEST(a_report_that_comes_late_is_still_earned),
        HARNESS_TEST(each_fault_of_a_report_is_found_and_named),
        HARNESS_TEST(a_driver_without_the_report_gets_no_verdict),
        HARNESS_TEST(what_cannot_be_tried_or_recorded_is_a_fault),
        HARNESS_TEST(a_verdict_that_is_not_sound_counts_for_nothing),
        HARNESS_TEST(roots_verdict_is_for_everyone_and_a_users_is_their_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
