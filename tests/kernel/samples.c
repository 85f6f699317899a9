/* What the scanner finds in a real kernel, as it is sent and before any daemon works on it. */
#include "tests/kernel/guest.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static struct process *start(void)
{
    fake_daemon_listen();
    struct process *scanner = scanner_start(NULL);
    fake_daemon_accept();
    assert_int_equal(heard.hello->scanner->bpf, with_bpf);
    assert_true(heard.hello->scanner->all_users);
    return scanner;
}

/* Its number in the samples. */
static unsigned card(unsigned index)
{
    unsigned number = 1;
    while (number < 8 && !strstr(fake_daemon_gpu(number), harness_format(" card%u", index)))
        number++;
    return number;
}

#define expect_process(process, ...) assert_process((process)->pid, harness_format(__VA_ARGS__))

static void buffers_are_found_as_the_kernel_lists_them(void **state)
{
    struct pair pair = pair_start();
    struct process *other_gpu = gem_start(1);
    actor_share(pair.a, "frame", other_gpu);
    actor_do(pair.a, "name frame");
    struct process *scanner = start();

    assert_int_equal(bufinfo_size(pair.inode), 6 * MIB);
    assert_int_equal(fdinfo_private(pair.a), 8 * MIB);
    assert_string_equal(fake_daemon_gpu(card(0)), "labgpu 0000:01:00.0 card0 renderD128");
    const char *frame = harness_format("buffer %" PRIu64 " 6M", pair.inode);
    expect_process(pair.a, "gpu%u host=8M; %s gpu%u host", card(0), frame, card(0));
    expect_process(pair.b, "gpu%u host=2M; %s gpu%u host", card(0), frame, card(0));
    expect_process(other_gpu, "gpu%u; %s gpu%u host%s", card(1), frame, card(1),
                   with_bpf ? " imported" : "");
    const Wire__ScannedBuffer *buffer = fake_daemon_process_message(pair.b->pid)->buffers[0];
    assert_string_equal(buffer->exporter, "drm");
    assert_string_equal(buffer->name, "\x1b[2J\nsize:\t999\nino:\t7\xff");
    assert_contains(harness_read(harness_format("/proc/%d/status", scanner->pid)),
                    "CapPrm:\t0000000000080004\n");

    actor_do(pair.b, "close frame");
    harness_write(LABGPU_PARAMETERS "handleless_mib", "3");
    fake_daemon_sample();
    expect_process(pair.a, "gpu%u device=3M host=8M; %s gpu%u host", card(0), frame, card(0));
    if (with_bpf)
        expect_process(pair.b, "gpu%u device=3M host=2M; %s gpu%u host", card(0), frame, card(0));
    else
        expect_process(pair.b, "gpu%u device=3M host=2M unidentified=6M host", card(0));
}

static void large_tables_and_drivers_without_fdinfo_are_read(void **state)
{
    struct process *many = gem_start(0), *virtio = gem_start(2), *single = gem_start(0);
    actor_do(many, "create gap 4K");
    actor_do(many, "fill 5120 4K");
    actor_do(many, "destroy gap");
    actor_do(virtio, "create own 3M");
    actor_do(single, "create own 1M");
    start();

    assert_int_equal(bufinfo_total(), 10 * MIB);
    expect_process(single, "gpu%u host=1M", card(0));
    if (with_bpf) {
        assert_contains(fake_daemon_process(many->pid), " host=10M; buffer ");
        assert_contains(fake_daemon_process(many->pid), "; 2552 more");
        assert_lacks(fake_daemon_process(many->pid), "incomplete");
        expect_process(virtio, "gpu%u elsewhere=3M", card(2));
        assert_contains(fake_daemon_gpu(card(2)), "virtio_gpu 0000:00:");
    } else {
        expect_process(many, "gpu%u host=10M unidentified=10M host", card(0));
        assert_process(virtio->pid, "");
    }
}

static void a_client_counts_for_the_process_that_uses_it(void **state)
{
    struct process *opener = gem_start(0), *user = gem_start(-1);
    actor_do(opener, "create first 1M");
    const pid_t child = (pid_t)strtol(actor_do(opener, "fork"), NULL, 10);
    start();
    expect_process(opener, "gpu%u host=1M", card(0));
    assert_process(child, "");

    actor_share(opener, "device", user);
    fake_daemon_sample();
    expect_process(opener, "gpu%u host=1M", card(0));
    assert_process(user->pid, "");

    actor_do(user, "create second 2M");
    fake_daemon_sample();
    expect_process(user, "gpu%u host=3M", card(0));
    assert_process(opener->pid, "");

    /* Its main thread ends, after which /proc/PID/fd is empty. */
    actor_do(user, "orphan");
    wait_until(strstr(harness_read(harness_format("/proc/%d/stat", user->pid)), ") Z "));
    actor_do(user, "create third 4M");
    fake_daemon_sample();
    expect_process(user, "gpu%u host=7M", card(0));
}

static void a_sleeping_gpu_is_not_woken(void **state)
{
    struct process *gem = gem_start(0);
    actor_do(gem, "create own 8M");
    start();

    harness_write("/sys/class/drm/card0/device/power/control", "auto");
    wait_until((fake_daemon_sample(), strstr(fake_daemon_gpu(card(0)), "asleep")));
    harness_write(LABGPU_PARAMETERS "wakes", "0");
    fake_daemon_sample();
    fake_daemon_sample();
    expect_process(gem, "gpu%u host=8M late", card(0));
    assert_string_equal(harness_read(LABGPU_PARAMETERS "wakes"), "0\n");

    /* As any other reader would. */
    fdinfo_private(gem);
    assert_string_not_equal(harness_read(LABGPU_PARAMETERS "wakes"), "0\n");
}

static void churn_gives_no_figure_that_never_was(void **state)
{
    struct process *steady = gem_start(0), *churner = gem_start(-1);
    actor_do(steady, "create own 8M");
    start();
    actor_do(churner, "churn");

    for (int round = 0; round < 30; round++) {
        fake_daemon_sample();
        expect_process(steady, "gpu%u host=8M", card(0));
        const Wire__ScannedProcess *found = fake_daemon_process_message(churner->pid);
        for (size_t i = 0; found && i < found->n_usages; i++) {
            const Wire__ScannedUsage *usage = found->usages[i];
            assert_in_range(usage->host + usage->elsewhere + usage->unidentified,
                            found->n_buffers ? 0 : MIB, 3 * MIB);
        }
        for (size_t i = 0; found && i < found->n_buffers; i++)
            assert_int_equal(found->buffers[i]->size, 2 * MIB);
    }
}

static void a_million_descriptors_hide_nothing(void **state)
{
    struct process *crowded = gem_start(0), *other = gem_start(0);
    actor_do(crowded, "create own 8M");
    actor_do(crowded, "crowd device 1000000");
    actor_do(other, "create own 2M");
    start();
    expect_process(other, "gpu%u host=2M", card(0));
    if (with_bpf)
        expect_process(crowded, "gpu%u host=8M", card(0));
}

static void a_search_that_is_cut_short_goes_on(void **state)
{
    struct process *crowded = gem_start(0);
    actor_do(crowded, "create own 8M");
    actor_do(crowded, "crowd device 33000");
    start();
    assert_process(crowded->pid, "");
    wait_until((fake_daemon_sample(), fake_daemon_process(crowded->pid)[0]));
    expect_process(crowded, "gpu%u host=8M", card(0));
}

/* Nothing here orders a sample, so those that come are the quick ones of a watch. */
static void watch_until(const struct process *process, const char *figures)
{
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;

    order.watch_ms = 3000;
    wait_until((fake_daemon_order(&order), fake_daemon_hear(2000),
                strstr(fake_daemon_process(process->pid), figures)));
}

static void a_watch_finds_an_old_process_that_starts_to_use_the_gpu(void **state)
{
    struct process *holder = gem_start(0), *late = gem_start(-1);
    actor_do(holder, "create own 2M");
    start();
    watch_until(holder, "host=2M");

    actor_do(holder, "create more 1M");
    watch_until(holder, "host=3M");
    actor_do(late, "open /dev/dri/card0");
    actor_do(late, "create own 8M");
    watch_until(late, "host=8M");
    expect_process(holder, "gpu%u host=3M", card(0));
}

static void in_a_pid_namespace_it_gives_that_namespaces_pids(void **state)
{
    struct process *outside = gem_start(0);
    actor_do(outside, "create own 2M");
    fake_daemon_listen();
    struct process *inside = process_start("unshare", "--pid", "--fork", "--mount-proc", "sh", "-c",
                                           "\"$0\" --interval 100ms $1 & exec \"$2\"", SCANNER,
                                           with_bpf ? "" : "--no-bpf", BUILD_DIR "/tests/gem");
    actor_do(inside, "open /dev/dri/card0");
    actor_do(inside, "create own 8M");
    fake_daemon_accept();
    assert_int_equal(heard.hello->scanner->bpf, with_bpf);
    wait_until((fake_daemon_sample(), strstr(fake_daemon_process(1), "host=8M")));
    assert_int_equal(heard.processes, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        GUEST_TEST(buffers_are_found_as_the_kernel_lists_them),
        GUEST_TEST(large_tables_and_drivers_without_fdinfo_are_read),
        GUEST_TEST(a_client_counts_for_the_process_that_uses_it),
        GUEST_TEST(a_sleeping_gpu_is_not_woken),
        GUEST_TEST(churn_gives_no_figure_that_never_was),
        GUEST_TEST(a_million_descriptors_hide_nothing),
        WITH_METHOD(a_search_that_is_cut_short_goes_on, "", NULL),
        GUEST_TEST(a_watch_finds_an_old_process_that_starts_to_use_the_gpu),
        GUEST_TEST(in_a_pid_namespace_it_gives_that_namespaces_pids),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
