/* top's plain table and JSON: names, lists of options, columns, and the scanner's figures. */
#include "tests/client/ctl/scene.h"
#include "tests/support/fake_scanner.h"
#include "tests/support/stranger.h"

#include <time.h>
#include <unistd.h>

static void assert_names(const char *options, const char *names)
{
    expect_now(harness_format("top %s", options), "[.processes[].name] | join(\" \") == \"%s\"",
               names);
}

/* The headings, with one space between them. */
static const char *headings(struct process *top)
{
    assert_status(top, 0);
    const char *line = strstr(process_output(top), "\n\n") + 2;
    char *rest = harness_format("%.*s", (int)strcspn(line, "\n"), line);
    const char *joined = "";

    for (const char *word; (word = strsep(&rest, " "));)
        if (*word)
            joined = harness_format("%s%s%s", joined, *joined ? " " : "", word);
    return joined;
}

static void options_that_repeat_or_take_lists_lose_nothing(void **state)
{
    start_scene();
    actor_start_as("idler");
    expect("top", ".processes | length == 3");

    assert_names(harness_format("-p %d -p %d", viewer->pid, game->pid), "game viewer");
    assert_names(harness_format("-p %d,GAM", viewer->pid), "game viewer");
    assert_names("--name ER", "viewer idler");
    assert_names("--name dle --name ame", "game idler");
    assert_names(harness_format("--name er -u 54321,%d -p idler,game", getuid()), "idler");

    struct process *twice = vkmemctl("top", "--sort", "pid", "--sort", "name");
    assert_status(twice, 0);
    assert_contains(process_errors(twice), "--sort takes one value, so 'name' replaces 'pid'");
}

static void a_name_stands_for_a_pid_unless_several_match(void **state)
{
    start_scene();
    struct process *helper = actor_start_as("game-helper");
    expect("top", ".processes | length == 3");

    assert_contains(process_output(vkmemctl("objects", "GAME")),
                    harness_format("pid %d,", game->pid));
    assert_contains(process_output(vkmemctl("objects", "help")),
                    harness_format("pid %d,", helper->pid));

    struct process *several = vkmemctl("objects", "gam");
    assert_status(several, 1);
    assert_contains(lines_with(process_errors(several), "helper"),
                    harness_format("%d ", helper->pid));
    assert_contains(process_errors(several), harness_format("%d ", game->pid));
    assert_lacks(process_errors(several), "viewer");
    assert_status(vkmemctl("objects", "nobody"), 1);
}

static void interpreters_are_told_apart_by_their_scripts(void **state)
{
    driver_use("test");
    daemon_start();
    assert_status(process_run("cp", ACTOR, harness_path("python3")), 0);
    /* The whole command line is put in argv[0], since the actor would carry out arguments. */
    const char *script = "exec -a \"python3 /srv/$1 --token=\\\"s3cret\\\"\" \"$0\"";
    struct process *train = actor_spawn("bash", "-c", script, harness_path("python3"), "train.py");
    struct process *serve = actor_spawn("bash", "-c", script, harness_path("python3"), "serve.py");
    actor_do(train, "allocate pool 2M");
    actor_do(serve, "allocate pool 1M");
    expect("top", ".used == 3 * MiB");

    expect_now("top --name TRAIN",
               "[.processes[].command] == [\"python3 /srv/train.py --token=\\\"s3cret\\\"\"]");
    const char *table = process_output(vkmemctl("top"));
    assert_contains(table, "python3 train.py ");
    assert_contains(table, "python3 serve.py ");
    assert_lacks(table, "s3cret");
    assert_contains(process_output(vkmemctl("top", "-c")), "s3cret");
    assert_contains(process_output(vkmemctl("objects", "serve.py")),
                    harness_format("pid %d,", serve->pid));
    expect_now("top --by name",
               ".groups | map([.name, .processes, .rss]) == [[\"python3\", 2, 3 * MiB]]");
    expect_now("top --by job", ".groups | map([has(\"job\"), .processes]) == [[true, 2]]");
}

static void every_heading_sorts_and_a_pipe_keeps_its_fields(void **state)
{
    start_scene();
    assert_string_equal(headings(vkmemctl("top", "-o", "VRAM,name", "-o", "pid")), "VRAM NAME PID");
    assert_contains(headings(vkmemctl("top")),
                    "PID USER NAME PSS RSS PRIV SHARED INTERN PEAK FAIL ");

    char *rest =
        harness_format("%s", headings(process_run("COLUMNS=300", VKMEMCTL, "top", "-n2", "-d.01")));
    assert_contains(rest, "VRAM HOST PRIV SHARED UNUSED INTERN PEAK ALLOC/S FAIL SOURCE");
    for (const char *heading; (heading = strsep(&rest, " "));)
        assert_status(vkmemctl("top", "--sort", heading), 0);
    assert_status(vkmemctl("top", "--by", "user", "--sort", "PROCS"), 0);
    assert_names("--sort priv -r", "viewer game");
}

static void gpus_are_named_by_number_or_address_one_or_several(void **state)
{
    setenv("TEST_ICD_GPUS", "3", 1);
    setenv("TEST_ICD_PCI", "10", 1);
    start_scene();
    for (int gpu = 1; gpu <= 2; gpu++) {
        actor_do(viewer, "device gpu=%d", gpu);
        actor_do(viewer, "allocate more %dM heap=%d", 8 * gpu, gpu - 1);
        expect("top", ".gpus[%d].used == %d * MiB", gpu, 8 * gpu);
    }
    expect_now("top --gpu 0B:00.0", "[.gpus[].pci] == [\"0000:0b:00.0\"] and .used == 8 * MiB");
    expect_now("top --gpu 1,0000:0c:00.0",
               ".processes | map([.rss, .device_local, .host]) == [[24 * MiB, 8 * MiB, 16 * MiB]]");
    assert_contains(process_output(vkmemctl("top", "-o", "name,gpu")), "viewer  0-2\n");
    assert_status(vkmemctl("top", "--gpu", "1,0d:00.0"), 1);
}

/* As `top --at` gives it in that zone, but read as if it were UTC. */
static time_t start_of_history_in(const char *zone)
{
    struct tm parts = {0};

    setenv("TZ", zone, 1);
    struct process *top = vkmemctl("top", "--at", "1h");
    assert_status(top, 1);
    const char *words = strstr(process_errors(top), "history begins at");
    assert_non_null(words);
    assert_non_null(strptime(words, "history begins at %F %T; give a later time", &parts));
    return timegm(&parts);
}

static void the_start_of_history_is_told_in_local_time(void **state)
{
    daemon_start();
    const time_t in_utc = start_of_history_in("UTC0");
    assert_int_equal(start_of_history_in("JST-9") - in_utc, 9 * 3600);
}

static void the_scanners_figures_are_null_without_it_and_marked_with_it(void **state)
{
    setenv("TEST_ICD_PCI", "3", 1);
    start_scene();
    expect_now("top",
               ".scanner == null and (.gpus[0] | [.kernel_used, .unaccounted]) == [null, null] "
               "and (.processes[0] | has(\"other\") and .other == null)");

    struct process *encoder = process_start("sleep", "infinity");
    fake_scanner_start();
    Wire__ScannedGpu *gpu = fake_scanner_gpu(1, "0000:03:00.0");
    gpu->has_totals = true;
    gpu->used = 20 << 20;
    gpu->size = 64 << 20;
    fake_scanner_process(encoder->pid, "encoder");
    fake_scanner_usage(1)->device = 8 << 20;
    fake_scanner_buffer(0, 77, 2 << 20);
    fake_scanner_send();
    expect("top",
           ".scanner.method == \"bpf\" and .scanner.time != null and "
           "(.gpus[0] | [.kernel_used, .unaccounted]) == [20 * MiB, 5 * MiB] and "
           "(.gpus[1] | .unplaced and .used == 2 * MiB) and (process(%d) | "
           ".source == \"kernel\" and .other == 10 * MiB and .unused == null)",
           encoder->pid);

    const char *table = process_output(vkmemctl("top"));
    assert_contains(lines_with(table, "other (device-local)"), "*8.0 MiB");
    assert_contains(table, "the device reports *20.0 MiB, 5.0 MiB in no process");
    assert_contains(table, "dma-bufs of no known GPU");
    assert_contains(lines_with(table, "encoder"), "*10.0M");
    assert_lacks(lines_with(table, "game"), "*");
}

static void the_past_keeps_estimates_and_says_whose_rows_are_hidden(void **state)
{
    const char *strangers = stranger_vkmemctl();

    driver_use("test");
    daemon_start();
    game = actor_start();
    actor_do(game, "allocate transient 4M type=3");
    expect("top", ".processes[0].estimated == 4 * MiB");
    const time_t then = time(NULL) + 1;
    wait_until(time(NULL) > then);
    const char *at = harness_format("--at=@%lld", (long long)then);

    expect(harness_format("top %s", at), ".processes[0].estimated == 4 * MiB");
    assert_contains(process_output(vkmemctl("top", at)), "~4.0M");
    assert_contains(process_output(vkmemctl("top", at, "--by", "name")), "~4.0M");
    assert_contains(process_output(process_run(AS_STRANGER, strangers, "top", at)),
                    "Other users' rows are hidden. To see them");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(options_that_repeat_or_take_lists_lose_nothing),
        HARNESS_TEST(a_name_stands_for_a_pid_unless_several_match),
        HARNESS_TEST(interpreters_are_told_apart_by_their_scripts),
        HARNESS_TEST(every_heading_sorts_and_a_pipe_keeps_its_fields),
        HARNESS_TEST(gpus_are_named_by_number_or_address_one_or_several),
        HARNESS_TEST(the_start_of_history_is_told_in_local_time),
        HARNESS_TEST(the_scanners_figures_are_null_without_it_and_marked_with_it),
        HARNESS_TEST(the_past_keeps_estimates_and_says_whose_rows_are_hidden),
    };

    unsetenv("COLUMNS");
    return cmocka_run_group_tests(tests, NULL, NULL);
}
