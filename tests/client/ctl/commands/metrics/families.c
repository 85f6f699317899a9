/* Labels that an end-to-end test cannot easily bring about, and the example alerts. */
#include "client/ctl/commands/metrics/families.h"
#include "client/ctl/commands/metrics/labels.h"
#include "tests/support/harness.h"

#define UUID "0b1c2d3e-abcd-4fab-beef-0123456789ab"
#define ID "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

static const char *text_of(const Wire__Snapshot *snapshot, uint32_t wanted_labels)
{
    json_t *document = families_collect(snapshot, wanted_labels);
    FILE *out = fopen(harness_path("metrics"), "w");

    families_print(out, document);
    fclose(out);
    json_decref(document);
    return harness_read(harness_path("metrics"));
}

/* With `process` alone, which gets 10 bytes of rss on GPU 0 and nothing else that is known. */
static const char *text_with(Wire__Process process, uint32_t wanted_labels)
{
    Wire__GpuUsage *gpus[] = {&(Wire__GpuUsage){.usage = &(Wire__Usage){.rss = 10}}};
    Wire__Process *processes[] = {&process};

    process.pid = 4321;
    process.name = "p";
    process.n_gpus = 1;
    process.gpus = gpus;
    return text_of(&(Wire__Snapshot){.n_processes = 1, .processes = processes}, wanted_labels);
}

static void no_launch_makes_a_new_series(void **state)
{
    static const char *const cases[][2] = {
        /* Desktops */
        {"app-gnome-blender-4321.scope", "app-gnome-blender.scope"},
        {"app-gnome-doom-2-4321.scope", "app-gnome-doom-2.scope"},
        {"app-niri-game-a1b2c3df.scope", "app-niri-game.scope"},
        {"app-flatpak-org.blender.Blender-123456789.scope",
         "app-flatpak-org.blender.Blender.scope"},
        {"app-org.kde.krita@0b1c2d3eabcd4fabbeef0123456789ab.service",
         "app-org.kde.krita@.service"},
        {"app-game@" UUID ".service", "app-game@.service"},
        {"app-game@4321.service", "app-game@.service"},
        {"dbus-:1.22-org.gnome.Maps@3.service", "dbus-org.gnome.Maps@.service"},
        /* Terminals and snaps */
        {"vte-spawn-" UUID ".scope", "vte-spawn.scope"},
        {"tmux-spawn-" UUID ".scope", "tmux-spawn.scope"},
        {"kitty-4321-2.scope", "kitty.scope"},
        {"snap.firefox.firefox-" UUID ".scope", "snap.firefox.firefox.scope"},
        {"snap.firefox.firefox." UUID ".scope", "snap.firefox.firefox.scope"},
        /* Logins and systemd-run */
        {"session-12.scope", "session.scope"},
        {"session-c3.scope", "session.scope"},
        {"sshd@7-192.0.2.1:22-192.0.2.9:50312.service", "sshd@.service"},
        {"run-p4323-i9.scope", "run.scope"},
        {"run-u17.service", "run.service"},
        {"run-r0b1c2d3eabcd4fabbeef0123456789ab.service", "run.service"},
        /* Containers */
        {"docker-" ID ".scope", "docker.scope"},
        {"cri-containerd-" ID ".scope", "cri-containerd.scope"},
        {"container-0123456789ab", "container"},
        /* Names that last */
        {"app-editor.scope"},
        {"app-editor@autostart.service"},
        {"worker-2.service"},
        {"worker@2.service"},
        {"user@1000.service"},
        {"run-reports.service"},
        {"lxc.payload.web-2"},
        {"machine-web.scope"},
        {""},
    };
    Wire__Process process = WIRE__PROCESS__INIT;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        process.unit = (char *)cases[i][0];
        assert_contains(text_with(process, 0),
                        harness_format("unit=\"%s\"} 10\n", cases[i][cases[i][1] != NULL]));
        assert_contains(text_with(process, 1 << LABEL_PID),
                        harness_format("unit=\"%s\",pid=\"4321\"} 10\n", process.unit));
    }
}

static void container_pod_and_job_are_labels_on_request_and_the_command_never(void **state)
{
    Wire__Process process = WIRE__PROCESS__INIT;
    process.command = "p --token hunter2";
    process.container = "0123456789ab";
    process.pod = UUID;
    process.job = "4711";

    assert_contains(text_with(process, 0), "unit=\"\"} 10\n");
    assert_contains(text_with(process, 1 << LABEL_POD), "unit=\"\",pod=\"" UUID "\"} 10\n");
    const char *all = text_with(process, (1 << LABEL_COUNT) - 1);
    assert_contains(all, "container=\"0123456789ab\",pod=\"" UUID "\",slurm_job=\"4711\"} 10\n");
    assert_lacks(all, "hunter2");
}

static void what_is_unknown_has_no_sample(void **state)
{
    Wire__Gpu gpu = WIRE__GPU__INIT;
    gpu.n_heaps = 1;
    gpu.heaps = (Wire__Heap *[]){&(Wire__Heap){.size = 8}};
    const char *text = harness_format(
        "%s%s", text_of(&(Wire__Snapshot){.n_gpus = 1, .gpus = (Wire__Gpu *[]){&gpu}}, 0),
        text_with((Wire__Process)WIRE__PROCESS__INIT, 0));

    assert_contains(text, "\nvkmem_scanner_up 0\n");
    for (const char *const *name = ARGV("device_local_", "host_", "other_", "unused_", "kernel_",
                                        "unaccounted_", "budget_", "asleep", "scanner_info", "pci");
         *name; name++)
        assert_lacks(text, *name);
}

static void the_example_alerts_pass_their_cases(void **state)
{
    harness_require("promtool");
    assert_status(process_run("promtool", "test", "rules",
                              SOURCE_DIR "/docs/prometheus/vkmem.rules.test.yml"),
                  0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(no_launch_makes_a_new_series),
        HARNESS_TEST(container_pod_and_job_are_labels_on_request_and_the_command_never),
        HARNESS_TEST(what_is_unknown_has_no_sample),
        HARNESS_TEST(the_example_alerts_pass_their_cases),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
