#include "tests/client/lib/mixed.h"
#include "tests/support/stranger.h"

struct scene {
    struct process *owner, *viewer;
};

/* The owner has 1 MiB to itself, 2 that it could share, and 6 that the viewer holds too. */
static struct scene scene_start(void)
{
    daemon_start();
    const struct scene scene = {actor_start_as("owner"), actor_start_as("viewer")};
    actor_do(scene.owner, "allocate own 1M");
    actor_do(scene.owner, "allocate spare 2M exportable");
    actor_do(scene.owner, "allocate frame 6M exportable");
    actor_do(scene.owner, "name frame frame-0");
    actor_share(scene.owner, "frame", scene.viewer);
    expect("android memtrack", ".used == 9 * MiB and process(%d).graphics.size == 3 * MiB",
           scene.viewer->pid);
    return scene;
}

static void gpumem_is_the_text_of_dumpsys(void **state)
{
    const struct scene scene = scene_start();
    const char *owner = harness_format("Proc %d total: 9437184\n", scene.owner->pid);
    const char *viewer = harness_format("Proc %d total: 6291456\n", scene.viewer->pid);
    const bool in_order = scene.owner->pid < scene.viewer->pid;

    assert_string_equal(process_output(vkmemctl("android", "gpumem")),
                        harness_format("Memory snapshot for GPU 0:\nGlobal total: 9437184\n%s%s",
                                       in_order ? owner : viewer, in_order ? viewer : owner));
    expect_now(
        "android gpumem",
        ".gpus | length == 1 and (.[0] | .total == 9 * MiB and process(%d).total == 6 * MiB)",
        scene.viewer->pid);
}

static void gpumem_has_a_block_for_each_gpu_in_use(void **state)
{
    driver_use("test");
    setenv("TEST_ICD_GPUS", "2", 1);
    daemon_start();
    struct process *actor = actor_start();
    assert_string_equal(process_output(vkmemctl("android", "gpumem")),
                        "GPU memory total usage map is empty\n");

    actor_do(actor, "allocate a 1M");
    actor_do(actor, "device gpu=1");
    actor_do(actor, "allocate b 2M");
    expect("android gpumem", "[.gpus[].total] == [1 * MiB, 2 * MiB]");
    assert_string_equal(
        process_output(vkmemctl("android", "gpumem")),
        harness_format(
            "Memory snapshot for GPU 0:\nGlobal total: 1048576\nProc %d total: 1048576\n"
            "Memory snapshot for GPU 1:\nGlobal total: 2097152\nProc %d total: 2097152\n",
            actor->pid, actor->pid));
}

static void dmabuf_is_the_table_of_dmabuf_dump(void **state)
{
    const struct scene scene = scene_start();
    const char *json = expect("android dmabuf",
                              "process(%d).buffers | map([.name, .rss / MiB, .pss / MiB, "
                              ".nr_procs]) | sort == [[null, 2, 2, 1], [\"frame-0\", 6, 3, 2]]",
                              scene.owner->pid);
    assert_json(json,
                ".total == 8 * MiB and .userspace_rss == 14 * MiB and .userspace_pss == .total");
    assert_contains(process_output(vkmemctl("android", "dmabuf")),
                    "\ndmabuf total: 8192 kB kernel_rss: 0 kB userspace_rss: 14336 kB "
                    "userspace_pss: 8192 kB\n");

    const char *inode = json_query(json, "process(%d).buffers[0].inode // 0", scene.viewer->pid);
    const char *exporter = json_query(json, "process(%d).buffers[0].exporter", scene.viewer->pid);
    assert_string_equal(
        process_output(vkmemctl("android", "dmabuf", harness_format("%d", scene.viewer->pid))),
        harness_format("          viewer:%-5d\n"
                       "                  Name              Rss              Pss         nr_procs"
                       "            Inode               Exporter\n"
                       "             <unknown>          6144 kB          3072 kB                2"
                       " %16s %22s\n"
                       "         PROCESS TOTAL          6144 kB          3072 kB                 \n"
                       "----------------------\n"
                       "dmabuf total: 6144 kB kernel_rss: 0 kB userspace_rss: 6144 kB "
                       "userspace_pss: 3072 kB\n",
                       scene.viewer->pid, inode, exporter));
}

static void dmabuf_leaves_out_other_users_and_says_so(void **state)
{
    const char *ctl = stranger_vkmemctl();
    const struct scene scene = scene_start();

    struct process *all = process_run(AS_STRANGER, ctl, "android", "dmabuf");
    assert_status(all, 0);
    assert_lacks(process_output(all), "owner");
    assert_contains(process_errors(all), "left out 2 processes of other users");
    assert_status(
        process_run(AS_STRANGER, ctl, "android", "dmabuf", harness_format("%d", scene.owner->pid)),
        1);
}

static void memtrack_figures_add_up_to_used(void **state)
{
    const struct scene scene = scene_start();

    expect_now(
        "android memtrack",
        "([.processes[] | .gl.size + .graphics.size] | add) == .used and (process(%d) | "
        ".gl == {size: MiB, flags: (4 + 32)} and .graphics == {size: (5 * MiB), flags: (4 + 16)})",
        scene.owner->pid);
    expect_now("android memtrack 0",
               ".processes | map([.pid, .gl.size, .graphics.size]) == [[0, MiB, 0]]");
    expect_now("android memtrack 1",
               ".processes | map([.pid, .gl.size, .graphics.size]) == [[1, 0, 0]]");

    const char *table =
        process_output(vkmemctl("android", "memtrack", harness_format("%d", scene.viewer->pid)));
    assert_contains(table, "3145728  SMAPS_UNACCOUNTED|SHARED_PSS\n");
    assert_lacks(table, "owner");
}

static void every_format_has_the_scanners_processes_and_says_so(void **state)
{
    daemon_start();
    const struct mixed mixed = mixed_start();
    const pid_t encoder = mixed.encoder->pid;

    struct process *ctl = vkmemctl("android", "gpumem");
    assert_contains(process_output(ctl), "\nGlobal total: 36700160\n");
    assert_contains(process_output(ctl), harness_format("\nProc %d total: 14680064\n", encoder));
    assert_contains(process_errors(ctl), "3 processes are sampled");
    expect_now("android gpumem", ".gpus[0] | process(%d) | [.total, .other] == [21 * MiB, 3 * MiB]",
               mixed.game->pid);

    assert_contains(process_output(vkmemctl("android", "dmabuf", "COMPOS")),
                    harness_format("%22s %13d kB %13d kB %16d %16d %22s\n", "frame", 6144, 3072, 2,
                                   77, "udmabuf"));
    expect_now("android dmabuf", ".total == 6 * MiB and .userspace_rss == 12 * MiB and "
                                 "[.processes[].buffers[].sampled] == [true, true]");

    expect_now("android memtrack",
               "([.processes[] | .gl.size + .graphics.size] | add) == 35 * MiB");
    expect_now("android memtrack encoder",
               ".processes | map([.pid, .gl.size, .graphics.size, .sampled]) == "
               "[[%d, 8 * MiB, 3 * MiB, true]]",
               encoder);

    ctl = vkmemctl("android", "memtrack", "co");
    assert_status(ctl, 1);
    assert_contains(process_errors(ctl), "encoder");
    assert_contains(process_errors(ctl), "compositor");
}

static void mistakes_are_explained(void **state)
{
    struct process *ctl = vkmemctl("android", "gpumem");
    assert_status(ctl, 1);
    assert_string_equal(process_output(ctl), "");
    assert_contains(process_errors(ctl), getenv("VKMEM_SOCKET"));

    ctl = vkmemctl("android", "meminfo");
    assert_status(ctl, 2);
    assert_contains(process_errors(ctl), "memtrack");
    assert_status(vkmemctl("android", "gpumem", "1"), 2);

    daemon_start();
    ctl = vkmemctl("android", "dmabuf", "1");
    assert_status(ctl, 1);
    assert_contains(process_errors(ctl), "process 1 has no Vulkan device");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(gpumem_is_the_text_of_dumpsys),
        HARNESS_TEST(gpumem_has_a_block_for_each_gpu_in_use),
        HARNESS_TEST(dmabuf_is_the_table_of_dmabuf_dump),
        HARNESS_TEST(dmabuf_leaves_out_other_users_and_says_so),
        HARNESS_TEST(memtrack_figures_add_up_to_used),
        HARNESS_TEST(every_format_has_the_scanners_processes_and_says_so),
        HARNESS_TEST(mistakes_are_explained),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
