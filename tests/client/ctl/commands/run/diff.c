/* `vkmemctl diff`, on reports that `run` wrote. */
#include "tests/client/ctl/commands/run/run.h"

#define save(name, ...)                                                                            \
    assert_status(vkmemctl("run", "--report", harness_path(name), __VA_ARGS__), 0)
#define STACKS "--stacks", harness_path("folded")
#define assert_diff(...) assert_json(process_output(diff("--json")), __VA_ARGS__)

static struct process *diff(const char *option)
{
    struct process *command = vkmemctl("diff", option, harness_path("old"), harness_path("new"));

    assert_status(command, 0);
    return command;
}

static void edit(const char *name, const char *filter)
{
    harness_write(harness_path(name), json_query(harness_read(harness_path(name)), "%s", filter));
}

static void save_thumbnails(const char *name, int count)
{
    struct process *command =
        process_start(VKMEMCTL, "run", "--report", harness_path(name), ACTOR, "allocate pool 128M",
                      "buffer Mesh 1M pool 0 vertex named", "-");

    for (int i = 0; i < count; i++)
        process_write(command,
                      harness_format("image t%d 256 pool %dK sampled\nname t%d thumb request %d\n",
                                     i, 1024 + 256 * i, i, i));
    process_write(command, "quit\n");
    assert_status(command, 0);
    if (count > 1)
        assert_contains(lines_with(process_errors(command), "Not destroyed"),
                        harness_format("%d x \"thumb request #\", textures", count));
}

static void names_that_differ_only_in_numbers_are_one_row(void **state)
{
    save_thumbnails("old", 1);
    save_thumbnails("new", 293);
    assert_diff(".peak == 0 and .bound_peak == 73 * MiB and .warnings == [] and .blocks == []");
    assert_diff("[.changes[] | [.name, .kind, .count, .size]] == [[\"thumb request #\", "
                "\"textures\", 292, 73 * MiB]]");
    assert_contains(process_output(diff("--")),
                    "+73.0 MiB  \"thumb request #\", textures: from 1 to 293\n");
}

static void without_names_the_code_that_grew_is_named_though_its_lines_moved(void **state)
{
    save("old", STACKS, SERVER, "1");
    save("new", STACKS, SERVER "_shifted", "8");
    assert_diff(
        ".peak == 7 * MiB and [.changes[] | [.name, .count, .size]] == [[null, 0, 7 * MiB]]");

    save("new", STACKS, SERVER, "8");
    const char *place =
        harness_format("make_caches %s", place_in("server.c", "make_buffer(size, WRAPPERS)"));
    assert_diff("[.changes[].site[0]] == [\"%s\"]", place);
    assert_contains(process_output(diff("--")),
                    harness_format("still 1, but larger\n                 at %s", place));
    assert_lacks(process_output(diff("--")), "load_weights");
}

static void sites_that_part_late_are_shown_from_there(void **state)
{
    struct process *command = run(STACKS, SERVER);

    assert_contains(process_errors(command),
                    harness_format("1 x unnamed, shader data, from load_weights %s",
                                   place_in("server.c", "make_buffer(4 * MIB")));
    assert_contains(process_errors(command),
                    "... 7 frames that other sites have too\n              load_weights");
}

static void a_new_site_beside_others_of_its_function_is_the_only_change(void **state)
{
    save("old", STACKS, SERVER, "1");
    save("new", STACKS, SERVER "_shifted", "1");
    edit("old", "del(.groups[] | select(.size == MiB))");
    assert_diff("[.changes[] | [.count, .size]] == [[1, MiB]]");
}

static void without_names_or_stacks_rows_go_by_format_and_size(void **state)
{
    save("old", ACTOR, "allocate m 64M", "image a 256 m 0 sampled", "buffer b 1M m 32M count=3");
    save("new", ACTOR, "allocate m 64M", "image a 256 m 0 sampled",
         "image c 512 m 1M sampled count=2", "buffer b 1M m 32M count=2");
    assert_diff("[.changes[] | [.image, .each, .count, .size / MiB]] == [[\"512x512 "
                "R8G8B8A8_UNORM\", null, 2, 2], [null, MiB, -1, -1]]");
    assert_contains(process_output(diff("--")), "What shrank, at the peak:\n     -1.0 MiB  "
                                                "unnamed, shader data, 1.0 MiB each: from 3 to 2");
}

static void growth_that_no_resource_explains_is_put_to_blocks(void **state)
{
    save("old", ACTOR, "allocate a 4M", "name a Heap 1", "free a");
    save("new", ACTOR, "allocate a 4M", "name a Heap 1", "allocate b 8M", "name b Heap 2",
         "free a");
    assert_diff(
        ".changes == [] and [.blocks[] | [.name, .count, .size]] == [[\"Heap #\", 1, 8 * MiB]]");
    assert_contains(process_output(diff("--")),
                    "Blocks of memory that grew:\n     +8.0 MiB  \"Heap #\": from 1 to 2");
}

static void reports_that_know_different_things_match_by_what_both_know(void **state)
{
    const char *unnamed = "[.changes[] | [.name, .kind, .count, .size, .each, .site]] == [[null, "
                          "\"shader_data\", 0, 7 * MiB, null, null]]";

    save("old", SERVER, "1");
    save("new", STACKS, SERVER, "8");
    assert_diff("%s", unnamed);
    edit("old", "del(.groups, .blocks, .programs)");
    assert_diff("%s and .blocks == null", unnamed);
    edit("old", "{peak}");
    assert_diff(
        ".peak == 7 * MiB and .bound_peak == null and .changes == null and .programs == null");
    assert_contains(process_output(diff("--")), "what changed cannot be named");
}

static void other_gpus_and_no_vulkan_are_warned_of(void **state)
{
    save("old", ACTOR, "allocate a 1M");
    driver_use("lavapipe");
    save("new", ACTOR, "allocate a 1M");
    assert_contains(process_errors(diff("--")), "different GPUs, Test GPU and llvmpipe");
    save("new", "true");
    assert_diff(".warnings == [\"the new report saw no Vulkan\"] and .peak == -MiB");
}

static void what_is_no_report_is_refused_with_its_cause(void **state)
{
    static const char *const cases[][2] = {
        {"", "is empty"},
        {"[1]", "no report of vkmemctl run"},
        {"{\"peak\": 1, \"runs\": []}", "no report of vkmemctl run"},
        {"{\"peak\": -1}", "its \"peak\" is not a number of bytes"},
        {"{\"peak\": 1, \"process_count\": 1, \"groups\": [{\"size\": 1}]}",
         "its \"groups\" is not a list"},
    };

    save("old", "true");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        harness_write(harness_path("new"), cases[i][0]);
        struct process *command = vkmemctl("diff", harness_path("old"), harness_path("new"));
        assert_status(command, 1);
        assert_contains(process_errors(command), cases[i][1]);
        assert_contains(process_errors(command), "new report");
    }
    assert_status(vkmemctl("diff", harness_path("old")), 2);
}

static void an_edited_report_cannot_reach_the_terminal_or_past_its_lists(void **state)
{
    save("old", STACKS, SERVER, "1");
    save("new", STACKS, SERVER, "8");
    edit("new",
         ".groups[0].name = \"\\u001b[2J\" | .groups[1].site = 999 | .frames[].function += "
         "\"\\u0007\" | "
         ".sites[].frames += [-1, 999, \"x\"] | .sites[0].parts_at = 999 | .groups[2].size = 9e18");
    assert_lacks(process_output(diff("--")), "\x1b");
    assert_lacks(process_output(diff("--")), "\a");
}

static void a_gate_that_passes_prints_the_change_too(void **state)
{
    save("old", ACTOR, "allocate m 64M", "buffer Mesh 1M m 0 named count=3");
    struct process *command =
        run("--baseline", harness_path("old"), ACTOR, "allocate m 64M", "buffer Mesh 1M m 0 named");

    assert_status(command, 0);
    assert_contains(process_errors(command), "-2.0 MiB  \"Mesh\", shader data: from 3 to 1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        RUN_TEST(names_that_differ_only_in_numbers_are_one_row),
        RUN_TEST(without_names_the_code_that_grew_is_named_though_its_lines_moved),
        RUN_TEST(sites_that_part_late_are_shown_from_there),
        RUN_TEST(a_new_site_beside_others_of_its_function_is_the_only_change),
        RUN_TEST(without_names_or_stacks_rows_go_by_format_and_size),
        RUN_TEST(growth_that_no_resource_explains_is_put_to_blocks),
        RUN_TEST(reports_that_know_different_things_match_by_what_both_know),
        RUN_TEST(other_gpus_and_no_vulkan_are_warned_of),
        RUN_TEST(what_is_no_report_is_refused_with_its_cause),
        RUN_TEST(an_edited_report_cannot_reach_the_terminal_or_past_its_lists),
        RUN_TEST(a_gate_that_passes_prints_the_change_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
