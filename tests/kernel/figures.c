/* What vkmemctl shows of a real kernel's memory, checked against that kernel's own figures. */
#include "tests/kernel/guest.h"

#include <sys/stat.h>
#include <unistd.h>

/* The figures of pair_start()'s A and B, whose pids follow. */
#define PAIR_IS_RIGHT                                                                              \
    "(process(%d) | .rss == 14 * MiB and .pss == 11 * MiB and .other == .rss) and "                \
    "(process(%d) | .rss == 8 * MiB and .pss == 5 * MiB and .source == \"kernel\") and "           \
    ".used == 16 * MiB and (.processes | length) == 2"

static struct process *start(const char *interval)
{
    daemon_start_with("--db", ":memory:");
    return scanner_start(interval);
}

static void a_shared_buffer_counts_once_whoever_keeps_it(void **state)
{
    struct process *keeper = gem_start(-1);
    start("200ms");
    struct pair pair = pair_start();
    const pid_t a = pair.a->pid, b = pair.b->pid;

    const char *top = expect("top", PAIR_IS_RIGHT " and .scanner.method == \"%s\"", a, b,
                             with_bpf ? "bpf" : "procfs");
    assert_json(top,
                ".used == %" PRIu64 " and process(%d).rss == %" PRIu64
                " and .gpus[0].pci == \"0000:01:00.0\" and all(.processes[]; .estimated == 0)",
                fdinfo_private(pair.a) + fdinfo_private(pair.b) + bufinfo_total(), b,
                fdinfo_bytes(pair.b, "drm-total-memory"));
    assert_contains(process_output(vkmemctl("android", "dmabuf")),
                    harness_format("%" PRIu64, pair.inode));

    /* A's growth shows that a sample has been taken since each step. */
    actor_share(pair.b, "device", keeper);
    actor_do(pair.a, "create mark 1M");
    expect("top", "process(%d).rss == 15 * MiB", a);
    actor_do(pair.a, "destroy mark");
    expect("top", PAIR_IS_RIGHT, a, b);

    actor_do(pair.b, "close frame");
    actor_do(pair.a, "create mark 1M");
    expect("top", "process(%d).rss == 15 * MiB", a);
    actor_do(pair.a, "destroy mark");
    if (with_bpf)
        expect("top", PAIR_IS_RIGHT " and process(%d).estimated == 0", a, b, b);
    else
        expect("top",
               ".used == 16 * MiB and (process(%d) | .rss == 8 * MiB and .estimated == 6 * MiB)",
               b);
}

static void a_buffer_that_lives_in_a_descriptor_counts_for_its_holder(void **state)
{
    start("200ms");
    struct process *maker = gem_start(0), *holder = gem_start(-1);
    actor_do(maker, "create frame 6M");
    actor_share(maker, "frame", holder);
    actor_finish(maker);

    assert_int_equal(bufinfo_total(), 6 * MIB);
    expect("top",
           ".used == 6 * MiB and [.processes[] | [.pid, .rss, .pss]] == [[%d, .used, .used]]",
           holder->pid);
    actor_do(holder, "close frame");
    assert_int_equal(bufinfo_total(), 0);
    expect("top", ".used == 0");
}

/* The test driver's GPU takes card0's address, and its program inherits a client of that card. */
static struct process *actor_start_on_card(const char *kernel_size)
{
    driver_use("test");
    setenv("TEST_ICD_PCI", "1", 1);
    struct process *actor = gem_start(0);
    if (kernel_size)
        actor_do(actor, "create all %s", kernel_size);
    actor_do(actor, "exec " ACTOR);
    return actor;
}

static void the_layer_and_the_kernel_are_not_added(void **state)
{
    start("200ms");
    struct process *actor = actor_start_on_card("19M");
    actor_do(actor, "allocate a 16M");

    assert_int_equal(fdinfo_private(actor), 19 * MIB);
    expect("top",
           "(process(%d) | .rss == 19 * MiB and .other == 3 * MiB) and .used == 19 * MiB and "
           "(.gpus | length) == 1",
           actor->pid);
}

static void lavapipes_export_is_one_object_with_a_program_without_vulkan(void **state)
{
    start("200ms");
    struct process *actor = actor_start(), *gem = gem_start(0);
    actor_do(actor, "allocate frame 6M dmabuf");
    actor_send(gem, "import frame %s", harness_path("handover"));
    actor_do(actor, "export frame %s dmabuf", harness_path("handover"));
    assert_contains(actor_reply(gem), "ok");

    /* lavapipe may round the size up, and keeps a small dma-buf of its own. */
    const uint64_t size = bufinfo_size(strtoull(actor_do(gem, "export frame"), NULL, 10));
    assert_in_range(size, 6 * MIB, 7 * MIB);
    expect("top",
           ".used == %" PRIu64 " and process(%d).shared == %" PRIu64
           " and (process(%d) | .rss == %" PRIu64 " and .shared == .rss and .pss == .rss / 2)",
           bufinfo_total(), actor->pid, size, gem->pid, size);
}

/*
 * No Vulkan driver here makes its swapchains of dma-bufs. So the program is given dma-bufs of about
 * the images' size, which a compositor has too, as Mesa's window-system code would have it.
 */
static void a_swapchains_images_meet_the_compositors(void **state)
{
    start("200ms");
    struct process *plain = actor_spawn(ACTOR);
    actor_do(plain, "device present");
    const long images = strtol(actor_do(plain, "swapchain screen 512"), NULL, 10);
    expect("top", "process(%d).estimated == %ld * MiB", plain->pid, images);
    actor_finish(plain);

    struct process *maker = gem_start(0), *game = gem_start(-1), *compositor = gem_start(-1);
    for (long i = 0; i < images; i++) {
        const char *label = harness_format("image%ld", i);
        actor_do(maker, "create %s 1088K", label);
        actor_share(maker, label, game);
        actor_share(maker, label, compositor);
    }
    actor_finish(maker);
    actor_do(game, "exec " ACTOR);
    actor_do(game, "device present");
    actor_do(game, "swapchain screen 512");
    expect("top",
           ".used == %" PRIu64
           " and (process(%d) | .estimated == 0 and .shared == %ld * 1088 * KiB)"
           " and process(%d).rss == process(%d).shared",
           bufinfo_total(), game->pid, images, compositor->pid, game->pid);
}

static void a_failure_names_the_program_that_has_just_grown(void **state)
{
    struct process *gem = gem_start(0);
    start("1h");
    struct process *actor = actor_start_on_card(NULL);
    actor_do(actor, "allocate a 16M heap=1");

    /* Nobody has watched, so only the failure can ask for a second sample. */
    actor_do(gem, "create big 64M");
    actor_do(actor, "fail 64G heap=1");
    expect("failures", ".failures[0].holders[0] | .pid == %d and .rss == 64 * MiB", gem->pid);
}

/* The sum of the buffers behind the framebuffers that Weston has made. */
static uint64_t weston_framebuffer_bytes(void)
{
    uint64_t sum = 0;
    const char *text = harness_read("/sys/kernel/debug/dri/2/framebuffer");

    while ((text = strstr(text, "allocated by = weston")) && (text = strstr(text, "\t\t\tsize=")))
        sum += strtoull(text + strlen("\t\t\tsize="), NULL, 10);
    return sum;
}

/* Weston is slow to start under emulation, so one test tries both methods. */
static void weston_has_its_buffers_and_shares_its_clients(void **state)
{
    setenv("XDG_RUNTIME_DIR", harness_path("run"), 1);
    setenv("WAYLAND_DISPLAY", "wayland", 1);
    assert_int_equal(mkdir(harness_path("run"), 0700), 0);
    struct process *seatd = process_start("SEATD_VTBOUND=0", "seatd");
    process_await(seatd, "seatd started");
    struct process *weston = process_start(
        "weston", "--backend=drm", "--drm-device=card2", "--renderer=gl", "--shell=kiosk",
        "--continue-without-input", "--idle-time=0", "--no-config", "--socket=wayland");
    wait_within(4 * HARNESS_PATIENCE_MS, access(harness_path("run/wayland"), F_OK) == 0);
    struct process *client = process_start("weston-simple-dmabuf-egl", "-d", "/dev/dri/card2");
    wait_within(4 * HARNESS_PATIENCE_MS,
                fdinfo_bytes(weston, "\nsize") >= MIB && weston_framebuffer_bytes() > 0);
    process_signal(client, SIGSTOP);
    process_signal(weston, SIGSTOP);

    daemon_start_with("--db", ":memory:");
    for (int round = 0; round < 2; round++) {
        with_bpf = round == 0;
        struct process *scanner = scanner_start("200ms");
        const char *top = expect("top", ".scanner.time != null");
        assert_json(top,
                    "([.processes[].pid] | sort) == [%d, %d] and all(.processes[]; .shared == MiB) "
                    "and process(%d).rss == %" PRIu64,
                    weston->pid, client->pid, client->pid, fdinfo_bytes(client, "\nsize"));
        /* virtio_gpu has no fdinfo, so only the handle table shows what is no dma-buf. */
        const uint64_t own = with_bpf ? weston_framebuffer_bytes() : 0;
        assert_json(top, ".used - %" PRIu64 " | . >= %" PRIu64 " and . <= 3 * %" PRIu64,
                    bufinfo_total(), own, own);
        process_kill(scanner, SIGTERM);
        expect("top", ".scanner == null");
    }
}

static void nothing_is_stale_after_either_is_killed(void **state)
{
    struct process *scanner = start("200ms");
    struct pair pair = pair_start();
    actor_do(pair.a, "create more 1M");
    expect("top", ".used == 17 * MiB");

    process_kill(scanner, SIGKILL);
    expect("top", ".used == 0 and .processes == [] and .scanner == null");
    actor_do(pair.a, "destroy more");
    scanner_start("200ms");
    assert_json(expect("top", ".scanner.time != null"), PAIR_IS_RIGHT, pair.a->pid, pair.b->pid);

    actor_do(pair.a, "create more 1M");
    expect("top", ".used == 17 * MiB");
    daemon_kill();
    actor_do(pair.a, "destroy more");
    daemon_start_with("--db", ":memory:");
    assert_json(expect("top", ".scanner.time != null"), PAIR_IS_RIGHT, pair.a->pid, pair.b->pid);
}

static void run_gives_the_peak_of_a_program_without_vulkan(void **state)
{
    struct process *command = process_start(
        VKMEMCTL, "run", "--sampled", "--max=7M", "--report", harness_path("report"), "sh", "-c",
        "(echo open /dev/dri/card0; echo create a 8M; sleep 3; echo destroy a; sleep 1) | \"$0\"",
        BUILD_DIR "/tests/gem");

    assert_status(command, 124);
    assert_json(harness_read(harness_path("report")),
                ".sampled_peak == 8 * MiB and .timeline[-1].used == 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        GUEST_TEST(a_shared_buffer_counts_once_whoever_keeps_it),
        GUEST_TEST(a_buffer_that_lives_in_a_descriptor_counts_for_its_holder),
        GUEST_TEST(the_layer_and_the_kernel_are_not_added),
        GUEST_TEST(lavapipes_export_is_one_object_with_a_program_without_vulkan),
        GUEST_TEST(a_swapchains_images_meet_the_compositors),
        WITH_METHOD(weston_has_its_buffers_and_shares_its_clients, "", NULL),
        GUEST_TEST(a_failure_names_the_program_that_has_just_grown),
        GUEST_TEST(nothing_is_stale_after_either_is_killed),
        WITH_METHOD(run_gives_the_peak_of_a_program_without_vulkan, "", NULL),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
