/* What processes are called: first from folders laid out as in /proc, then from real processes. */
#include "common/naming.h"
#include "tests/support/harness.h"

#include <errno.h>
#include <unistd.h>

static const char *name_in(const char *folder)
{
    char name[256];

    naming_read_name(name, sizeof(name), folder);
    return harness_format("%s", name);
}

/* In `arguments`, | stands for the byte 0. */
static const char *folder_with(const char *comm, const char *executable, const char *arguments)
{
    harness_write(harness_path("comm"), harness_format("%s\n", comm));
    unlink(harness_path("exe"));
    assert_true(!executable || symlink(executable, harness_path("exe")) == 0);

    FILE *file = fopen(harness_path("cmdline"), "w");
    assert_non_null(file);
    for (const char *next = arguments; *next; next++)
        fputc(*next == '|' ? 0 : *next, file);
    fclose(file);
    return harness_path(".");
}

static void a_process_has_the_name_that_people_know(void **state)
{
    static const struct {
        const char *name, *comm, *executable, *arguments;
    } cases[] = {
        {"vkcube", "vkcube", "/usr/bin/vkcube", "vkcube|--c|9|"},
        {"a-name-of-some-length", "a-name-of-some-", "/a-name-of-some-length", "other|"},
        {"My Game", "My Game", "/opt/My Game", "/opt/My Game|"},
        /* Wine */
        {"HarbourLights-Win64.exe", "HarbourLights-W", "/usr/lib/wine/wine64-preloader",
         "C:\\Games\\Harbour Lights - Gold\\HarbourLights-Win64.exe|-dx12||||"},
        {"Old Game.EXE", "GameThread", "/usr/lib/wine/wine", "Z:\\home\\Old Game.EXE -w    "},
        {"game.exe", "wine64", "/usr/bin/wine64", "wine64|/games/game.exe|"},
        {"wine64", "wine64", "/usr/bin/wine64", "wine64|--version|"},
        {"viewer", "viewer", "/usr/bin/viewer", "viewer|game.exe|"},
        /* A renamed main thread */
        {"harbour", "MainThrd", "/opt/harbour", "./harbour|"},
        {"harbour", "MainThrd", "/opt/harbour (deleted)", "worker 3 of a/b|"},
        {"harbour", "MainThrd", "/opt/harbour", "/opt/harbour -map /maps/bay|"},
        {"harbour", "MainThrd", NULL, "/opt/harbour|"},
        {"python3", "pt_main_thread", "/usr/bin/python3.11", "python3|train.py|"},
        {"VLLM::EngineCore", "VLLM::EngineCor", "/usr/bin/python3.11", "VLLM::EngineCore   |||"},
        /* Links and scripts */
        {"applet", "applet", "/bin/busybox", "applet|"},
        {"python3", "python3", "/usr/bin/python3.11", "python3 worker 1/4|"},
        {"train.py", "train.py", "/usr/bin/python3.11", "/usr/bin/python3|-u|./train.py|"},
        {"train-the-big-model.py", "train-the-big-m", "/usr/bin/python3.11",
         "/usr/bin/python3|./train-the-big-model.py|"},
        /* The dynamic loader */
        {"game", "ld-linux-x86-64", "/lib/ld-linux-x86-64.so.2",
         "/lib/ld-linux-x86-64.so.2|--library-path|/lib|--inhibit-cache|/opt/game|-x|"},
        {"game", "ld-linux.so.2", NULL, "/lib/ld-linux.so.2|--preload||--argv0||/opt/game|"},
        {"game", "MainThrd", NULL, "/lib/ld-linux.so.2|--argv0|game|/opt/game.bin|"},
        /* Chromium */
        {"chromium", "chromium", "/usr/lib/chromium/chromium",
         "/usr/lib/chromium/chromium --type=gpu-process --log=/tmp/a.exe|"},
        {"code", "exe", "/usr/share/code/code", "/proc/self/exe --type=gpu-process|"},
        {"zombie", "zombie", NULL, ""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_string_equal(
            name_in(folder_with(cases[i].comm, cases[i].executable, cases[i].arguments)),
            cases[i].name);
}

static void assert_named(struct process *process, const char *name)
{
    process_await(process, "ready");
    assert_string_equal(name_in(harness_format("/proc/%d", process->pid)), name);
}

static void real_processes_are_named_alike(void **state)
{
    const char *wait = "echo ready; read x", *copy = harness_path("a-copy-with-a-long-name");
    const char *rename = harness_format("printf MainThrd >/proc/$$/comm; %s", wait);
    const char *script = harness_path("a-script-with-a-long-name.sh");

    assert_status(process_run("cp", "/bin/sh", copy), 0);
    assert_named(process_start(copy, "-c", wait), "a-copy-with-a-long-name");
    assert_named(process_start(copy, "-c", harness_format("rm %s; %s", copy, rename)),
                 "a-copy-with-a-long-name");
    assert_named(process_start("bash", "-c",
                               "exec -a 'C:\\a b\\HarbourLights-Win64.exe' sh -c \"$0\"", rename),
                 "HarbourLights-Win64.exe");

    harness_write(script, harness_format("#!/bin/sh -e\n%s\n", wait));
    assert_status(process_run("chmod", "+x", script), 0);
    assert_named(process_start(script), "a-script-with-a-long-name.sh");

    assert_named(process_start("ld.so", "--library-path", "/none", "/bin/sh", "-c", wait), "sh");
}

static void a_process_that_is_gone_has_no_name_and_errno_is_kept(void **state)
{
    char command[8] = "old";

    errno = EDOM;
    naming_read_command(command, sizeof(command), "/proc/0");
    assert_string_equal(command, "");
    naming_read_name(command, sizeof(command), "/proc/0");
    assert_string_equal(command, "");
    assert_int_equal(errno, EDOM);
}

static void a_command_is_one_line_cut_to_fit(void **state)
{
    const char *folder = folder_with("python3", NULL, "python3|train.py|--name|a b|||");
    char command[NAMING_COMMAND_SIZE];

    naming_read_command(command, sizeof(command), folder);
    assert_string_equal(command, "python3 train.py --name a b");
    naming_read_command(command, sizeof("python3 tr"), folder);
    assert_string_equal(command, "python3 tr");
}

static void a_label_names_the_script_and_no_options_value(void **state)
{
    static const char *const cases[][3] = {
        {"python3", "python3 train.py --token hunter2", "python3 train.py"},
        {"python3.11", "/my env/bin/python3.11 -u /my work/train.py", "python3.11 train.py"},
        {"python3", "python3 -X a.py -W ignore train.py", "python3 train.py"},
        {"python3", "python3 -u -m vllm.serve --key a.py", "python3 -m vllm.serve"},
        {"python3", "python3 /usr/bin/serve --config a.py", "python3 serve"},
        {"python3", "python3 -Wignore serve --config a.py", "python3"},
        {"python3", "python3 -c login('hunter2') a.py", "python3"},
        {"python3", "python3 - hunter2", "python3"},
        {"python3", "/lib/ld-linux.so.2 /usr/bin/python3 train.py", "python3 train.py"},
        {"python3", "a rewritten title.py", "python3"},
        {"python3", "python3", "python3"},
        {"python3", NULL, "python3"},
        {"node", "node --require hook.js --key hunter2 /srv/server.js", "node server.js"},
        {"node", "node --key hunter2", "node"},
        {"deno", "deno run --allow-net main.ts", "deno main.ts"},
        {"java", "java -Xmx2G -cp lib.jar -jar /opt/game.jar", "java game.jar"},
        {"sh", "sh -e ./train.sh hunter2", "sh train.sh"},
        {"bash", "bash launch secret.sh", "bash launch"},
        {"python3", "python3 /usr/bin/serve secret.py /etc/secret.py", "python3 serve"},
        {"bash", "bash -lc login hunter2; a.sh", "bash"},
        {"train.py", "/usr/bin/python3 ./train.py", "train.py"},
        {"ffmpeg", "ffmpeg -i a.py", "ffmpeg"},
        {"", "", ""},
    };
    char label[64];

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        naming_label(label, sizeof(label), cases[i][0], cases[i][1]);
        assert_string_equal(label, cases[i][2]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_process_has_the_name_that_people_know),
        HARNESS_TEST(real_processes_are_named_alike),
        HARNESS_TEST(a_process_that_is_gone_has_no_name_and_errno_is_kept),
        HARNESS_TEST(a_command_is_one_line_cut_to_fit),
        HARNESS_TEST(a_label_names_the_script_and_no_options_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
