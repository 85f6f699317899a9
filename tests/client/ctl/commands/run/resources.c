/* What `vkmemctl run` says of buffers and images, and --baseline. */
#include "tests/client/ctl/commands/run/run.h"

#include <unistd.h>

#define ROWS "[.%s[] | [.name, .kind, .count, .size]] == "

static const char *baseline_path(void)
{
    return harness_path("baseline.json");
}

static void the_peak_is_the_moment_of_most_bound_bytes_at_most_memory(void **state)
{
    struct process *command =
        run(ACTOR, "allocate m 64M", "buffer early 40M m 0", "free early", "allocate n 8M",
            "buffer a 4M m 0 vertex", "buffer b 2M m 3M", "buffer c 1M n 0 count=3 named",
            "name a Draft", "free c", "name a Terrain", "buffer d 1M n 0", "free n");

    assert_status(command, 0);
    assert_report(".peak == 72 * MiB and .bound_peak == 40 * MiB and .undestroyed == []");
    assert_report(ROWS "[[\"Terrain\", \"geometry\", 1, 4 * MiB], [\"c\", \"shader_data\", 3, "
                       "3 * MiB], [null, \"shader_data\", 1, MiB]]",
                  "at_peak");
    assert_contains(process_errors(command), "4.0 MiB  1 x \"Terrain\", geometry");
    assert_contains(process_errors(command), "64.0 MiB  in no buffer or image");
}

static void a_leak_is_named_by_what_was_in_it(void **state)
{
    struct process *command =
        run("--no-leaks", ACTOR, "allocate m 8M", "buffer Gone 2M m 0 named", "free Gone",
            "buffer Kept 1M m 0 vertex count=3 named", "destroy");

    assert_status(command, 124);
    assert_report(ROWS "[[\"Kept\", \"geometry\", 3, 3 * MiB], [\"Gone\", \"shader_data\", 1, "
                       "2 * MiB]]",
                  "leaks[0].resources");
    assert_contains(process_errors(command), "held 3 x \"Kept\", geometry");
}

static void resources_never_destroyed_are_listed_but_break_no_gate(void **state)
{
    static const char *const ends[][2] = {{"free m", "destroy"}, {"clock", "quit"}};

    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        struct process *command = run("--no-leaks", ACTOR, "allocate m 8M",
                                      "buffer Lost 1M m 0 count=2 named", ends[i][0], ends[i][1]);
        assert_status(command, 0);
        assert_report(ROWS "[[\"Lost\", \"shader_data\", 2, 2 * MiB]]", "undestroyed");
        assert_contains(lines_with(process_errors(command), "Not destroyed"), "2 x \"Lost\"");
    }
}

static void the_planes_of_an_image_are_one_image(void **state)
{
    assert_status(run(ACTOR, "allocate m 8M", "allocate n 8M", "planes Video 256 m n named"), 0);
    assert_report("[.at_peak[] | [.name, .count]] == [[\"Video\", 1]] and "
                  ".at_peak[0].size == .bound_peak");
}

static struct process *run_particles(const char *option, const char *tolerance, int count)
{
    const char *buffers = harness_format("buffer Particles 4K m 1M count=%d named", count);
    return vkmemctl("run", option, baseline_path(), tolerance, ACTOR, "allocate m 8M",
                    "buffer Steady 4K m 0 named", buffers);
}

static void growth_inside_a_block_breaks_the_baseline_and_is_named(void **state)
{
    assert_status(run_particles("--report", "--", 19), 0);
    assert_status(run_particles("--baseline", "--", 20), 0);
    assert_status(run_particles("--baseline", "--", 21), 124);
    assert_status(run_particles("--baseline", "--tolerance=10", 21), 0);
    assert_status(run_particles("--baseline", "--tolerance=0", 19), 0);
    assert_status(run_particles("--baseline", "--tolerance=4.99%", 20), 124);

    struct process *command = run_particles("--baseline", "--", 200);
    assert_status(command, 124);
    const char *message = strstr(process_errors(command), "Against the baseline");
    assert_non_null(message);
    assert_contains(message, "bound bytes broke --baseline");
    assert_contains(message, "+724 KiB  \"Particles\", shader data: from 19 to 200");
    assert_lacks(message, "Steady");
}

static void a_gate_on_bound_bytes_needs_every_resource(void **state)
{
    harness_write(baseline_path(), "{\"peak\": 8388608, \"bound_peak\": 8388608}");
    assert_status(run_particles("--baseline", "--", 1), 0);

    daemon_start();
    struct process *command =
        run_start("--baseline", baseline_path(), UNMARKED, ACTOR, "allocate m 8M", "-");
    expect("top", ".used == 8 * MiB");
    command_while_stopped(command, "churn 50000 4K m\nallocate last 4K");
    expect("top", ".used == 8 * MiB + 4 * KiB");
    process_close_input(command);
    assert_status(command, 125);
    assert_contains(process_errors(command), "went unrecorded");
    assert_report(".resources_incomplete and .incomplete == false");

    setenv("VKMEM_RESOURCES", "0", 1);
    command = run("--baseline", baseline_path(), ACTOR, "allocate m 8M");
    assert_status(command, 125);
    assert_contains(process_errors(command), "VKMEM_RESOURCES=0");
    assert_report(".bound_peak == null and .at_peak == null and .incomplete == false");
    assert_status(run("--max=8M", ACTOR, "allocate m 8M"), 0);
}

static void a_first_release_report_serves_however_it_was_saved(void **state)
{
    static const char *const savers[] = {
        "cat",
        "printf '\\357\\273\\277'; cat",
        "sed 's/$/\\r/'",
        "tr '\\n' '\\r'",
        "sed 's/$/\\r/' | iconv -f UTF-8 -t UTF-16",
        "printf '\\376\\377'; iconv -f UTF-8 -t UTF-16BE",
        "iconv -f UTF-8 -t UTF-16LE",
        "iconv -f UTF-8 -t UTF-32",
        "sed 's/1048576,/1.048576e6,/'",
    };

    harness_write(harness_path("old"),
                  "{\"peak\": 1048576,\n \"leaked\": 0, \"allocations\": 1, \"failures\": 0,\n"
                  " \"internal\": null, \"held_at_exit\": 0, \"leaked_objects\": 0,\n"
                  " \"process_count\": 1, \"status\": 0, \"incomplete\": false, \"heaps\": [],\n"
                  " \"largest\": [{\"name\": \"Gel\xc3\xa4nde\"}], \"leaks\": []}\n");
    for (size_t i = 0; i < ARRAY_SIZE(savers); i++) {
        assert_status(process_run("sh", "-c", harness_format("(%s) <\"$0\" >\"$1\"", savers[i]),
                                  harness_path("old"), baseline_path()),
                      0);
        struct process *command = run("--baseline", baseline_path(), ACTOR, "allocate m 2M");
        assert_status(command, 124);
        assert_contains(process_errors(command), "from 1.0 MiB to 2.0 MiB");
    }
    assert_status(run("--baseline", baseline_path(), ACTOR, "allocate m 1M", "buffer b 4K m 0"), 0);
}

static void assert_refused(const char *path, const char *reason)
{
    struct process *command = run("--baseline", path, "echo", "started");

    assert_status(command, 125);
    assert_string_equal(process_output(command), "");
    assert_contains(process_errors(command), reason);
}

static void a_bad_baseline_is_refused_before_the_command_starts(void **state)
{
    static const char *const cases[][2] = {
        {"", "is empty"},
        {"{\"peak\": 1,\n\"leak", "line 2"},
        {"{\"peak\": 1} {\"peak\": 2}", "not valid JSON"},
        {"{\"peak\": 1, \"peak\": 2}", "duplicate"},
        {"{\"peak\": 1, \"name\": \"\xe4\"}", "not UTF-8"},
        {"[]", "no report"},
        {"{}", "no report"},
        {"{\"pid\": 7, \"peak\": 1}", "no report"},
        {"{\"peak\": -1}", "\"peak\" is not a number"},
        {"{\"peak\": \"1G\"}", "\"peak\" is not a number"},
        {"{\"peak\": 1.5}", "\"peak\" is not a number"},
        {"{\"peak\": 1, \"bound_peak\": true}", "\"bound_peak\" is not a number"},
        {"{\"peak\": 1, \"at_peak\": [3]}", "\"at_peak\" is not a list"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        harness_write(baseline_path(), cases[i][0]);
        assert_refused(baseline_path(), cases[i][1]);
    }
    assert_refused(harness_path("missing"), "No such file");
    assert_refused(harness_path(""), "Is a directory");
    assert_refused("/dev/zero", "larger than 64 MiB");
    assert_status(run("--tolerance=5", "true"), 125);
    assert_status(run("--baseline", baseline_path(), "--tolerance=-1", "true"), 125);
}

static void a_report_replaces_its_own_baseline_only_if_it_passed(void **state)
{
    assert_status(run(ACTOR, "allocate m 2M"), 0);
    assert_int_equal(symlink(report_path(), baseline_path()), 0);
    for (const char *const *path = ARGV(report_path(), baseline_path()); *path; path++) {
        struct process *command = run("--baseline", *path, ACTOR, "allocate m 3M");
        assert_status(command, 124);
        assert_contains(process_errors(command), "is left as it was");
    }
    assert_status(run("--baseline", report_path(), ACTOR, "allocate m 1M", "quit 3"), 3);
    assert_report(".peak == 2 * MiB");
    assert_status(run("--baseline", report_path(), ACTOR, "allocate m 1M"), 0);
    assert_report(".peak == MiB");
}

/* As DXVK does it: the buffers come first, and the images may go first. */
#define POOLS                                                                                      \
    "allocate a 64M", "buffer Pool 64M a 0 vertex named", "allocate b 48M",                        \
        "buffer Pool 48M b 0 vertex named", "allocate c 8M", "buffer Weights 8M c 0 named",        \
        "image Wall 1024 a 0 count=5 named"

static void what_lies_in_a_pool_is_neither_bound_nor_unused(void **state)
{
    const char *rows =
        "[[\"Wall\", \"textures\", 5, 20 * MiB], [\"Weights\", \"shader_data\", 1, 8 * MiB]]";

    for (const char *const *end = ARGV("free Wall", "quit"); *end; end++) {
        struct process *command = run(ACTOR, POOLS, *end);
        assert_report(".peak == 120 * MiB and .bound_peak == 28 * MiB and .pooled == 92 * MiB");
        assert_report(ROWS "%s", "at_peak", rows);
        assert_contains(process_errors(command), "92.0 MiB  inside pools");
        assert_lacks(process_errors(command), "in no buffer");
    }
    assert_report(ROWS "%s", "undestroyed", rows);
}

static void a_pool_takes_nothing_from_what_was_bound_before_it(void **state)
{
    run(ACTOR, "allocate a 64M", "buffer Pool 64M a 0 vertex", "allocate c 30M",
        "buffer early 30M c 0", "free early", "image Wall 1024 a 0");
    assert_report(".bound_peak == 30 * MiB");
}

static void bytes_that_several_resources_cover_are_not_destroyed_once(void **state)
{
    run(ACTOR, "allocate m 8M", "buffer Alias 6M m 0 count=4 stride=0 named", "destroy");
    assert_report(ROWS "[[\"Alias\", \"shader_data\", 4, 6 * MiB]]", "undestroyed");
}

static void in_shared_memory_the_process_that_binds_most_counts(void **state)
{
    const char *script = "\"$0\" 'allocate m 8M exportable' 'buffer a 3M m 0' \"export m $1\" "
                         "\"import end $1.end\" & "
                         "\"$0\" \"import m $1\" 'buffer b 2M m 4M' \"export m $1.end\"; wait";

    assert_status(run("sh", "-c", script, ACTOR, harness_path("socket.m")), 0);
    assert_report(".bound_peak == 3 * MiB");
}

static void a_video_session_is_one_resource_and_a_tensor_decides_no_gate(void **state)
{
    assert_status(run(ACTOR, "device video", "allocate m 64M", "video-session Film 64M m named"),
                  0);
    assert_report(ROWS "[[\"Film\", \"other\", 1, 64 * MiB]] and .undestroyed == []", "at_peak");

    struct process *command = run("--baseline", report_path(), ACTOR, "allocate m 1M", "tensor");
    assert_status(command, 125);
    assert_contains(process_errors(command), "not followed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(the_peak_is_the_moment_of_most_bound_bytes_at_most_memory),
        RUN_TEST(a_leak_is_named_by_what_was_in_it),
        RUN_TEST(resources_never_destroyed_are_listed_but_break_no_gate),
        RUN_TEST(the_planes_of_an_image_are_one_image),
        RUN_TEST(growth_inside_a_block_breaks_the_baseline_and_is_named),
        RUN_TEST(a_gate_on_bound_bytes_needs_every_resource),
        RUN_TEST(a_first_release_report_serves_however_it_was_saved),
        RUN_TEST(a_bad_baseline_is_refused_before_the_command_starts),
        RUN_TEST(a_report_replaces_its_own_baseline_only_if_it_passed),
        RUN_TEST(what_lies_in_a_pool_is_neither_bound_nor_unused),
        RUN_TEST(a_pool_takes_nothing_from_what_was_bound_before_it),
        RUN_TEST(bytes_that_several_resources_cover_are_not_destroyed_once),
        RUN_TEST(in_shared_memory_the_process_that_binds_most_counts),
        RUN_TEST(a_video_session_is_one_resource_and_a_tensor_decides_no_gate),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
