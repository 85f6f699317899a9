/* NVML's figures and failures, from the stand-in library, beside a GPU of another driver. */
#include "tests/daemon/scanner/machine.h"

#include <dlfcn.h>
#include <unistd.h>

#define GPU_2 "gpu 2 104857600 8589934592\n"
#define A_HOLDS_64M "compute 5000001 67108864\n"

#define sample_until(condition) wait_until((machine_sample(), condition))
#define process_is(pid, text) (strcmp(fake_daemon_process(pid), text) == 0)

static void script(const char *text)
{
    harness_write(harness_path("nvml.new"), text);
    assert_int_equal(rename(harness_path("nvml.new"), harness_path("nvml")), 0);
}

static void start(const char *text)
{
    /* Once it is loaded, the helper finds it by its name. */
    assert_non_null(dlopen(BUILD_DIR "/tests/nvml/libnvidia-ml.so.1", RTLD_NOW));
    setenv("TEST_NVML", harness_path("nvml"), 1);
    harness_write(harness_path("nvml.log"), "");
    script(text);
    sampler.nvml.retry_at = 0;
    machine_add_gpu(0, "i915");
    machine_add_gpu(1, "nvidia");
    machine_add_process(PID_A, "python3", 1);
    machine_add_process(PID_B, "game", 2);
    machine_add_process(PID_C, "compositor", 3);
    machine_open_drm(PID_C, 3, 0, vram_keys(1, 8, 0));
}

static void a_process_in_two_lists_counts_once(void **state)
{
    start(GPU_2 A_HOLDS_64M "graphics 5000001 67108864\ngraphics 5000002 2097152\n"
                            "compute 5000002 1048576\ncompute 5000009 1048576\n"
                            "gpu 171 0 1048576\nmps 5000001 1048576\ngpu 0 0 1048576\n");
    sample_until(process_is(PID_A, "gpu2 device=64M; gpu3 device=1M"));
    assert_process(PID_B, "gpu2 device=2M");
    assert_string_equal(fake_daemon_gpu(2),
                        "nvidia 0000:02:00.0 card1 renderD129 used=100M size=8192M");
    assert_string_equal(fake_daemon_gpu(3), "nvidia 0000:ab:00.0 used=0M size=1M");
    assert_string_equal(fake_daemon_gpu(4), "nvidia used=0M size=1M");
    assert_string_equal(fake_daemon_gpu_message(2)->name, "NVIDIA Stand-in");
    assert_memory_equal(fake_daemon_gpu_message(2)->uuid.data,
                        "\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\x02", 16);
    assert_string_equal(heard.nvml_fault, "");
    assert_int_equal(heard.processes, 3);
}

static void bytes_that_nvml_does_not_know_are_no_figure(void **state)
{
    start(GPU_2 A_HOLDS_64M "graphics 5000001 -1\ncompute 5000002 -1\ncompute 5000003 -1\n");
    sample_until(process_is(PID_A, "gpu2 device=64M"));
    assert_process(PID_B, "gpu2; incomplete");
    assert_process(PID_C, "gpu1 device=8M; gpu2; incomplete");
}

static void reserved_memory_is_not_in_use(void **state)
{
    start(GPU_2 "reserved - 104857600\n");
    sample_until(strstr(fake_daemon_gpu(2), "used=0M size=8192M"));
    assert_int_equal(fake_daemon_gpu_message(2)->reserved, 100 << 20);
}

static void a_card_that_refuses_is_counted_from_its_instances(void **state)
{
    start(GPU_2
          "instance 1 70254592 1073741824\n" A_HOLDS_64M
          "instance 5 4194304 2147483648\ncompute 5000001 1048576\ncompute 5000002 2097152\n");
    sample_until(process_is(PID_A, "gpu2 device=65M"));
    assert_process(PID_B, "gpu2 device=2M");
    assert_contains(fake_daemon_gpu(2), "used=71M size=3072M");
    assert_string_equal(heard.nvml_fault, "");
}

static void a_gpu_with_no_memory_of_its_own_is_one_pool(void **state)
{
    start(GPU_2 A_HOLDS_64M "fail GetMemoryInfo 3\n");
    sample_until(process_is(PID_A, "gpu2 host=64M"));
    assert_true(fake_daemon_gpu_message(2)->unified);
}

static void the_library_is_left_alone_without_its_driver(void **state)
{
    start(GPU_2 A_HOLDS_64M);
    machine_add_gpu(1, "nouveau");
    assert_status(process_run("rm", "-r", harness_path("sys/bus/pci/drivers/nvidia")), 0);
    machine_sample();
    assert_int_equal(sampler.nvml.helper, 0);
    assert_string_equal(heard.nvml_fault, "");

    /* As on a Jetson, whose GPU is no PCI device. */
    machine_write("", "sys/module/nvgpu/version");
    sample_until(strstr(fake_daemon_process(PID_A), "device=64M"));
}

static void nvml_and_drm_are_not_added(void **state)
{
    start(GPU_2 A_HOLDS_64M);
    machine_open_drm(PID_A, 3, 1, vram_keys(1, 10, 4));
    machine_open_dmabuf(PID_A, 4, 71, 4 << 20);
    sample_until(process_is(PID_A, "gpu2 device=60M; buffer 71 4M gpu2 device"));
}

static void a_failure_is_named_and_stops_nothing_else(void **state)
{
    static const char *const failures[][2] = {
        {"fail nvmlInit 9", "NVML cannot start: Driver Not Loaded (error 9)"},
        {"fail GetCompute 15", "NVML cannot list a GPU's processes: GPU is lost (error 15)"},
        {"fail GetCompute 7", "NVML cannot list a GPU's processes: Unknown Error (error 7)"},
        {"fail GetHandle 15", "NVML cannot reach a GPU: GPU is lost (error 15)"},
        {"crash GetMemory", "NVML crashed"},
    };

    start("");
    for (size_t i = 0; i < ARRAY_SIZE(failures); i++) {
        script(harness_format(GPU_2 A_HOLDS_64M "%s\n", failures[i][0]));
        sample_until(strcmp(heard.nvml_fault, failures[i][1]) == 0);
        assert_process(PID_A, "");
        assert_process(PID_C, "gpu1 device=8M");

        script(GPU_2 A_HOLDS_64M);
        sampler.nvml.retry_at = 0;
        sample_until(process_is(PID_A, "gpu2 device=64M") && !heard.nvml_fault[0]);
    }
}

static void a_hang_keeps_nvmls_figures_and_holds_up_no_others(void **state)
{
    start(GPU_2 A_HOLDS_64M);
    sample_until(process_is(PID_A, "gpu2 device=64M"));

    script(GPU_2 A_HOLDS_64M "hang GetCompute\n");
    machine_open_drm(PID_C, 3, 0, vram_keys(1, 9, 0));
    machine_sample();
    assert_process(PID_C, "gpu1 device=9M");

    /* A busy driver takes some seconds, and that is no fault. */
    sampler.nvml.silent_since -= 5 * NS_PER_S;
    machine_sample();
    assert_string_equal(heard.nvml_fault, "");
    assert_process(PID_A, "gpu2 device=64M late");

    sampler.nvml.silent_since -= 5 * NS_PER_S;
    machine_sample();
    assert_string_equal(heard.nvml_fault, "NVML does not answer");
    assert_int_equal(heard.status->n_stuck, 1);
    assert_process(PID_A, "gpu2 device=64M late");
    assert_contains(fake_daemon_gpu(2), "used=100M");

    /* In the end the helper is replaced. */
    const pid_t hung = sampler.nvml.helper;
    sampler.nvml.asked_at -= 60 * NS_PER_S;
    machine_sample();
    script(GPU_2 A_HOLDS_64M);
    sampler.nvml.retry_at = 0;
    sample_until(process_is(PID_A, "gpu2 device=64M"));
    assert_int_not_equal(sampler.nvml.helper, hung);
}

static void a_sleeping_gpu_is_not_asked(void **state)
{
    start(GPU_2 A_HOLDS_64M "gpu 3 0 1048576\n");
    machine_set_gpu(1, "power/runtime_status", "suspended\n");
    machine_sample();
    assert_int_equal(sampler.nvml.helper, 0);

    machine_set_gpu(1, "power/runtime_status", "active\n");
    sample_until(process_is(PID_A, "gpu2 device=64M"));

    machine_set_gpu(1, "power/runtime_status", "suspended\n");
    harness_write(harness_path("nvml.log"), "");
    script(GPU_2 "gpu 3 0 1048576\ncompute 5000002 1048576\n");
    sample_until(process_is(PID_B, "gpu3 device=1M"));
    assert_process(PID_A, "gpu2 device=64M late");
    assert_lacks(harness_read(harness_path("nvml.log")), " 2\n");
}

static void nvml_does_not_keep_a_laptops_gpu_open(void **state)
{
    start(GPU_2 A_HOLDS_64M);
    machine_set_gpu(1, "power/control", "auto\n");
    machine_set_gpu(1, "power/runtime_suspended_time", "90000\n");
    sample_until(process_is(PID_A, "gpu2 device=64M"));
    sample_until(sampler.nvml.helper == 0);
    assert_process(PID_A, "gpu2 device=64M late");
    const char *counts = lines_with(harness_read(harness_path("nvml.log")), "GetCount");
    assert_string_equal(strchr(counts, '\n'), "\n");
}

static void nor_before_that_gpu_has_first_slept(void **state)
{
    start(GPU_2 A_HOLDS_64M);
    machine_set_gpu(1, "power/control", "auto\n");
    machine_set_gpu(1, "power/runtime_suspended_time", "0\n");
    sample_until(process_is(PID_A, "gpu2 device=64M"));
    machine_sample();
    assert_non_null(sampler.nvml.answer);

    machine_write("Runtime D3 status:          Enabled (fine-grained)\nVideo Memory: Active\n",
                  "proc/driver/nvidia/gpus/0000:02:00.0/power");
    sampler.census.gpus.items[1]->asked_at = 0;
    sample_until(sampler.nvml.helper == 0);
    assert_process(PID_A, "gpu2 device=64M late");
}

static void figures_show_their_age_while_another_gpu_sleeps(void **state)
{
    start(GPU_2 A_HOLDS_64M "gpu 3 0 1048576\n");
    machine_add_gpu(2, "nvidia");
    machine_set_gpu(2, "power/control", "auto\n");
    machine_set_gpu(2, "power/runtime_suspended_time", "90000\n");
    sample_until(strstr(fake_daemon_process(PID_A), "device=64M"));

    machine_set_gpu(2, "power/runtime_status", "suspended\n");
    sample_until(strstr(heard.nvml_fault, "sleeps"));
    assert_process(PID_A, "gpu2 device=64M late");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        MACHINE_TEST(a_process_in_two_lists_counts_once),
        MACHINE_TEST(bytes_that_nvml_does_not_know_are_no_figure),
        MACHINE_TEST(reserved_memory_is_not_in_use),
        MACHINE_TEST(a_card_that_refuses_is_counted_from_its_instances),
        MACHINE_TEST(a_gpu_with_no_memory_of_its_own_is_one_pool),
        MACHINE_TEST(the_library_is_left_alone_without_its_driver),
        MACHINE_TEST(nvml_and_drm_are_not_added),
        MACHINE_TEST(a_failure_is_named_and_stops_nothing_else),
        MACHINE_TEST(a_hang_keeps_nvmls_figures_and_holds_up_no_others),
        MACHINE_TEST(a_sleeping_gpu_is_not_asked),
        MACHINE_TEST(nvml_does_not_keep_a_laptops_gpu_open),
        MACHINE_TEST(nor_before_that_gpu_has_first_slept),
        MACHINE_TEST(figures_show_their_age_while_another_gpu_sleeps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
