/* A capture of a real kernel, and buffers that have no pages, as vkmemctl shows them. */
#include "tests/kernel/guest.h"

#define FIGURES                                                                                    \
    "{used, gpus: [.gpus[] | {pci, driver, used, unified, kernel_size}], method: .scanner.method," \
    " processes: [.processes[] | {rss, pss, shared, estimated, host, incomplete}] | sort}"

static void start_sparse_program(void)
{
    harness_write(LABGPU_PARAMETERS "tells_resident", "1");

    struct process *gem = gem_start(1);
    actor_do(gem, "create heap 254M");
    actor_do(gem, "create frame 36M");
    actor_do(gem, "map frame 36M");
    assert_int_equal(fdinfo_bytes(gem, "drm-total-memory"), 290 * MIB);
    assert_int_equal(fdinfo_bytes(gem, "drm-resident-memory"), 36 * MIB);
}

static void buffers_without_pages_are_no_memory(void **state)
{
    start_sparse_program();
    struct process *empty = gem_start(1);
    actor_do(empty, "create heap 64M");
    daemon_start_with("--db", ":memory:");
    scanner_start("200ms");
    expect("top", "[.used, .processes[].rss] == [36 * MiB, 36 * MiB] and .gpus[0].unified");

    actor_do(empty, "map heap 64M");
    expect("top", ".used == 100 * MiB and process(%d).rss == 64 * MiB", empty->pid);
}

static void a_capture_replays_to_the_same_figures(void **state)
{
    const char *path = harness_path("capture");
    const struct pair pair = pair_start();

    actor_do(pair.a, "name frame");
    actor_do(pair.b, "close frame");
    start_sparse_program();
    daemon_start_with("--db", ":memory:");
    struct process *scanner = scanner_start("200ms");
    const char *live = json_query(expect("top", ".used == 52 * MiB"), FIGURES);
    process_kill(scanner, SIGTERM);

    assert_status(process_run(SCANNER, "--capture", path, with_bpf ? NULL : "--no-bpf"), 0);
    assert_lacks(harness_read(path), "gem");
    assert_lacks(harness_read(path), "[2J");
    actor_finish(pair.a);
    actor_finish(pair.b);

    daemon_stop();
    daemon_start_with("--db", ":memory:");
    process_start(SCANNER, "--replay", path);
    assert_string_equal(json_query(expect("top", ".scanned"), FIGURES), live);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        GUEST_TEST(buffers_without_pages_are_no_memory),
        GUEST_TEST(a_capture_replays_to_the_same_figures),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
