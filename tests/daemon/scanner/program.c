/* The real vkmem-scanner: its options, its privileges, and how it serves a daemon. */
#include "daemon/scanner/base/sandbox.h"
#include "tests/daemon/scanner/fake_daemon.h"
#include "tests/support/stranger.h"

#include <errno.h>
#include <linux/bpf.h>
#include <sys/ioctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

static void nvml_shows(pid_t pid, unsigned mib, const char *more)
{
    if (process_run(WITH_NVIDIA, "true")->status != 0)
        harness_unavailable("the right to make a mount namespace");
    setenv("LD_LIBRARY_PATH", BUILD_DIR "/tests/nvml", 1);
    setenv("TEST_NVML", harness_path("nvml"), 1);
    harness_write(harness_path("nvml.new"),
                  harness_format("gpu 171 0 8589934592\ncompute %d %u\n%s", pid, mib << 20, more));
    assert_int_equal(rename(harness_path("nvml.new"), harness_path("nvml")), 0);
}

#define hear_until(condition) wait_until((fake_daemon_hear(10), condition))

static void bad_options_are_refused_with_the_cause(void **state)
{
    static const char *const cases[][3] = {
        {"--interval", "soon", "--interval 'soon' is not a duration"},
        {"--interval", "0s", "of 10ms or more"},
        {"--socket", "", "is not a path or @NAME"},
        {"--no-bpf", "--socket", "no value follows '--socket'"},
        {"--bpf\x1b", "", "unknown option '--bpf\\x1b'"},
        {"--capture=a", "--replay=b", "not both"},
        {"now", "", "unexpected argument 'now'"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct process *scanner = process_run(SCANNER, cases[i][0], cases[i][1]);
        assert_status(scanner, 2);
        assert_contains(process_errors(scanner), cases[i][2]);
    }
}

static void it_waits_for_the_daemon_and_tells_a_new_one_everything(void **state)
{
    nvml_shows(getpid(), 64, "");
    struct process *scanner = process_start(WITH_NVIDIA, SCANNER, "--no-bpf", "--interval", "50ms");
    process_await(scanner, "cannot connect to");
    fake_daemon_listen();
    for (int round = 0; round < 2; round++) {
        fake_daemon_accept();
        assert_false(heard.hello->scanner->bpf);
        assert_contains(heard.hello->scanner->bpf_fault, "--no-bpf");
        hear_until(strstr(fake_daemon_process(getpid()), "device=64M"));
    }

    Wire__Reply refusal = WIRE__REPLY__INIT;
    refusal.status = WIRE__STATUS__STATUS_DENIED;
    refusal.error = "not from you\x1b";
    fake_daemon_send(&refusal);
    process_await(scanner, "the daemon refuses samples: not from you\\x1b");
    assert_int_equal(process_kill(scanner, SIGTERM), 0);
}

static void it_samples_when_it_is_told_to(void **state)
{
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;

    nvml_shows(getpid(), 64, "");
    fake_daemon_listen();
    process_start(WITH_NVIDIA, SCANNER, "--interval", "1h");
    fake_daemon_accept();
    hear_until(strstr(fake_daemon_process(getpid()), "device=64M"));

    nvml_shows(getpid(), 65, "");
    fake_daemon_sample();
    hear_until(strstr(fake_daemon_process(getpid()), "device=65M"));

    const uint64_t began = fake_daemon_process_message(getpid())->began;
    order.watch_ms = HARNESS_PATIENCE_MS;
    order.restate = (uint32_t[]){getpid()};
    order.n_restate = 1;
    fake_daemon_order(&order);
    hear_until(fake_daemon_process_message(getpid())->ended > began + NS_PER_S / 2);
}

static void a_late_answer_from_nvml_is_sent_when_it_comes(void **state)
{
    nvml_shows(getpid(), 64, "hang nvmlInit\n");
    fake_daemon_listen();
    process_start(WITH_NVIDIA, SCANNER, "--interval", "1h");
    fake_daemon_accept();
    assert_process(getpid(), "");
    nvml_shows(getpid(), 64, "");
    hear_until(strstr(fake_daemon_process(getpid()), "device=64M"));
}

static void it_keeps_two_capabilities_and_nvml_gets_none(void **state)
{
    if (geteuid() != 0)
        harness_unavailable("root");
    nvml_shows(getpid(), 64, "");
    fake_daemon_listen();
    const pid_t pid = process_start(WITH_NVIDIA, SCANNER)->pid;
    fake_daemon_accept();
    hear_until(fake_daemon_process(getpid())[0]);
    assert_true(heard.hello->scanner->all_users);

    const char *status = harness_read(harness_format("/proc/%d/status", pid));
    assert_contains(status, "CapInh:\t0000000000000000\nCapPrm:\t0000000000080004\n");
    assert_contains(status, "NoNewPrivs:\t1\nSeccomp:\t2\n");
    for (const char *line = harness_read(harness_path("nvml.log")); *line;) {
        const long helper = strtol(line, NULL, 10);
        assert_int_not_equal(helper, pid);
        assert_contains(harness_read(harness_format("/proc/%ld/status", helper)),
                        "CapPrm:\t0000000000000000\n");
        line = strchr(line, '\n') + 1;
    }
}

static void without_privilege_it_says_what_it_covers(void **state)
{
    if (geteuid() != 0)
        harness_unavailable("root");
    assert_status(process_run("cp", SCANNER, harness_path("vkmem-scanner")), 0);
    fake_daemon_listen();
    struct process *scanner = process_start(AS_STRANGER, harness_path("vkmem-scanner"));
    fake_daemon_accept();
    assert_false(heard.hello->scanner->all_users);
    assert_false(heard.hello->scanner->bpf);
    assert_contains(process_errors(scanner), "only its own user's processes");
}

#define IS_REFUSED(call) ((call) < 0 && errno == EPERM)

/* Each call is made on the child itself, where nothing but the sandbox would refuse it. */
static void the_sandbox_refuses_tracing_networks_and_programs(void **state)
{
    int status;

    const pid_t child = fork();
    if (child == 0) {
        bool reads_all_users;
        struct iovec byte = {&reads_all_users, 1};
        const bool holds =
            sandbox_enter(&reads_all_users) == 0 &&
            IS_REFUSED(ptrace(PTRACE_TRACEME, 0, NULL, NULL)) &&
            IS_REFUSED(process_vm_readv(getpid(), &byte, 1, &byte, 1, 0)) &&
            IS_REFUSED(process_vm_writev(getpid(), &byte, 1, &byte, 1, 0)) &&
            IS_REFUSED(syscall(SYS_pidfd_getfd, -1, 0, 0)) &&
            IS_REFUSED(syscall(SYS_bpf, BPF_MAP_LOOKUP_ELEM, NULL, 0)) &&
            IS_REFUSED(ioctl(-1, _IO('d', 0))) && IS_REFUSED(socket(AF_INET, SOCK_STREAM, 0)) &&
            IS_REFUSED(socket(AF_NETLINK, SOCK_RAW, 0)) &&
            IS_REFUSED(execl("/bin/false", "false", NULL)) && socket(AF_UNIX, SOCK_STREAM, 0) >= 0;
        _exit(!holds);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static void a_capture_has_the_figures_but_no_name_or_serial_number(void **state)
{
    nvml_shows(getpid(), 64, "");

    struct process *scanner = process_run(WITH_NVIDIA, SCANNER, "--capture", "-");
    assert_status(scanner, 0);
    assert_contains(process_output(scanner), harness_format("process %d 67108864 ", getpid()));
    assert_lacks(process_output(scanner), program_invocation_short_name);
    assert_lacks(process_output(scanner), "aabbccddee");
}

static void a_single_question_gets_a_fresh_sample(void **state)
{
    nvml_shows(getpid(), 64, "");
    daemon_start();
    process_start(WITH_NVIDIA, SCANNER, "--interval", "1h");
    expect("top", ".used == 64 * MiB");

    /* On a busy machine the sample can be late, and the answer must then say so. */
    nvml_shows(getpid(), 300, "");
    const double changed = (double)clock_ns(CLOCK_REALTIME) / NS_PER_S;
    expect_now("top",
               ".used == 300 * MiB or (.processes[0].sampled[:19] + \"Z\" | fromdate) <= %f "
               "and now > %f + 1",
               changed, changed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FAKE_DAEMON_TEST(bad_options_are_refused_with_the_cause),
        FAKE_DAEMON_TEST(it_waits_for_the_daemon_and_tells_a_new_one_everything),
        FAKE_DAEMON_TEST(it_samples_when_it_is_told_to),
        FAKE_DAEMON_TEST(a_late_answer_from_nvml_is_sent_when_it_comes),
        FAKE_DAEMON_TEST(a_capture_has_the_figures_but_no_name_or_serial_number),
        FAKE_DAEMON_TEST(a_single_question_gets_a_fresh_sample),
        FAKE_DAEMON_TEST(it_keeps_two_capabilities_and_nvml_gets_none),
        FAKE_DAEMON_TEST(without_privilege_it_says_what_it_covers),
        FAKE_DAEMON_TEST(the_sandbox_refuses_tracing_networks_and_programs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
