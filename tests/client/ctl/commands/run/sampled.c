/* `vkmemctl run` on programs that only a scanner sees. */
#include "tests/client/ctl/commands/run/run.h"
#include "tests/support/fake_scanner.h"

#define run_with_nvidia(...)                                                                       \
    process_start(WITH_NVIDIA, VKMEMCTL, "run", "--report", report_path(), __VA_ARGS__)

/* It has NVML show 300 MiB for it, and ends once the scanner has asked several times since. */
#define CUDA_JOB                                                                                   \
    "sh", "-c",                                                                                    \
        "printf 'gpu 171 314572800 8589934592\\ncompute %d 314572800\\n' $$ >\"$TEST_NVML.new\"; " \
        "mv \"$TEST_NVML.new\" \"$TEST_NVML\"; : >\"$TEST_NVML.log\"; "                            \
        "until [ \"$(grep -c Compute \"$TEST_NVML.log\")\" -ge 4 ]; do sleep 0.02; done"

static void use_stand_in_nvml(void)
{
    if (process_run(WITH_NVIDIA, "true")->status != 0)
        harness_unavailable("the right to make a mount namespace");
    setenv("LD_LIBRARY_PATH", BUILD_DIR "/tests/nvml", 1);
    setenv("TEST_NVML", harness_path("nvml"), 1);
    harness_write(harness_path("nvml"), "gpu 171 0 8589934592\n");
}

static void assert_job_is_reported(void)
{
    struct process *command = run_with_nvidia("--max=1M", CUDA_JOB);

    assert_status(command, 0);
    assert_report(
        ".sampled_peak == 300 * MiB and .sampled_device_local == 300 * MiB and .peak == 0");
    assert_report("([.timeline[].used] | max) == 300 * MiB and .peak_time > 0 and .peak_time < "
                  ".duration and .incomplete == false");
    assert_contains(process_errors(command), "300 MiB  or more, at ");
    assert_lacks(process_errors(command), "never used Vulkan");
}

static void a_private_scanner_comes_when_the_command_needs_one(void **state)
{
    use_stand_in_nvml();
    assert_job_is_reported();
}

static void it_stays_out_of_a_daemon_that_others_use(void **state)
{
    use_stand_in_nvml();
    daemon_start();
    assert_job_is_reported();
    expect_now("top", ".scanner == null and .gpus == []");
    expect_now("history", ".runs == []");
}

static void gates_count_samples_only_when_told_to(void **state)
{
    use_stand_in_nvml();
    struct process *command = run_with_nvidia("--sampled", "--max=299M", CUDA_JOB);
    assert_status(command, 124);
    assert_contains(process_errors(command), "the sampled peak of 300 MiB broke --max 299M");
    assert_status(run_with_nvidia("--sampled", "--max-vram=299M", CUDA_JOB), 124);
    assert_status(run_with_nvidia("--sampled", "--max=300M", CUDA_JOB), 0);

    const char *baseline = harness_path("baseline.json");
    harness_write(baseline, json_query(harness_read(report_path()), ".sampled_peak = 200 * MiB"));
    assert_status(run_with_nvidia("--baseline", baseline, CUDA_JOB), 0);
    assert_status(run_with_nvidia("--sampled", "--baseline", baseline, CUDA_JOB), 124);
    harness_write(baseline, "{\"peak\": 0}");
    assert_undecided(run("--sampled", "--baseline", baseline, "true"),
                     "it has no \"sampled_peak\"");
}

static void without_a_scanner_sampled_decides_nothing(void **state)
{
    const char *copy = harness_format("%s/bin/vkmemctl", install_copy("prefix"));

    assert_undecided(process_run(copy, "run", "--sampled", "--max=1G", "true"),
                     "vkmem-scanner is not installed");
    assert_status(process_run(copy, "run", "--report", report_path(), "sleep", "0.6"), 0);
    assert_report(".sampled_peak == null and .sampled_timeline == null");
}

static void scan(pid_t pid, uint64_t mib)
{
    fake_scanner_gpu(1, "0000:03:00.0");
    fake_scanner_process(pid, "job");
    fake_scanner_usage(1)->device = mib << 20;
    fake_scanner_send();
    expect("top", "process(%d).other == %" PRIu64 " * MiB", pid, mib);
}

static pid_t start_with_scanner(struct process **command)
{
    daemon_start();
    fake_scanner_start();
    fake_scanner_send();
    expect("top", ".scanner != null");
    *command = run_start("--sampled", "--max=1G", "sh", "-c",
                         "exec 3<&0; \"$0\" 'allocate a 8M' describe - <&3 & echo \"pid $$\"; wait",
                         ACTOR);
    process_await(*command, "pid ");
    return (pid_t)strtol(lines_with(process_output(*command), "pid ") + strlen("pid "), NULL, 10);
}

static void the_daemons_scanner_adds_to_the_layers_and_only_for_descendants(void **state)
{
    struct process *command;
    const pid_t shell = start_with_scanner(&command);

    process_await(command, "Test GPU");
    scan(process_start("cat")->pid, 500);
    scan(shell, 100);
    scan(shell, 20);
    process_close_input(command);
    assert_status(command, 0);
    assert_report(".peak == 8 * MiB and .sampled_peak == 108 * MiB and .process_count == 1");
    assert_report(
        "([.timeline[].used] | max) == 8 * MiB and any(.sampled_timeline[]; .used == 28 * MiB)");
    assert_contains(lines_with(process_errors(command), "Sampled"), "108 MiB  or more");
}

static void a_scanner_that_leaves_decides_nothing(void **state)
{
    struct process *command;

    start_with_scanner(&command);
    fake_scanner_stop();
    expect("top", ".scanner == null");
    process_close_input(command);
    assert_undecided(command, "the scanner was not there all the time");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(a_private_scanner_comes_when_the_command_needs_one),
        RUN_TEST(it_stays_out_of_a_daemon_that_others_use),
        RUN_TEST(gates_count_samples_only_when_told_to),
        RUN_TEST(without_a_scanner_sampled_decides_nothing),
        RUN_TEST(the_daemons_scanner_adds_to_the_layers_and_only_for_descendants),
        RUN_TEST(a_scanner_that_leaves_decides_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
