/* The interactive top's gauges and graphs, with one GPU and with many. */
#include "tests/client/ctl/tui/window.h"
#include "tests/support/fake_scanner.h"

static struct process *workers[8];

/* worker0 holds 1 MiB on GPU 0, worker1 2 MiB on GPU 1, and so on. */
static void start_workers(int count)
{
    driver_use("test");
    setenv("TEST_ICD_GPUS", harness_format("%d", count), 1);
    setenv("TEST_ICD_PCI", "3", 1);
    daemon_start();
    for (int i = 0; i < count; i++) {
        workers[i] = actor_start_as(harness_format("worker%d", i));
        actor_do(workers[i], "destroy");
        actor_do(workers[i], "device gpu=%d", i);
        actor_do(workers[i], "allocate pool %dM", i + 1);
        expect("top", ".gpus[%d].used == %d * MiB", i, i + 1);
    }
}

static void eight_gpus_and_their_processes_fit_at_80_by_24(void **state)
{
    const char *gauges = "", *rows = "";

    start_workers(8);
    for (int i = 0; i < 8; i++) {
        gauges = harness_format("%sGPU %d Test GPU +\\[\\| +\\] +%d.0M/[^\n]*┤[^\n]*[▅▆▇█]\n",
                                gauges, i, i + 1);
        rows = harness_format("[^\n]*worker%d +%d +%d.0M [^\n]*\n%s", i, i, i + 1, rows);
    }
    open_top("TERM=xterm", "");
    see("Quit");
    press("z");
    see(harness_format("\n%s[^\n]*\n[^\n]*NAME +GPU +PSS[^\n]*\n%s", gauges, rows));

    press("Tab", "Tab");
    see("2.0 MiB used, 1 of 8 processes  GPU 1.*0000:04:00.0.*heap 2.*worker1");
    see_no("worker[02-7]");
    press("7");
    see("8.0 MiB used, 1 of 8 processes  GPU 7.*worker7");
    press("9");
    see("There is no GPU 9");
    press("Escape");
    see("36.0 MiB used, 8 processes");
    click_on("GPU 4");
    see("5.0 MiB used, 1 of 8 processes  GPU 4.*worker4");
    press("Escape");
    see("8 processes.*GPU 7");

    press("a");
    see("GPU 7[^\n┤]*\n48.0M┤.*worker7.*worker0");
    resize("80", "12");
    see("GPU 2[^\n]*\n5 more GPUs.*worker7");
    press("a");
    resize("200", "50");
    see("GPU 7 Test GPU  0000:0a:00.0[^\n]*8.0M┤[^\n]*█\n +VRAM[^\n]*█\n +host[^\n]*█\n.*worker0");
}

/* The first update that shows the marker is the first since the spike, or a later one. */
static void a_spike_shows_in_its_gpus_graph_at_the_next_update(void **state)
{
    start_workers(2);
    open_top("", "");
    see("GPU 0[^\n]* 9.0G┤.*GPU 1[^\n]* 9.0G┤");
    press("z");
    see("GPU 0[^\n]* 1.0M┤.*GPU 1[^\n]* 2.0M┤");

    const pid_t top = (pid_t)strtol(harness_read(harness_path("pid")), NULL, 10);
    kill(top, SIGSTOP);
    wait_until(strstr(harness_read(harness_format("/proc/%d/stat", top)), ") T "));
    actor_do(workers[1], "allocate spike 500M");
    actor_do(workers[1], "free spike");
    actor_do(workers[0], "fail 64G");
    actor_do(workers[1], "allocate marker 1M");
    expect("top", ".used == 4 * MiB and .gpus[0].failures == 1");
    kill(top, SIGCONT);

    const char *screen = see("4.0 MiB used.*worker1[^\n]* 3.0M ");
    if (!matches(screen, "GPU 0[^\n]* 1.0M┤.*GPU 1[^\n]* 512M┤.*X"))
        harness_fail("the spike or the failure is missing:\n%s", screen);
}

static void a_gpu_shows_its_budgets_its_samples_and_its_own_figure(void **state)
{
    setenv("TEST_ICD_BUDGET", "6G", 1);
    start_workers(1);
    struct process *encoder = process_start("sleep", "infinity");

    fake_scanner_start();
    Wire__ScannedGpu *gpu = fake_scanner_gpu(1, "0000:03:00.0");
    gpu->has_totals = true;
    gpu->used = UINT64_C(3) << 30;
    gpu->size = UINT64_C(8) << 30;
    fake_scanner_process(encoder->pid, "encoder");
    fake_scanner_usage(1)->device = (UINT64_C(1) << 30) - (1 << 20);
    fake_scanner_send();

    open_top("", "");
    see("VRAM +\\[\\|+:+ +\\] +3.0G/8.0G.*heap 0[^\n]*budget 6.0G.*"
        "reports 3.0 GiB, 2.0 GiB in no process.*PEAK.*encoder +1.0G +1.0G");
    assert_false(matches(see("partly sampled"), "\\*|OTHER"));
    fake_scanner_stop();
    see("1 process.*Only Vulkan is counted");
}

static void buffers_of_no_known_gpu_are_no_gpu_and_an_alert_is_marked(void **state)
{
    struct process *camera = process_start("sleep", "infinity");

    daemon_start_with("--alert-full=50");
    fake_scanner_start();
    fake_scanner_process(camera->pid, "camera");
    fake_scanner_buffer(0, 77, 8192);
    fake_scanner_send();
    expect("top", ".gpus[0].unplaced");
    driver_use("test");
    actor_do(actor_start_as("game"), "allocate a 6G");

    open_top("", "");
    const char *screen = see("GPU 1 Test GPU.*!.*on no known GPU take 8.0 KiB.*\n! [^\n]*67% full");
    assert_false(matches(screen, "GPU 0|NAME +GPU|┤.*┤.*┤"));
    assert_true(matches(process_output(vkmemctl("top", "--once")), "GPU 1: Test.*GPU 0: dma-bufs"));
    assert_string_equal(process_output(vkmemctl("top", "--brief")),
                        "GPU 6.0G/9.0G 67%, game 6.0G\n");
    assert_string_equal(process_output(vkmemctl("top", "--brief", "-p", "camera")),
                        "GPU 6.0G/9.0G 67%, camera 8.0K\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        WINDOW_TEST(eight_gpus_and_their_processes_fit_at_80_by_24),
        WINDOW_TEST(a_spike_shows_in_its_gpus_graph_at_the_next_update),
        WINDOW_TEST(a_gpu_shows_its_budgets_its_samples_and_its_own_figure),
        WINDOW_TEST(buffers_of_no_known_gpu_are_no_gpu_and_an_alert_is_marked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
