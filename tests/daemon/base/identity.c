/* From a process's folder in /proc to its unit, container, pod, job and command. */
#include "daemon/base/identity.h"
#include "common/naming.h"
#include "tests/support/harness.h"

#include <sys/stat.h>
#include <unistd.h>

#define ID "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define SHORT_ID "0123456789ab"
#define POD "5f1c2d3e-aaaa-4bbb-8ccc-0123456789ab"
#define POD_IN_SLICE "5f1c2d3e_aaaa_4bbb_8ccc_0123456789ab"
#define USER_MANAGER "0::/user.slice/user-1000.slice/user@1000.service"
#define OPEN_PROC "/dev/vda / ext4 rw 0 0\nproc /proc proc rw,nosuid 0 0\n"

static void proc_write(const char *process, const char *file, const char *text)
{
    mkdir(harness_path(process), 0755);
    harness_write(harness_path(harness_format("%s/%s", process, file)), text);
}

static void cgroups_tell_the_unit_container_pod_and_job(void **state)
{
    static const char *const cases[][2] = {
        {"0::/system.slice/model.service\n", "model.service|||"},
        {"0::/system.slice/model.service/made-up.scope\n", "model.service|||"},
        {"0::/user.slice/user-1000.slice/session-2.scope\n", "session-2.scope|||"},
        {USER_MANAGER "/app.slice/app-game-77.scope\n", "app-game-77.scope|||"},
        {USER_MANAGER "/other\n", "user@1000.service|||"},
        {"3:cpu:/wrong.service\n1:name=systemd:/system.slice/old.service\n0::/\n",
         "old.service|||"},
        /* Containers */
        {"0::/system.slice/docker-" ID ".scope\n", "docker-" ID ".scope|" SHORT_ID "||"},
        {"0::/docker/" ID "\n", "container-" SHORT_ID "|" SHORT_ID "||"},
        {USER_MANAGER "/user.slice/libpod-" ID ".scope/container\n",
         "libpod-" ID ".scope|" SHORT_ID "||"},
        {"0::/machine.slice/libpod-conmon-" ID ".scope\n", "libpod-conmon-" ID ".scope|||"},
        {"0::/lxc.payload.web/system.slice/docker-" ID ".scope\n", "lxc.payload.web|web||"},
        {"0::/machine.slice/machine-my\\x2dbox.scope/payload\n",
         "machine-my\\x2dbox.scope|my-box||"},
        {"0::/machine.slice/machine-qemu\\x2d1.scope\n", "machine-qemu\\x2d1.scope|||"},
        /* Pods */
        {"0::/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod" POD_IN_SLICE
         ".slice/cri-containerd-" ID ".scope\n",
         "cri-containerd-" ID ".scope|" SHORT_ID "|" POD "|"},
        {"0::/kubepods.slice/kubepods-pod" POD_IN_SLICE ".slice/crio-" ID ".scope\n",
         "crio-" ID ".scope|" SHORT_ID "|" POD "|"},
        {"0::/kubepods/besteffort/pod" POD "/" ID "\n",
         "container-" SHORT_ID "|" SHORT_ID "|" POD "|"},
        {"0::/kubepods/pod" POD "/" ID "\n", "container-" SHORT_ID "|" SHORT_ID "|" POD "|"},
        {"0::/system.slice/containerd.service/kubepods-pod" POD_IN_SLICE
         ".slice:cri-containerd:" ID,
         "containerd.service|" SHORT_ID "|" POD "|"},
        {"0::/system.slice/podcast.service\n", "podcast.service|||"},
        /* Jobs */
        {"0::/system.slice/slurmstepd.scope/job_4711/step_0/user/task_0\n",
         "slurmstepd.scope|||4711"},
        {"4:memory:/slurm/uid_1000/job_4711/step_batch\n1:name=systemd:/system.slice/"
         "slurmd.service\n",
         "slurmd.service|||4711"},
        {"0::/batch/job_12\n", "|||"},
        /* Rubbish */
        {USER_MANAGER "/\033[2J.scope\n", "\\x1b[2J.scope|||"},
        {"0::/\n", "|||"},
        {"rubbish\n1:\n", "|||"},
        {"", "|||"},
    };
    struct identity identity;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        proc_write("7", "cgroup", cases[i][0]);
        identity_read_from(&identity, harness_path("."), 7, "");
        assert_string_equal(harness_format("%s|%s|%s|%s", identity.unit, identity.container,
                                           identity.pod, identity.job),
                            cases[i][1]);
        identity_clear(&identity);
    }
}

static void assert_command(const char *reported, const char *command, bool is_public)
{
    struct identity identity;

    identity_read_from(&identity, harness_path("."), 7, reported);
    assert_string_equal(identity.command, command);
    assert_int_equal(identity.command_is_public, is_public);
    identity_clear(&identity);
}

static void a_command_is_public_only_if_anyone_could_read_it(void **state)
{
    const char *hidden = OPEN_PROC "proc /proc proc rw,gid=4,hidepid=invisible 0 0\n";

    proc_write("self", "mounts", OPEN_PROC);
    proc_write("7", "cmdline", "game\033");
    assert_command("game\033", "game\\x1b", false); /* pid 1 is hidden */
    proc_write("1", "mounts", OPEN_PROC);
    assert_command("game\033", "game\\x1b", true);
    proc_write("1", "mounts", hidden);
    assert_command("game\033", "game\\x1b", false);
    proc_write("1", "mounts", OPEN_PROC);
    proc_write("self", "mounts", hidden);
    assert_command("game\033", "game\\x1b", false);

    proc_write("self", "mounts", OPEN_PROC);
    assert_command("told", "told", true);
    assert_int_equal(unlink(harness_path("7/cmdline")), 0);
    assert_command("told\n", "told\\x0a", false);
    assert_command("", "", false);
    assert_command(harness_format("%5000s", ""), harness_format("%*s", NAMING_COMMAND_SIZE - 1, ""),
                   false);
}

static void a_real_process_is_read_from_proc(void **state)
{
    struct process *shell = process_start("sh", "-c", "echo ready; read x");
    struct identity identity = {0};

    identity_clear(&identity);
    process_await(shell, "ready");
    identity_read(&identity, (uint32_t)shell->pid, "");
    assert_string_equal(identity.command, "");
    identity_set_command(&identity, "sh -c echo ready; read x");
    assert_string_equal(identity.command, "sh -c echo ready; read x");
    assert_int_equal(identity.command_is_public, !strstr(harness_read("/proc/mounts"), "hidepid"));
    identity_clear(&identity);
    identity_clear(&identity);
    assert_string_equal(identity.command, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(cgroups_tell_the_unit_container_pod_and_job),
        HARNESS_TEST(a_command_is_public_only_if_anyone_could_read_it),
        HARNESS_TEST(a_real_process_is_read_from_proc),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
