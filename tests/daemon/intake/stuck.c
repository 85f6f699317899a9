/* Nothing that another process or a name service can hold up makes the daemon wait. */
#include "tests/support/fake_layer.h"
#include "tests/support/stranger.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* For the daemon, a FIFO covers `path`, so that whoever opens it waits as for a stuck process. */
static void daemon_start_with_fifo_over(const char *path)
{
    const char *script = "mount --bind \"$0\" \"$1\" && exec \"$2\" --db :memory:";

    if (geteuid() != 0 || process_run("unshare", "--mount", "true")->status != 0)
        harness_unavailable("root, to mount");
    assert_int_equal(mkfifo(harness_path("fifo"), 0666), 0);
    process_await(
        process_start("unshare", "--mount", "sh", "-c", script, harness_path("fifo"), path, VKMEMD),
        "listening");
}

static void a_command_that_is_slow_to_read_comes_later(void **state)
{
    struct fake_layer layer;

    daemon_start_with_fifo_over(harness_format("/proc/%d/cmdline", getpid()));
    assert_int_equal(fake_layer_connect(&layer), 0);
    fake_layer_greet(&layer, "old");
    fake_layer_allocate(&layer, 4096);
    fake_layer_flush(&layer);
    expect("top", ".used == 4096 and .processes[0].command == null");
    harness_write(harness_path("fifo"), "game --fast");
    expect("top", ".processes[0].command == \"game --fast\"");
    fake_layer_close(&layer);
}

static void a_name_service_that_hangs_holds_up_only_the_scanner_that_needs_it(void **state)
{
    const char *scanner = harness_path("scanner");

    daemon_start_with_fifo_over("/etc/passwd");
    assert_status(process_run("cp", SCANNER, scanner), 0);
    process_start(AS_STRANGER, scanner, "--no-bpf");
    wait_until(strchr(
        process_output(process_run("grep", "-c", harness_path("socket"), "/proc/net/unix")), '2'));
    expect("top", ".scanner == null");
    process_start(SCANNER, "--no-bpf");
    expect("top", ".scanner != null");
}

static void a_log_that_nobody_reads_holds_up_nothing(void **state)
{
    assert_int_equal(mkfifo(harness_path("log"), 0600), 0);
    const int log = open(harness_path("log"), O_RDWR | O_NONBLOCK | O_CLOEXEC);
    while (write(log, "x", 1) == 1)
        continue;
    process_start("sh", "-c", "exec \"$0\" --db :memory: 2>\"$1\"", VKMEMD, harness_path("log"));
    wait_until(vkmemctl("top", "--json")->status == 0);
    close(log);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_command_that_is_slow_to_read_comes_later),
        HARNESS_TEST(a_name_service_that_hangs_holds_up_only_the_scanner_that_needs_it),
        HARNESS_TEST(a_log_that_nobody_reads_holds_up_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
