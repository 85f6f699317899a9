/* The model behind top, on snapshots that would be slow or hard to get from a real daemon. */
#include "client/ctl/tui/timeline.h"
#include "client/ctl/views/layout.h"
#include "client/ctl/views/remarks.h"
#include "client/ctl/views/snapshot_json.h"
#include "tests/support/harness.h"

#include <jansson.h>

static struct arena arena;
static Wire__Snapshot *snapshot;
static struct trend trend;
static struct listing listing;

/* Three processes, with pids 1 to 3. */
static int set_up(void **state)
{
    snapshot = arena_message(&arena, &wire__snapshot__descriptor);
    snapshot->n_processes = 3;
    snapshot->processes = arena_messages(&arena, &wire__process__descriptor, 3);
    for (uint32_t i = 0; i < 3; i++) {
        snapshot->processes[i]->pid = i + 1;
        snapshot->processes[i]->usage = arena_message(&arena, &wire__usage__descriptor);
    }
    return 0;
}

static int tear_down(void **state)
{
    listing_clear(&listing);
    trend_clear(&trend);
    arena_clear(&arena);
    return 0;
}

static Wire__Process *process(uint32_t pid)
{
    return snapshot->processes[pid - 1];
}

static void build(struct listing_query query)
{
    assert_int_equal(listing_build(&listing, snapshot, &query, &trend), 0);
}

static uint32_t order(void)
{
    uint32_t digits = 0;

    for (size_t i = 0; i < listing.count; i++)
        digits = digits * 10 + listing.rows[i].process->pid;
    return digits;
}

static void unknown_figures_sort_last_in_either_direction(void **state)
{
    process(1)->usage->internal = -1;
    process(3)->usage->internal = 5;
    build((struct listing_query){.sort = COLUMN_OF(FIGURE_INTERNAL)});
    assert_int_equal(order(), 321);
    build((struct listing_query){.sort = COLUMN_OF(FIGURE_INTERNAL), .reverse = true});
    assert_int_equal(order(), 231);
}

static void estimates_incomplete_figures_and_a_history_fault_are_told(void **state)
{
    process(1)->usage->rss = process(1)->usage->estimated = 2048;
    process(2)->usage->rss = 1024;
    process(2)->incomplete = true;
    process(1)->usage->pss = 2048;
    process(2)->usage->pss = 1024;
    snapshot->health = arena_message(&arena, &wire__health__descriptor);
    snapshot->health->history_fault = "the disk is full";
    build((struct listing_query){.sort = COLUMN_PID});

    const struct layout layout = {.ids = {COLUMN_RSS}, .count = 1};
    struct table table = layout_tabulate(&layout, listing.rows, listing.count);
    assert_string_equal(table.cells[0], " ~2.0K");
    assert_string_equal(table.cells[1], ">1.0K");
    table_clear(&table);

    const struct remarks remarks = remarks_about(&listing, UINT32_MAX);
    assert_int_equal(remarks.count, 4);
    assert_contains(remarks.items[0].text, "the disk is full");
    assert_contains(remarks.items[1].text, "> Incomplete");
    assert_contains(remarks.items[2].text, "~ In part an estimate");
}

static Wire__Bytes *bytes(uint64_t value)
{
    Wire__Bytes *known = arena_message(&arena, &wire__bytes__descriptor);
    known->value = value;
    return known;
}

static const char *cell(enum column_id id, size_t row)
{
    static struct formatted room;
    return column_cell(id, &listing.rows[row], &room);
}

static bool is_remarked(const char *part, uint32_t shown)
{
    const struct remarks remarks = remarks_about(&listing, shown);
    bool found = false;

    for (size_t i = 0; i < remarks.count; i++) {
        assert_in_range(strlen(remarks.items[i].text), 1, 80);
        found |= strstr(remarks.items[i].text, part) != NULL;
    }
    return found;
}

static void samples_and_bounds_are_marked_and_explained(void **state)
{
    Wire__Usage *usage = process(1)->usage;

    usage->rss = 4096;
    usage->other = bytes(1024);
    usage->unused = bytes(2048);
    usage->internal = 512;
    usage->unused_is_bound = usage->internal_is_bound = true;
    snapshot->restricted = snapshot->at_failure = true;
    build((struct listing_query){.sort = COLUMN_PID});

    assert_string_equal(cell(COLUMN_RSS, 0), "*4.0K");
    assert_string_equal(cell(COLUMN_OTHER, 0), "*1.0K");
    assert_string_equal(cell(COLUMN_OF(FIGURE_UNUSED), 0), "<2.0K");
    assert_string_equal(cell(COLUMN_OF(FIGURE_INTERNAL), 0), ">512B");
    assert_string_equal(cell(COLUMN_OTHER, 1), "-");
    assert_true(is_remarked("* Sampled", COLUMN_BIT(COLUMN_RSS)));
    assert_true(is_remarked("rows are hidden", 0));
    assert_true(is_remarked("failed in this second", 0));
    assert_true(is_remarked("< At most", COLUMN_BIT(COLUMN_OF(FIGURE_UNUSED))));
    assert_false(is_remarked("< At most", COLUMN_BIT(COLUMN_OF(FIGURE_INTERNAL))));
}

static void names_match_in_any_case_of_any_alphabet(void **state)
{
    struct listing_query query = {.sort = COLUMN_PID, .filter = "ärg"};

    process(1)->name = "Ärger";
    process(2)->name = "Игра";
    build(query);
    assert_int_equal(order(), 1);

    query.filter[0] = '\0';
    assert_int_equal(value_parse(&value_name, "иГР", &query.names), 0);
    build(query);
    assert_int_equal(order(), 2);
}

static void the_gpu_column_joins_neighbours_into_ranges(void **state)
{
    static const uint32_t ids[] = {10, 0, 4, 3, 2, 7, 9};

    process(1)->n_gpus = ARRAY_SIZE(ids);
    process(1)->gpus = arena_messages(&arena, &wire__gpu_usage__descriptor, ARRAY_SIZE(ids));
    for (size_t i = 0; i < ARRAY_SIZE(ids); i++)
        process(1)->gpus[i]->gpu = ids[i];
    build((struct listing_query){.sort = COLUMN_PID});
    assert_string_equal(cell(COLUMN_GPU, 0), "0,2-4,7,9,10");
}

static void chosen_columns_fit_at_every_width_whatever_the_names(void **state)
{
    const struct layout_choice choices[] = {
        {0}, {.commands = true}, {.shown = COLUMN_BIT(COLUMN_UNIT)}};
    char *name = "a-name-that-goes-on-and-on-for-longer-than-any-column-could-be-wide";

    process(1)->pid = 4194303;
    process(1)->name = process(1)->command = process(1)->unit = process(1)->container = name;
    process(1)->usage->rss = process(1)->usage->pss = process(1)->usage->estimated = 100 << 20;
    process(1)->usage->other = process(1)->usage->unused = bytes(10 << 20);
    process(1)->usage->unused_is_bound = process(1)->usage->internal_is_bound = true;
    build((struct listing_query){.sort = COLUMN_PSS});

    for (int width = 40; width <= 260; width++) {
        for (size_t i = 0; i < ARRAY_SIZE(choices); i++) {
            const struct layout layout = layout_choose(&listing, &choices[i], COLUMN_PSS, width);
            struct table table = layout_tabulate(&layout, listing.rows, listing.count);
            assert_in_range(table_measure(&table, width).total, 1, width);
            table_clear(&table);
        }
    }
}

/* The first release answers with groups by user. */
static void a_grouping_that_the_daemon_does_not_know_is_summed_here(void **state)
{
    snapshot->n_groups = 1;
    snapshot->groups = arena_messages(&arena, &wire__group__descriptor, 1);
    snapshot->groups[0]->processes = 3;
    for (uint32_t pid = 1; pid <= 3; pid++) {
        process(pid)->job = pid == 2 ? "" : "4711";
        process(pid)->usage->pss = pid;
    }
    build((struct listing_query){.by = WIRE__GROUPING__GROUPING_JOB, .sort = COLUMN_PSS});
    assert_int_equal(listing.count, 2);
    assert_string_equal(cell(COLUMN_JOB, 0), "4711");
    assert_string_equal(cell(COLUMN_PSS, 0), "4B");
    assert_string_equal(cell(COLUMN_RSS, 0), "-");
    assert_true(is_remarked("Upgrade", 0));
}

static void long_json_is_whole_and_what_was_not_told_is_null(void **state)
{
    static char command[20000];
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    memset(command, 'x', sizeof(command) - 1);
    process(1)->command = process(2)->command = command;
    process(3)->name = "\"é\\x1b";
    build((struct listing_query){.sort = COLUMN_PID});
    assert_int_equal(snapshot_json_print(&listing, out), 0);
    fclose(out);

    json_t *document = json_loads(text, JSON_REJECT_DUPLICATES, NULL);
    const char *first, *name;
    assert_int_equal(json_unpack(document, "{sn s[{ss}, {sn sn sn sn sn}, {ss sn}!]}", "scanner",
                                 "processes", "command", &first, "other", "unused", "device_local",
                                 "host", "job", "name", &name, "command"),
                     0);
    assert_string_equal(first, command);
    assert_string_equal(name, process(3)->name);
    json_decref(document);
    free(text);
}

static void past_groups_know_their_pss_and_nothing_else(void **state)
{
    for (uint32_t pid = 1; pid <= 3; pid++) {
        process(pid)->uid = pid / 2;
        process(pid)->usage->pss = process(pid)->usage->rss = pid;
    }
    build((struct listing_query){.by = WIRE__GROUPING__GROUPING_USER, .at = 1, .sort = COLUMN_PSS});
    assert_int_equal(listing.count, 2);
    assert_int_equal(listing.rows[0].figures[COLUMN_PSS], 5);
    assert_int_equal(listing.rows[0].figures[COLUMN_PROCESSES], 2);
    assert_int_equal(listing.rows[0].figures[COLUMN_RSS], -1);
}

static void a_rate_needs_two_snapshots_of_the_same_process(void **state)
{
    trend_update(&trend, snapshot, NS_PER_S);
    assert_int_equal(trend_rate(&trend, 1), -1);

    process(1)->allocations = process(2)->allocations = 300;
    process(2)->started = 7;
    trend_update(&trend, snapshot, 3 * NS_PER_S);
    assert_int_equal(trend_rate(&trend, 1), 150);
    assert_int_equal(trend_rate(&trend, 2), -1);
    assert_int_equal(trend_rate(&trend, 3), 0);
}

static void a_rate_is_known_though_the_wall_clock_keeps_stepping(void **state)
{
    for (int64_t second = 1; second <= 10; second++) {
        process(1)->started = 1000 * NS_PER_S - second;
        process(1)->allocations += 7;
        snapshot->time = process(1)->started + (5 + second) * NS_PER_S;
        trend_update(&trend, snapshot, (uint64_t)second * NS_PER_S);
    }
    assert_int_equal(trend_rate(&trend, 1), 7);
}

static void the_graph_keeps_spikes_carries_values_and_leaves_gaps(void **state)
{
    static const Wire__Sample samples[] = {
        {.time = 10, .used = 4, .peak = 9},
        {.time = 60, .used = 2, .peak = 2},
    };
    static const Wire__Gap gap = {.since = 40, .until = 60};
    const Wire__History history = {
        .until = 75,
        .n_samples = 2,
        .samples = (Wire__Sample *[]){(Wire__Sample *)&samples[0], (Wire__Sample *)&samples[1]},
        .n_gaps = 1,
        .gaps = (Wire__Gap *[]){(Wire__Gap *)&gap},
    };
    struct timeline timeline = {0};
    char picture[10] = "";

    timeline_move(&timeline, 10, 75);
    timeline_add_history(&timeline, &history);
    timeline_move(&timeline, 10, 80);
    for (int i = 0; i <= 8; i++)
        picture[8 - i] = (char)(timeline.cells[i].known ? '0' + timeline.cells[i].peak : '.');
    assert_string_equal(picture, ".944..22.");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static void on_screen_a_figure_has_one_mark_and_a_hint_fits_its_process(void **state)
{
    Wire__Process *xorg = process(1);

    xorg->usage->rss = xorg->usage->pss = xorg->usage->estimated = 4096;
    xorg->usage->other = xorg->growth = bytes(4096);
    build((struct listing_query){.sort = COLUMN_PID});
    assert_string_equal(cell(COLUMN_RSS, 0), "^~*4.0K");
    build((struct listing_query){.sort = COLUMN_PID, .on_screen = true});
    assert_string_equal(cell(COLUMN_RSS, 0), "^4.0K");
    assert_string_equal(cell(COLUMN_PSS, 0), "~4.0K");
    assert_true(is_remarked("vkmemctl objects 1", 0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(unknown_figures_sort_last_in_either_direction),
        TEST(estimates_incomplete_figures_and_a_history_fault_are_told),
        TEST(samples_and_bounds_are_marked_and_explained),
        TEST(names_match_in_any_case_of_any_alphabet),
        TEST(the_gpu_column_joins_neighbours_into_ranges),
        TEST(chosen_columns_fit_at_every_width_whatever_the_names),
        TEST(a_grouping_that_the_daemon_does_not_know_is_summed_here),
        TEST(long_json_is_whole_and_what_was_not_told_is_null),
        TEST(past_groups_know_their_pss_and_nothing_else),
        TEST(a_rate_needs_two_snapshots_of_the_same_process),
        TEST(a_rate_is_known_though_the_wall_clock_keeps_stepping),
        TEST(the_graph_keeps_spikes_carries_values_and_leaves_gaps),
        TEST(on_screen_a_figure_has_one_mark_and_a_hint_fits_its_process),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
