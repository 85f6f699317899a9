/* `vkmemctl doctor`, on a machine that works and on machines that are broken in one way each. */
#include "tests/support/fake_scanner.h"

#include <sqlite3.h>

/* Checks that `check` alone failed, and that its detail and its fix say these things. */
static const char *assert_fault(struct process *doctor, const char *check, const char *detail,
                                const char *fix)
{
    const char *document = process_output(doctor);
    const char *fault = ".checks[] | select(.status == \"failed\")";

    assert_status(doctor, 1);
    assert_json(document, ".ok == false and [%s.name] == [\"%s\"]", fault, check);
    assert_contains(json_query(document, "%s.detail", fault), detail);
    assert_contains(json_query(document, "%s.fix", fault), fix);
    return document;
}

static struct process *doctor(void)
{
    return vkmemctl("doctor", "--json");
}

/* Adds a faulty driver's GPU to the working ones. */
static void add_faulty_driver(const char *fault)
{
    setenv("FAULTY_ICD", fault, 1);
    setenv("VK_DRIVER_FILES",
           harness_format(BUILD_DIR "/tests/faulty_icd.json:%s", getenv("VK_DRIVER_FILES")), 1);
}

static void each_gpu_is_listed_with_its_source_and_the_reason(void **state)
{
    daemon_start();
    add_faulty_driver("none");

    struct process *json = doctor();
    assert_status(json, 0);
    assert_json(process_output(json),
                ".ok and all(.checks[]; .status == \"ok\" and .fix == null) and [.checks[].name] "
                "== [\"socket\", \"daemon\", \"layer\", \"gpu\", \"gpu\", \"history\"]");
    assert_json(process_output(json), "([.gpus[].source] | sort) == [\"api\", \"driver\"] and "
                                      "all(.gpus[]; .reason != null)");
    expect_now("history", "[.runs[] | [.peak, .leaked]] == [[MiB, 0], [MiB, 0]]");

    struct process *plain = vkmemctl("doctor");
    assert_status(plain, 0);
    assert_contains(process_output(plain), "llvmpipe");
    assert_contains(process_output(plain), json_query(process_output(json), ".gpus[0].reason"));
}

static void the_socket_option_directs_the_layer_too(void **state)
{
    daemon_start();
    setenv("VKMEM_SOCKET", harness_path("nowhere"), 1);
    assert_status(vkmemctl("doctor", "--socket", harness_path("socket")), 0);
}

static void it_works_from_another_pid_namespace(void **state)
{
    if (process_run("unshare", "-r", "--pid", "--fork", "--mount-proc", "true")->status != 0)
        harness_unavailable("the right to make a pid namespace");
    daemon_start();
    assert_status(
        process_run("unshare", "-r", "--pid", "--fork", "--mount-proc", VKMEMCTL, "doctor"), 0);
}

static void without_a_daemon_the_rest_is_still_checked(void **state)
{
    const char *document =
        assert_fault(doctor(), "socket", harness_path("socket"), "unset VKMEM_SOCKET");
    assert_json(document, "[.checks[].status] == [\"failed\", \"skipped\", \"ok\", \"skipped\", "
                          "\"skipped\"] and .gpus[0].source == null");
}

static void a_disabled_layer_is_named(void **state)
{
    daemon_start();
    setenv("VKMEM_DISABLE", "1", 1);
    assert_fault(doctor(), "layer", "turns it off", "unset VKMEM_DISABLE");
}

static void the_fix_for_a_layer_that_is_not_found_works(void **state)
{
    daemon_start();
    setenv("XDG_DATA_DIRS", harness_path("empty"), 1);
    const char *document = assert_fault(doctor(), "layer", "does not find", BUILD_DIR "/share");
    const char *fix = json_query(document, ".checks[].fix // empty");
    assert_status(process_run("sh", "-c", harness_format("%s; \"$0\" doctor", fix), VKMEMCTL), 0);

    /* It can be copied from a narrow terminal too. */
    setenv("COLUMNS", "40", 1);
    assert_contains(process_output(vkmemctl("doctor")), fix);
}

static void a_manifest_without_its_library_is_named(void **state)
{
    daemon_start();
    assert_status(process_run("cp", "-r", BUILD_DIR "/share", harness_path("share")), 0);
    setenv("XDG_DATA_DIRS", harness_path("share"), 1);
    assert_fault(doctor(), "layer", "does not load it", "install the layer again");
}

static void a_missing_driver_is_named(void **state)
{
    daemon_start();
    setenv("VK_DRIVER_FILES", harness_path("none.json"), 1);
    assert_fault(doctor(), "gpu", "vkCreateInstance failed", "Install a Vulkan driver");
}

static void a_driver_that_crashes_does_not_hide_the_others(void **state)
{
    daemon_start();
    add_faulty_driver("crash");
    const char *document =
        assert_fault(doctor(), "gpu", "vkCreateDevice crashed (Aborted)", "without vkmem too");
    assert_json(document, "([.gpus[].source] | sort) == [null, \"api\"]");
}

static void a_driver_that_crashes_only_under_the_layer_is_told_apart(void **state)
{
    daemon_start();
    add_faulty_driver("crash-with-report");
    assert_fault(doctor(), "gpu", "crashed", "VKMEM_SOURCE=api");
    setenv("VKMEM_SOURCE", "api", 1);
    assert_status(doctor(), 0);
}

static void a_driver_that_hangs_is_given_up(void **state)
{
    daemon_start();
    setenv("FAULTY_ICD", "hang", 1);
    setenv("VK_DRIVER_FILES", BUILD_DIR "/tests/faulty_icd.json", 1);
    assert_fault(vkmemctl("doctor", "--json", "--timeout", "0.5"), "gpu", "hung for 500ms",
                 "Update the driver");
}

static void a_locked_database_is_named(void **state)
{
    sqlite3 *database;

    daemon_start();
    driver_use("test");
    assert_status(doctor(), 0);
    assert_int_equal(sqlite3_open(harness_path("history.db"), &database), SQLITE_OK);
    wait_until(sqlite3_exec(database, "BEGIN IMMEDIATE", NULL, NULL, NULL) == SQLITE_OK);
    wait_until(doctor()->status != 0);
    const char *document = assert_fault(doctor(), "history", "locked", "resumes by itself");
    assert_lacks(document, "disk space");
    sqlite3_close(database);
    wait_until(doctor()->status == 0);
}

static void expect_detail(const char *list, const char *part)
{
    wait_until(strstr(json_query(process_output(doctor()), "%s[].detail", list), part));
}

/* Replays a machine, after that change to its capture. */
static struct process *replay_edited(const char *path, const char *script)
{
    harness_write(harness_path("capture"), process_output(process_run("sed", script, path)));
    struct process *scanner = process_start(SCANNER, "--replay", harness_path("capture"));
    expect("top", ".scanned");
    return scanner;
}

static void it_says_what_the_scanner_adds_and_what_it_lacks(void **state)
{
    driver_use("test");
    daemon_start();
    assert_status(doctor(), 0);
    expect_detail(".notes", "only Vulkan programs are counted");

    struct process *scanner = replay_edited(MACHINE("amdgpu-7.3-desktop"), "");
    struct process *healthy = doctor();
    assert_status(healthy, 0);
    assert_json(
        process_output(healthy),
        ".notes == [] and [.checks[-3:][].name] == [\"scanner\", \"device\", \"totals\"] "
        "and (.checks[-3].detail | contains(\"through BPF\")) and "
        "[.devices[] | .driver, .sources] == [\"amdgpu\", [\"fdinfo\", \"bpf\", \"sysfs\"]]");

    process_kill(scanner, SIGTERM);
    expect("top", ".scanned == false");
    assert_fault(doctor(), "scanner", "it stopped at", "Start vkmem-scanner again");

    replay_edited(MACHINE("v3d-raspberry-pi"), "s/users = all/users = one/");
    expect_detail(".checks", "without BPF (the capture was taken without it)");
    expect_detail(".notes", "only the processes of its own user");
    expect_detail(".notes", "vc4-drm): no source has had figures");
}

static void figures_that_the_device_contradicts_are_a_fault(void **state)
{
    driver_use("test");
    daemon_start();
    replay_edited(MACHINE("amdgpu-7.3-spill"), "s/vram_used = .*/vram_used = 524288000/");
    assert_fault(doctor(), "totals", "only 500 MiB is in use, so vkmem is wrong", "--capture");
}

static void rocms_driver_that_refuses_is_a_fault(void **state)
{
    driver_use("test");
    daemon_start();
    replay_edited(MACHINE("rocm-mi300a"), "/topology/d");
    assert_fault(doctor(), "scanner", "which GPU is which", "DeviceAllow");
}

static void a_stuck_source_or_scanner_is_named(void **state)
{
    Wire__StuckSource stuck = WIRE__STUCK_SOURCE__INIT;
    Wire__ScanStatus status = WIRE__SCAN_STATUS__INIT;

    driver_use("test");
    daemon_start();
    stuck.source = WIRE__SCAN_SOURCE__SCAN_SOURCE_FDINFO;
    stuck.pid = process_start("cat")->pid;
    status.stuck = (Wire__StuckSource *[]){&stuck};
    status.n_stuck = 1;
    fake_scanner_start();
    fake_scanner_gpu(1, "0000:03:00.0");
    fake_scanner_process((pid_t)stuck.pid, "player");
    fake_scanner_usage(1)->device = 1 << 20;
    fake_scanner_status(&status);
    fake_scanner_send();
    expect_detail(".checks", "the fdinfo of player");
    assert_status(doctor(), 1);

    /* It sends no further sample, however often it is asked. */
    expect_detail(".checks", "it is stuck: its last sample is");
    fake_scanner_stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(each_gpu_is_listed_with_its_source_and_the_reason),
        HARNESS_TEST(the_socket_option_directs_the_layer_too),
        HARNESS_TEST(it_works_from_another_pid_namespace),
        HARNESS_TEST(without_a_daemon_the_rest_is_still_checked),
        HARNESS_TEST(a_disabled_layer_is_named),
        HARNESS_TEST(the_fix_for_a_layer_that_is_not_found_works),
        HARNESS_TEST(a_manifest_without_its_library_is_named),
        HARNESS_TEST(a_missing_driver_is_named),
        HARNESS_TEST(a_driver_that_crashes_does_not_hide_the_others),
        HARNESS_TEST(a_driver_that_crashes_only_under_the_layer_is_told_apart),
        HARNESS_TEST(a_driver_that_hangs_is_given_up),
        HARNESS_TEST(a_locked_database_is_named),
        HARNESS_TEST(it_says_what_the_scanner_adds_and_what_it_lacks),
        HARNESS_TEST(figures_that_the_device_contradicts_are_a_fault),
        HARNESS_TEST(rocms_driver_that_refuses_is_a_fault),
        HARNESS_TEST(a_stuck_source_or_scanner_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
