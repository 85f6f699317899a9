/* What the scanner makes of a machine, from /proc alone. */
#include "tests/daemon/scanner/machine.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)

static void start_two_programs(const char *driver)
{
    machine_add_gpu(0, driver);
    machine_add_process(PID_A, "older", 1);
    machine_add_process(PID_B, "younger", 2);
}

static void shared_bytes_are_found_by_descriptor(void **state)
{
    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 14, 6));
    machine_open_dmabuf(PID_A, 4, 71, 6 * MIB);
    machine_open_dmabuf(PID_A, 5, 71, 6 * MIB);
    machine_open_drm(PID_B, 3, 0, vram_keys(2, 9, 7));
    machine_open_dmabuf(PID_B, 4, 72, 8 * MIB);
    machine_open_dmabuf(PID_B, 5, 73, 1 * MIB);
    machine_sample();

    assert_process(PID_A, "gpu1 device=8M; buffer 71 6M gpu1 device");
    assert_process(PID_B, "gpu1 device=2M unidentified=6M device; buffer 72 8M; "
                          "buffer 73 1M gpu1 device");
    assert_string_equal(fake_daemon_process_message(PID_B)->name, "younger");
    assert_int_equal(fake_daemon_process_message(PID_B)->start_ticks, 2);
    assert_int_equal(fake_daemon_process_message(PID_B)->uid, geteuid());
}

static void a_buffer_is_not_private_too_where_fdinfo_tells_of_no_sharing(void **state)
{
    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0,
                     "drm-driver:\tamdgpu\ndrm-client-id:\t1\ndrm-memory-vram:\t14336 KiB\n"
                     "drm-memory-gtt: \t2048 KiB\n");
    machine_open_dmabuf(PID_A, 4, 71, 6 * MIB);
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M host=2M; buffer 71 6M gpu1 device");
}

static void clients_are_told_apart_by_gpu_and_id(void **state)
{
    start_two_programs("amdgpu");
    machine_add_gpu(1, "xe");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_A, 4, 1, vram_keys(1, 4, 0));
    machine_open_drm(PID_A, 5, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_A, 6, 0, vram_keys(2, 7, 6));
    machine_open_drm(PID_A, 7, 0, vram_keys(3, 6, 6));
    machine_open_dmabuf(PID_A, 8, 71, 6 * MIB);
    machine_sample();
    assert_process(PID_A, "gpu1 device=9M; gpu2 device=4M; buffer 71 6M gpu1 device");
}

static void a_client_counts_for_its_user_and_not_for_a_seat_manager(void **state)
{
    static const uint32_t pids[] = {1, PID_A, PID_B, PID_C};
    static const char *const names[] = {"init", "systemd-logind", "seatd", "compositor"};

    machine_add_gpu(0, "i915");
    for (size_t i = 0; i < ARRAY_SIZE(pids); i++) {
        machine_add_process(pids[i], names[i], i);
        machine_open_drm(pids[i], 3, 0, vram_keys(1, 8, 0));
    }
    machine_sample();
    assert_process(PID_C, "gpu1 device=8M");
    assert_int_equal(heard.processes, 1);

    /* The memory is still there, so somebody must show it. */
    machine_end_process(PID_C);
    machine_sample();
    assert_process(PID_C, "");
    assert_process(1, "gpu1 device=8M");
}

static void a_client_stays_with_its_user_when_another_gets_it_too(void **state)
{
    start_two_programs("i915");
    machine_open_drm(PID_B, 3, 0, vram_keys(1, 8, 0));
    machine_sample();
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_sample();
    assert_process(PID_B, "gpu1 device=8M");
    assert_int_equal(heard.processes, 1);
}

static void of_strangers_the_one_that_maps_it_has_it_or_else_the_oldest(void **state)
{
    start_two_programs("i915");
    machine_add_gpu(1, "i915");
    for (unsigned gpu = 0; gpu < 2; gpu++) {
        machine_open_drm(PID_A, 3 + gpu, gpu, vram_keys(1, 8, 0));
        machine_open_drm(PID_B, 3 + gpu, gpu, vram_keys(1, 8, 0));
    }
    machine_write("7f00-7f80 rw-s 100000000 00:05 612   /dev/dri/renderD129\n", "proc/%u/maps",
                  PID_B);
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M");
    assert_process(PID_B, "gpu2 device=8M");
}

static void only_changes_are_sent(void **state)
{
    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_B, 3, 0, vram_keys(2, 2, 0));
    machine_sample();
    machine_sample();
    assert_int_equal(heard.frames, 1);

    machine_open_drm(PID_B, 3, 0, vram_keys(2, 3, 0));
    machine_sample();
    assert_process(PID_B, "gpu1 device=3M");
    assert_int_equal(heard.processes, 3);

    report_restate(&report, PID_A);
    report_restate(&report, PID_C);
    machine_sample();
    machine_sample();
    assert_int_equal(heard.processes, 4);
    assert_int_equal(heard.frames, 3);
}

static void a_gpu_shows_once_it_has_totals_or_a_user(void **state)
{
    machine_add_gpu(0, "amdgpu");
    machine_add_gpu(1, "ast");
    machine_set_gpu(0, "mem_info_vram_used", "1048576\n");
    machine_set_gpu(0, "mem_info_vram_total", "8589934592\n");
    machine_sample();
    assert_string_equal(fake_daemon_gpu(1),
                        "amdgpu 0000:01:00.0 card0 renderD128 used=1M size=8192M");
    assert_string_equal(fake_daemon_gpu(2), "");

    machine_set_gpu(0, "mem_info_vram_used", "error\n");
    machine_sample();
    assert_contains(fake_daemon_gpu(1), "used=1M");
    assert_int_not_equal(fake_daemon_gpu_message(1)->read_at, 0);
}

static void a_sleeping_gpus_last_figures_stand(void **state)
{
    start_two_programs("xe");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_B, 3, 0, vram_keys(2, 2, 0));
    machine_sample();

    machine_set_gpu(0, "power/runtime_status", "suspended\n");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 9, 0));
    machine_end_process(PID_B);
    machine_sample_as((struct sample_options){WALK_ALL, .is_urgent = true});
    assert_contains(fake_daemon_gpu(1), "asleep");
    assert_process(PID_A, "gpu1 device=8M late");
    assert_process(PID_B, "");

    machine_set_gpu(0, "power/runtime_status", "active\n");
    machine_sample();
    assert_process(PID_A, "gpu1 device=9M");
}

static void a_driver_that_does_not_wake_is_read_while_it_sleeps(void **state)
{
    start_two_programs("panfrost");
    machine_set_gpu(0, "power/runtime_status", "suspended\n");
    for (unsigned mib = 8; mib <= 9; mib++) {
        machine_open_drm(PID_A, 3, 0, vram_keys(1, mib, 0));
        machine_sample();
        assert_process(PID_A, harness_format("gpu1 device=%uM", mib));
    }
}

static void a_client_that_cannot_be_read_yet_has_an_unknown_size(void **state)
{
    start_two_programs("xe");
    machine_set_gpu(0, "power/runtime_status", "suspended\n");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_sample();
    assert_process(PID_A, "gpu1; incomplete");

    machine_set_gpu(0, "power/runtime_status", "active\n");
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M");
}

static void another_device_in_the_same_slot_is_read_anew(void **state)
{
    start_two_programs("nouveau");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_sample();
    const uint64_t model = fake_daemon_gpu_message(1)->model;

    machine_add_gpu(0, "xe");
    machine_sample();
    assert_string_equal(fake_daemon_gpu_message(1)->driver, "xe");
    assert_int_not_equal(fake_daemon_gpu_message(1)->model, model);
}

static void a_device_file_is_known_by_its_number_and_not_its_name(void **state)
{
    start_two_programs("amdxdna");
    const char *folder = harness_path("sys/devices/pci0000:00/0000:01:00.0");
    machine_write("", "sys/class/accel/accel3/dev");
    assert_int_equal(symlink(folder, harness_path("sys/class/accel/accel3/device")), 0);
    assert_int_equal(mknod(harness_path("npu"), S_IFCHR, makedev(ACCEL_MAJOR, 3)), 0);
    assert_status(process_run("rm", "-r", harness_path("sys/class/drm")), 0);
    machine_open(PID_A, 3, harness_path("npu"), vram_keys(1, 8, 0));
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M");
}

static void a_gpu_that_can_sleep_is_given_the_time_to(void **state)
{
    start_two_programs("xe");
    machine_set_gpu(0, "power/control", "auto\n");
    machine_set_gpu(0, "power/autosuspend_delay_ms", "20000\n");
    machine_set_gpu(0, "power/runtime_suspended_time", "5\n");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_sample();
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 9, 0));
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M late");

    machine_sample_as((struct sample_options){.is_urgent = true});
    assert_process(PID_A, "gpu1 device=9M");
}

static void descriptors_and_pids_may_be_used_again(void **state)
{
    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_A, 4, 0, vram_keys(2, 4, 0));
    machine_open_drm(PID_B, 3, 0, vram_keys(3, 2, 0));
    machine_sample();

    machine_open_dmabuf(PID_A, 3, 71, MIB);
    machine_open(PID_A, 4, "socket:[5]", "pos:\t0\n");
    machine_add_process(PID_B, "younger", 3);
    machine_sample();
    assert_process(PID_A, "buffer 71 1M");
    assert_int_equal(fake_daemon_process_message(PID_B)->start_ticks, 3);

    /* It began after the sample did, so the descriptors that were seen may be another's. */
    machine_add_process(PID_B, "unborn", UINT32_MAX);
    machine_sample();
    assert_process(PID_B, "");
}

static void what_changes_in_the_middle_of_a_reading_is_left_out(void **state)
{
    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_A, 4, 0,
                     harness_format("%sdrm-pdev:\t0000:09:00.0\n", vram_keys(2, 4, 0)));
    machine_open(PID_A, 5, harness_path("dev/dri/renderD128"), NULL);
    machine_open(PID_A, 6, "/dmabuf:a file that only has the name", "pos:\t0\nino:\t5\n");
    machine_write("", "dev/dri/card7");
    machine_open(PID_A, 7, harness_path("dev/dri/card7"), vram_keys(3, 1, 0));
    machine_open_drm(PID_B, 3, 0, vram_keys(4, 2, 0));
    unlink(harness_path(harness_format("proc/%u/stat", PID_B)));
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M");
    assert_process(PID_B, "");
}

static void a_figure_that_cannot_be_read_marks_its_process(void **state)
{
    start_two_programs("new");
    machine_open_drm(PID_A, 3, 0,
                     harness_format("%sdrm-total-gtt:\t3 pages\n", vram_keys(1, 8, 0)));
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M; incomplete");
}

static void many_buffers_come_in_several_frames(void **state)
{
    start_two_programs("amdgpu");
    for (unsigned fd = 0; fd < 600; fd++)
        machine_open(PID_A, fd, "/dmabuf:",
                     harness_format("ino:\t%u\nsize:\t4096\nexp_name:\t%040d\nname:\t%040d\n",
                                    fd + 1, 0, 0));
    machine_sample();
    assert_contains(fake_daemon_process(PID_A), "; 592 more");
    assert_true(heard.frames > 1);
}

static void a_list_of_buffers_has_a_limit(void **state)
{
    struct buffers list = {0};

    for (uint64_t i = 0; i < 5 * BUFFERS_MAX; i++)
        buffers_add(&list, &(struct buffer){.inode = i % BUFFERS_MAX, .size = 1});
    buffers_settle(&list);
    assert_false(list.overflowed);

    buffers_add(&list, &(struct buffer){.inode = BUFFERS_MAX, .size = 2});
    buffers_settle(&list);
    assert_true(list.overflowed);
    assert_int_equal(list.count, BUFFERS_MAX);
    assert_int_equal(list.items[0].size, 2);
    buffers_clear(&list);
}

static void busy_processes_are_searched_in_turn_and_new_ones_at_once(void **state)
{
    start_two_programs("amdgpu");
    for (uint32_t pid = PID_C + 1; pid < PID_C + 40; pid++)
        machine_open(pid, 0, "pipe:[5]", NULL);
    for (unsigned fd = 0; fd < 1500; fd++)
        machine_open(PID_A, fd, "pipe:[5]", NULL);
    machine_open(PID_B, 0, "pipe:[5]", NULL);
    machine_sample();

    machine_add_process(PID_C, "new", 3);
    for (uint32_t pid = PID_A; pid <= PID_C; pid++)
        machine_open_dmabuf(pid, 1500, 71, MIB);
    machine_sample();
    assert_process(PID_C, "buffer 71 1M");
    for (int i = 0; i < 12; i++)
        machine_sample();
    assert_process(PID_A, "buffer 71 1M");
    assert_process(PID_B, "buffer 71 1M");
}

static void without_privilege_other_users_are_left_out(void **state)
{
    start_two_programs("amdgpu");
    machine_open_dmabuf(PID_A, 3, 71, MIB);
    machine_open_dmabuf(PID_B, 3, 71, MIB);
    assert_int_equal(chown(harness_path(harness_format("proc/%u", PID_B)), 54321, 54321), 0);
    sampler.reads_all_users = false;
    machine_sample();
    assert_process(PID_A, "buffer 71 1M");
    assert_process(PID_B, "");
}

static void a_process_that_is_stuck_holds_up_no_other(void **state)
{
    const char *path = harness_path(harness_format("proc/%u/cmdline", PID_A));

    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_open_drm(PID_B, 3, 0, vram_keys(2, 2, 0));
    assert_int_equal(unlink(path), 0);
    assert_int_equal(mkfifo(path, 0600), 0);
    const int fifo = open(path, O_RDWR | O_CLOEXEC);
    machine_sample();
    assert_process(PID_A, "gpu1 device=8M");
    assert_process(PID_B, "gpu1 device=2M");
    assert_string_equal(fake_daemon_process_message(PID_A)->name, "older");

    assert_int_equal(unlink(path), 0);
    harness_write(path, "older --again");
    close(fifo);
    wait_until(
        (machine_sample(), !strcmp(fake_daemon_process_message(PID_A)->command, "older --again")));
}

static void an_fdinfo_that_is_stuck_keeps_its_figures_and_holds_up_no_other(void **state)
{
    const char *path = harness_path(harness_format("proc/%u/fdinfo/3", PID_A));

    start_two_programs("amdgpu");
    machine_open_drm(PID_A, 3, 0, vram_keys(1, 8, 0));
    machine_sample();

    assert_int_equal(unlink(path), 0);
    assert_int_equal(mkfifo(path, 0600), 0);
    const int fifo = open(path, O_RDWR | O_CLOEXEC);
    machine_open_drm(PID_B, 3, 0, vram_keys(2, 2, 0));
    wait_until((machine_sample(), heard.status->n_stuck == 1));
    assert_int_equal(heard.status->stuck[0]->pid, PID_A);
    assert_process(PID_A, "gpu1 device=8M late");
    assert_process(PID_B, "gpu1 device=2M");

    machine_open_drm(PID_A, 3, 0, vram_keys(1, 9, 0));
    close(fifo);
    wait_until((machine_sample(), !strcmp(fake_daemon_process(PID_A), "gpu1 device=9M")));
    assert_int_equal(heard.status->n_stuck, 0);
}

/* BPF lists a process once for each thread if its first thread has ended. */
static void a_process_that_is_listed_twice_claims_a_client_once(void **state)
{
    struct client *client = census_client(&sampler.census, 1);
    struct holder *a = census_holder(&sampler.census, PID_A);

    holder_claim(a, client, PID_A, 3, 0);
    holder_claim(census_holder(&sampler.census, PID_B), client, PID_B, 3, 0);
    holder_claim(a, client, PID_C, 3, 0);
    assert_int_equal(a->claim_count, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        MACHINE_TEST(shared_bytes_are_found_by_descriptor),
        MACHINE_TEST(a_buffer_is_not_private_too_where_fdinfo_tells_of_no_sharing),
        MACHINE_TEST(clients_are_told_apart_by_gpu_and_id),
        MACHINE_TEST(a_client_counts_for_its_user_and_not_for_a_seat_manager),
        MACHINE_TEST(a_client_stays_with_its_user_when_another_gets_it_too),
        MACHINE_TEST(of_strangers_the_one_that_maps_it_has_it_or_else_the_oldest),
        MACHINE_TEST(only_changes_are_sent),
        MACHINE_TEST(a_gpu_shows_once_it_has_totals_or_a_user),
        MACHINE_TEST(a_sleeping_gpus_last_figures_stand),
        MACHINE_TEST(a_driver_that_does_not_wake_is_read_while_it_sleeps),
        MACHINE_TEST(a_client_that_cannot_be_read_yet_has_an_unknown_size),
        MACHINE_TEST(another_device_in_the_same_slot_is_read_anew),
        MACHINE_TEST(a_device_file_is_known_by_its_number_and_not_its_name),
        MACHINE_TEST(a_gpu_that_can_sleep_is_given_the_time_to),
        MACHINE_TEST(descriptors_and_pids_may_be_used_again),
        MACHINE_TEST(what_changes_in_the_middle_of_a_reading_is_left_out),
        MACHINE_TEST(a_figure_that_cannot_be_read_marks_its_process),
        MACHINE_TEST(many_buffers_come_in_several_frames),
        MACHINE_TEST(a_list_of_buffers_has_a_limit),
        MACHINE_TEST(busy_processes_are_searched_in_turn_and_new_ones_at_once),
        MACHINE_TEST(without_privilege_other_users_are_left_out),
        MACHINE_TEST(a_process_that_is_stuck_holds_up_no_other),
        MACHINE_TEST(an_fdinfo_that_is_stuck_keeps_its_figures_and_holds_up_no_other),
        MACHINE_TEST(a_process_that_is_listed_twice_claims_a_client_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
