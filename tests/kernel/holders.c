/* dma-bufs that are only mapped, and those that no process holds, checked against bufinfo. */
#include "tests/kernel/guest.h"

#include <sys/mount.h>
#include <sys/utsname.h>

#define DEBUGFS "/sys/kernel/debug"

static void start(void)
{
    daemon_start_with("--db", ":memory:");
    scanner_start(NULL);
}

/* It ends with no DRM client, a mapping of 1 MiB into 6, and 4 MiB that wait in its socket. */
static struct process *gem_start_without_descriptors(void)
{
    static const char *const steps[] = {
        "create frame 6M", "export frame", "mmap frame 1M", "close frame", "create lost 4M",
        "export lost",     "name lost",    "post lost",     "close lost",  "close device",
    };
    struct process *gem = gem_start(0);

    for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
        actor_do(gem, "%s", steps[i]);
    assert_int_equal(bufinfo_total(), 10 * MIB);
    return gem;
}

static void a_mapped_buffer_has_a_holder_and_one_in_a_socket_has_none(void **state)
{
    start();
    struct process *gem = gem_start_without_descriptors();

    expect("android dmabuf",
           ".total == %" PRIu64 " and .kernel_rss == 4 * MiB and .userspace_pss == 6 * MiB and "
           "[.processes[] | [.pid, .buffers[].exporter]] == [[%d, \"drm\"]] and "
           "[.kernel_buffers[] | [.exporter, .count, .rss, (.name | test(\"size:\"))]] == "
           "[[\"drm\", 1, 4 * MiB, true]]",
           bufinfo_total(), gem->pid);
    assert_contains(process_output(vkmemctl("android", "dmabuf")),
                    "dmabuf total: 10240 kB kernel_rss: 4096 kB userspace_rss: 6144 kB "
                    "userspace_pss: 6144 kB\n");
    expect("top", ".used == 6 * MiB and process(%d).pss == .used and .unheld == 4 * MiB", gem->pid);

    const int32_t child = (int32_t)strtol(actor_do(gem, "fork"), NULL, 10);
    expect("top", "[process(%d, %d).pss] == [3 * MiB, 3 * MiB]", gem->pid, child);
    actor_do(gem, "munmap frame 1M");
    expect("top", "[.processes[] | [.pid, .pss]] == [[%d, 6 * MiB]]", child);
    actor_finish(gem);
    expect("top", ".used == 0 and .unheld == 0");
    expect("history", ".unheld_peak == 4 * MiB");
}

static void a_buffer_that_only_a_handle_holds_is_never_called_unheld(void **state)
{
    start();
    struct process *gem = gem_start(0);
    /* These are more than one batch of the BPF program has room for. */
    actor_do(gem, "fill 2200 4K");

    expect("top", "process(%d).rss == 2200 * 4096 and .unheld == %s", gem->pid,
           with_bpf ? "0" : "null");
}

static void without_debugfs_only_the_iterator_can_tell(void **state)
{
    struct process *gem = gem_start_without_descriptors();
    struct utsname kernel;

    uname(&kernel);
    assert_int_equal(umount(DEBUGFS), 0);
    start();
    const char *top = expect("top", "(.processes | length) == 1");
    assert_int_equal(mount("none", DEBUGFS, "debugfs", 0, NULL), 0);

    if (with_bpf && strverscmp(kernel.release, "6.16") >= 0)
        assert_json(top, "process(%d).rss == 6 * MiB and .unheld == 4 * MiB", gem->pid);
    else
        assert_json(top, "process(%d).rss == 1 * MiB and .unheld == null", gem->pid);
}

static void a_mapping_outlives_the_main_thread(void **state)
{
    struct process *gem = gem_start_without_descriptors();

    actor_do(gem, "orphan");
    start();
    expect("top", "process(%d).rss == 6 * MiB and .unheld == 4 * MiB", gem->pid);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        GUEST_TEST(a_mapped_buffer_has_a_holder_and_one_in_a_socket_has_none),
        GUEST_TEST(a_buffer_that_only_a_handle_holds_is_never_called_unheld),
        GUEST_TEST(without_debugfs_only_the_iterator_can_tell),
        WITH_METHOD(a_mapping_outlives_the_main_thread, "", NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
