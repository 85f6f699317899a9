/* Programs in sandboxes: a seccomp filter like Chromium's, and namespaces like Flatpak's. */
#include "tests/support/harness.h"

#define FLATPAK                                                                                    \
    "bwrap", "--unshare-user", "--unshare-pid", "--unshare-net", "--die-with-parent", "--ro-bind", \
        "/", "/", "--dev", "/dev", "--tmpfs", "/run"

static const char *thread_names(const struct process *process)
{
    return process_output(
        process_run("sh", "-c", harness_format("cat /proc/%d/task/*/comm", process->pid)));
}

static void a_sandbox_between_instance_and_device_hides_nothing(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    actor_do(actor, "device sandbox");
    actor_do(actor, "allocate a 5M");
    actor_do(actor, "fail 64G");
    expect("top", "process(%d).rss == 5 * MiB", actor->pid);
}

static void chromium_gets_no_thread_until_it_is_in_its_sandbox(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR, "--type=gpu-process", "-");
    actor_do(actor, "allocate a 5M");
    expect("top", "process(%d).rss == 5 * MiB", actor->pid);
    assert_lacks(thread_names(actor), "vkmem");

    actor_do(actor, "sandbox");
    actor_do(actor, "allocate b 2M");
    wait_until(strstr(thread_names(actor), "vkmem-sender"));
    expect("top", "process(%d).rss == 7 * MiB", actor->pid);
}

static void without_its_sandbox_it_is_like_any_program(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR, "--type=gpu-process", "--no-sandbox", "-");
    actor_do(actor, "device");
    wait_until(strstr(thread_names(actor), "vkmem-sender"));
}

/* WebGPU makes an instance and a device for a page, and destroys them with it. */
static void chromium_is_counted_again_after_its_last_instance(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR, "--type=gpu-process", "-");
    actor_do(actor, "device sandbox");
    actor_do(actor, "allocate a 5M");
    expect("top", ".used == 5 * MiB");
    actor_do(actor, "destroy tidy");
    expect("top", ".used == 0");
    actor_do(actor, "allocate b 3M");
    expect("top", "process(%d).rss == 3 * MiB", actor->pid);
}

static void a_sandboxed_program_outlives_its_daemon(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *actor = actor_spawn(ACTOR);
    actor_do(actor, "device sandbox");
    expect("top", ".processes | length == 1");
    daemon_kill();
    actor_do(actor, "fail 64G");
    actor_do(actor, "allocate a 1M");
    actor_finish(actor);
}

/* As with --filesystem=/run/vkmem. The layer is left to find the daemon by itself. */
static void flatpak_is_counted_once_it_has_the_daemons_folder(void **state)
{
    harness_require("bwrap");
    if (process_run(FLATPAK, "true")->status != 0)
        harness_unavailable("the right to make user, pid and network namespaces");
    driver_use("test");
    setenv("VKMEM_SOCKET", harness_path("vkmemd.sock"), 1);
    daemon_start();

    struct process *inside = actor_spawn(FLATPAK, "--bind", harness_path("."), "/run/vkmem",
                                         "--unsetenv", "VKMEM_SOCKET", ACTOR);
    struct process *shut_out = actor_spawn(FLATPAK, "--unsetenv", "VKMEM_SOCKET", ACTOR);
    actor_do(shut_out, "allocate a 1M");
    actor_do(inside, "allocate a 5M");
    const char *top = expect("top", "[.processes[] | [.name, .rss]] == [[\"actor\", 5 * MiB]]");
    const char *pid = json_query(top, ".processes[0].pid");
    assert_string_equal(harness_read(harness_format("/proc/%s/comm", pid)), "actor\n");

    /* The layer finds a new daemon too, since it is the folder that is shared. */
    daemon_stop();
    daemon_start();
    expect("top", "process(%s).rss == 5 * MiB", pid);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_sandbox_between_instance_and_device_hides_nothing),
        HARNESS_TEST(chromium_gets_no_thread_until_it_is_in_its_sandbox),
        HARNESS_TEST(without_its_sandbox_it_is_like_any_program),
        HARNESS_TEST(chromium_is_counted_again_after_its_last_instance),
        HARNESS_TEST(a_sandboxed_program_outlives_its_daemon),
        HARNESS_TEST(flatpak_is_counted_once_it_has_the_daemons_folder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
