/* Who holds a dma-buf without a descriptor, and which dma-bufs nobody holds. */
#include "tests/daemon/scanner/machine.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define BUFINFO "sys/kernel/debug/dma_buf/bufinfo"
#define NOBODY 0

static const char *listed(uint64_t inode, uint64_t size, uint32_t references, const char *name)
{
    return harness_format("%08" PRIu64 "\t00000002\t00080007\t%08" PRIu32 "\tsystem\t%08" PRIu64
                          "\t%s\n\tAttached Devices:\nTotal 0 devices attached\n\n",
                          size, references, inode, name);
}

static void machine_list_dmabufs(const char *one, const char *other)
{
    machine_write(harness_format("\nDma-buf Objects:\nsize    \tflags   \tmode    \tcount   "
                                 "\texp_name\tino     \tname\n%s%s\nTotal 2 objects\n",
                                 one, other),
                  BUFINFO);
}

/* The other lines are of files that only look like that dma-buf. */
static void machine_map(uint32_t pid, uint64_t inode)
{
    machine_write(
        harness_format("7f0000000000-7f0000100000 r--s 100000000 00:0b %" PRIu64 "    /dmabuf:a b\n"
                       "7f0000200000-7f0000300000 r--s 00000000 08:01 72    /dmabuf:\n"
                       "7f0000400000-7f0000500000 r--s 00000000 00:1a 72    /tmp/dmabuf:\n"
                       "7f0000600000-7f0000700000 rw-p 00000000 00:00 0     [anon:/dmabuf:]\n",
                       inode),
        "proc/%u/maps", pid);
}

static void a_mapping_holds_all_of_its_buffer_until_it_ends(void **state)
{
    machine_add_process(PID_A, "camera", 1);
    machine_list_dmabufs(listed(71, 6 * MIB, 1, "<none>"), listed(72, 4 * MIB, 1, "lost\nframe"));
    machine_map(PID_A, 71);
    machine_sample();
    assert_process(PID_A, "buffer 71 6M");
    assert_process(NOBODY, "buffer 72 4M");
    assert_string_equal(sampler.census.unheld.items[0].name, "lost\nframe");
    assert_string_equal(sampler.census.unheld.items[0].exporter, "system");
    assert_int_equal(heard.status->unheld, UNHELD(KNOWN));

    machine_list_dmabufs("", "");
    machine_sample();
    assert_process(PID_A, "");
    assert_process(NOBODY, "");
}

static void with_no_list_a_mapping_counts_at_the_best_size_known(void **state)
{
    machine_add_process(PID_A, "camera", 1);
    machine_map(PID_A, 71);
    machine_sample();
    assert_process(PID_A, "buffer 71 1M");
    assert_int_equal(heard.status->unheld, UNHELD(UNLISTED));

    machine_open_dmabuf(PID_A, 4, 71, 6 * MIB);
    machine_sample();
    machine_close(PID_A, 4);
    machine_sample();
    assert_process(PID_A, "buffer 71 6M");
}

static void mappings_are_read_only_when_a_count_of_references_changes(void **state)
{
    machine_add_process(PID_A, "owner", 1);
    machine_add_process(PID_B, "viewer", 2);
    machine_open_dmabuf(PID_A, 4, 71, 6 * MIB);
    machine_list_dmabufs(listed(71, 6 * MIB, 1, "<none>"), "");
    machine_sample();

    machine_map(PID_B, 71);
    machine_sample();
    assert_process(PID_B, "");
    machine_list_dmabufs(listed(71, 6 * MIB, 2, "<none>"), "");
    machine_sample();
    assert_process(PID_B, "buffer 71 6M");
}

static void a_buffer_is_not_called_unheld_while_a_holder_could_be_unseen(void **state)
{
    machine_add_process(PID_A, "camera", 1);
    machine_list_dmabufs(listed(71, 6 * MIB, 1, "<none>"), "");
    sampler.mappings.spent = INT64_MAX;
    machine_sample();
    assert_int_equal(heard.status->unheld, UNHELD(INCOMPLETE));
    sampler.mappings.spent = 0;

    sampler.reads_all_users = false;
    machine_sample();
    assert_int_equal(heard.status->unheld, UNHELD(PARTIAL));
    sampler.reads_all_users = true;

    machine_add_gpu(0, "amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 6, 6));
    machine_sample();
    assert_int_equal(heard.status->unheld, UNHELD(NO_HANDLES));
    machine_open_drm(PID_A, 3, 0, "");
    machine_sample();
    assert_int_equal(heard.status->unheld, UNHELD(NO_HANDLES));
    assert_process(NOBODY, "");

    machine_close(PID_A, 3);
    machine_sample();
    assert_process(NOBODY, "buffer 71 6M");
}

/* A FIFO with no writer stands for a process that holds the lock on its mappings for good. */
static void a_process_whose_mappings_hang_holds_up_no_other(void **state)
{
    const char *maps = harness_path(harness_format("proc/%u/maps", PID_A));

    machine_add_process(PID_A, "stuck", 1);
    machine_add_process(PID_B, "camera", 2);
    assert_int_equal(mkfifo(maps, 0600), 0);
    machine_list_dmabufs(listed(71, 6 * MIB, 1, "<none>"), listed(72, 4 * MIB, 1, "<none>"));
    machine_map(PID_B, 71);
    wait_until((machine_sample(), *fake_daemon_process(PID_B)));
    assert_process(PID_B, "buffer 71 6M");
    assert_int_equal(heard.status->unheld, UNHELD(INCOMPLETE));

    const int writer = open(maps, O_WRONLY);
    machine_write("", "proc/%u/maps", PID_A);
    close(writer);
    wait_until((machine_sample(), *fake_daemon_process(NOBODY)));
    assert_process(NOBODY, "buffer 72 4M");
}

static void a_buffer_that_leaves_its_socket_for_a_mapping_has_a_holder_at_once(void **state)
{
    machine_add_process(PID_A, "viewer", 1);
    machine_list_dmabufs(listed(71, 6 * MIB, 1, "<none>"), "");
    machine_sample();
    assert_process(NOBODY, "buffer 71 6M");

    machine_map(PID_A, 71);
    machine_sample();
    assert_process(PID_A, "buffer 71 6M");
    assert_process(NOBODY, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        MACHINE_TEST(a_mapping_holds_all_of_its_buffer_until_it_ends),
        MACHINE_TEST(with_no_list_a_mapping_counts_at_the_best_size_known),
        MACHINE_TEST(mappings_are_read_only_when_a_count_of_references_changes),
        MACHINE_TEST(a_buffer_is_not_called_unheld_while_a_holder_could_be_unseen),
        MACHINE_TEST(a_process_whose_mappings_hang_holds_up_no_other),
        MACHINE_TEST(a_buffer_that_leaves_its_socket_for_a_mapping_has_a_holder_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
