/*
 * What the scanner costs beside a crowd of processes with 40 descriptors each. Twenty of them hold
 * memory by the stand-in NVML, have 10,000 mappings, and a DRM client too if the machine has a
 * render node.
 */
#include "daemon/scanner/sources/process.h"
#include "tests/bench/report.h"
#include "tests/bench/versions.h"
#include "tests/daemon/scanner/fake_daemon.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* As WITH_NVIDIA, but it leaves the rest of /sys, where BPF finds the kernel's types. */
#define WITH_NVIDIA_MODULE                                                                         \
    "unshare", "--mount", "sh", "-c",                                                              \
        "mount -t tmpfs none /sys/module && mkdir /sys/module/nvidia && exec \"$@\"", "sh"

enum {
    DESCRIPTORS_EACH = 40,
    HOLDERS = 20,
    HOLDER_MAPPINGS = 10000,
    CROWD_MAX = 5000,
    SAMPLES = 19, /* and one more as the watch runs out, so that two are full passes of BPF */
    WARM_UP_SAMPLES = 12,
    IDLE_SECONDS = 10,
};

static pid_t crowd[CROWD_MAX];
static size_t crowd_size;

static void on_nudge(int signal)
{
}

static _Noreturn void crowd_member(bool is_holder, int ready)
{
    const int kept = STDERR_FILENO + 1;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGUSR1, on_nudge);
    dup2(ready, kept);
    closefrom(kept + 1);
    if (is_holder)
        open("/dev/dri/renderD128", O_RDWR);
    for (int i = 0; is_holder && i < HOLDER_MAPPINGS; i++)
        if (mmap(NULL, 1, i % 2 ? PROT_READ : PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
            MAP_FAILED)
            _exit(1);
    for (int fd = 0; fd >= 0 && fd < DESCRIPTORS_EACH;)
        fd = fd % 3 == 0   ? open(SCANNER, O_RDONLY)
             : fd % 3 == 1 ? socket(AF_UNIX, SOCK_STREAM, 0)
                           : eventfd(0, 0);
    close(kept);
    for (;;)
        pause();
}

static void crowd_start(size_t size)
{
    const char *script = "gpu 171 0 8589934592\n";
    int ready[2];
    char none;

    assert_int_equal(pipe(ready), 0);
    for (crowd_size = 0; crowd_size < size; crowd_size++) {
        const pid_t pid = fork();
        if (pid == 0)
            crowd_member(crowd_size < HOLDERS, ready[1]);
        assert_true(pid > 0);
        crowd[crowd_size] = pid;
        if (crowd_size < HOLDERS)
            script = harness_format("%scompute %d 67108864\n", script, pid);
    }
    close(ready[1]);
    assert_int_equal(read(ready[0], &none, 1), 0);
    close(ready[0]);

    harness_write(harness_path("nvml"), script);
    setenv("TEST_NVML", harness_path("nvml"), 1);
    setenv("LD_LIBRARY_PATH", BUILD_DIR "/tests/nvml", 1);
}

static void crowd_signal(int signal)
{
    for (size_t i = 0; i < crowd_size; i++)
        kill(crowd[i], signal);
}

static int crowd_teardown(void **state)
{
    crowd_signal(SIGKILL);
    while (crowd_size)
        waitpid(crowd[--crowd_size], NULL, 0);
    return fake_daemon_teardown(state);
}

static double share_of_a_core(uint64_t ns)
{
    return 100.0 * (double)ns / (IDLE_SECONDS * NS_PER_S);
}

/* What a simple monitor does for each update: it reads the link of every descriptor. */
static uint64_t time_plain_walk(size_t *descriptors)
{
    const uint64_t before = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    char path[PATH_MAX];

    *descriptors = 0;
    DIR *processes = opendir("/proc");
    assert_non_null(processes);
    for (const struct dirent *process; (process = readdir(processes));) {
        snprintf(path, sizeof(path), "/proc/%s/fd", process->d_name);
        DIR *links = process->d_name[0] <= '9' ? opendir(path) : NULL;
        if (!links)
            continue;
        for (const struct dirent *link; (link = readdir(links));)
            *descriptors += readlinkat(dirfd(links), link->d_name, path, sizeof(path)) > 0;
        closedir(links);
    }
    closedir(processes);
    return clock_ns(CLOCK_THREAD_CPUTIME_ID) - before;
}

/* The mean. With `is_busy`, every process of the crowd runs between two samples. */
static uint64_t time_sample(const struct process *scanner, bool is_busy)
{
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;
    const unsigned count = quick ? 1 : SAMPLES;

    fake_daemon_sample();
    const uint64_t before = process_cpu_time(scanner->pid);
    const unsigned first = heard.samples;
    order.watch_ms = 1500;
    while (heard.samples < first + count) {
        if (is_busy)
            crowd_signal(SIGUSR1);
        fake_daemon_order(&order);
        fake_daemon_hear(2000);
    }
    /* The watch runs out, and the samples that it still brings count too. */
    for (unsigned samples = 0; !quick && samples != heard.samples;) {
        samples = heard.samples;
        if (is_busy)
            crowd_signal(SIGUSR1);
        fake_daemon_hear(2000);
    }
    return (process_cpu_time(scanner->pid) - before) / (heard.samples - first);
}

/* With nobody watching and nothing changing, over two real intervals. */
static void measure_quiet(const struct process *scanner)
{
    fake_daemon_sample();
    const unsigned frames = heard.frames;
    const uint64_t before = process_cpu_time(scanner->pid);
    fake_daemon_hear(2 * IDLE_SECONDS * 1000);
    report_row("  left alone for 20 s",
               share_of_a_core(process_cpu_time(scanner->pid) - before) / 2, "%",
               "of a core, and %u messages", heard.frames - frames);
    assert_int_equal(heard.frames, frames);
}

static void measure_scanner(enum version version, bool with_bpf, uint64_t plain_walk)
{
    const char *program = version_path(version, "libexec/vkmem-scanner");
    struct process *scanner = with_bpf ? process_start(WITH_NVIDIA_MODULE, program)
                                       : process_start(WITH_NVIDIA_MODULE, program, "--no-bpf");
    fake_daemon_accept();
    wait_until((fake_daemon_hear(10), heard.processes >= HOLDERS));
    printf("  %s, %s\n", with_bpf ? "With BPF" : "From /proc alone", version_name(version));
    if (with_bpf && !heard.hello->scanner->bpf) {
        printf("    not measured: %s\n", heard.hello->scanner->bpf_fault);
        process_kill(scanner, SIGTERM);
        return;
    }

    /* It reads mappings ahead of its budget at first, which is no part of its lasting cost. */
    for (int i = 0; i < WARM_UP_SAMPLES; i++) {
        crowd_signal(SIGUSR1);
        fake_daemon_sample();
    }
    for (int is_busy = quick; is_busy <= 1; is_busy++) {
        const uint64_t ns = time_sample(scanner, is_busy);
        report_row(is_busy ? "  all processes running" : "  all processes asleep",
                   IDLE_SECONDS * share_of_a_core(ns), "%",
                   "of a core while watched; %.2f of a plain walk",
                   (double)ns / (double)plain_walk);
    }
    if (crowd_size < CROWD_MAX && !quick)
        measure_quiet(scanner);
    report_row("  memory", (double)process_status_field(scanner, "VmHWM") / 1024, "MiB",
               "resident, at its most");
    for (size_t i = 0; i < HOLDERS; i++)
        assert_contains(fake_daemon_process(crowd[i]), "device=64M");
    process_kill(scanner, SIGTERM);
}

static void measure(size_t processes)
{
    uint64_t walks[5];
    size_t descriptors;

    crowd_start(processes);
    fake_daemon_listen();
    printf("The scanner, beside %zu processes with %zu descriptors\n", processes,
           processes * DESCRIPTORS_EACH);
    for (size_t i = 0; i < ARRAY_SIZE(walks); i++)
        walks[i] = time_plain_walk(&descriptors);
    const uint64_t walk = quantile(walks, ARRAY_SIZE(walks), 0.5);
    report_row("A plain walk every second", IDLE_SECONDS * share_of_a_core(walk), "%",
               "of a core: %.2f ms for the machine's %zu descriptors", (double)walk / NS_PER_MS,
               descriptors);
    measure_scanner(VERSION_THIS, true, walk);
    if (processes == CROWD_MAX)
        measure_scanner(VERSION_1_1, true, walk);
    measure_scanner(VERSION_THIS, false, walk);
}

static void a_busy_desktop(void **state)
{
    measure(CROWD_MAX / 10);
}

static void ten_times_that(void **state)
{
    if (!quick)
        measure(CROWD_MAX);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_busy_desktop, harness_setup, crowd_teardown),
        cmocka_unit_test_setup_teardown(ten_times_that, harness_setup, crowd_teardown),
    };
    quick = argc > 1 && strcmp(argv[1], "--quick") == 0;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
