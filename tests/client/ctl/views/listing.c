/* The model behind top, on snapshots that would be slow or hard to get from a real daemon. */
#include "client/ctl/tui/timeline.h"
#include "client/ctl/views/layout.h"
#include "client/ctl/views/remarks.h"
#include "tests/support/harness.h"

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
    build((struct listing_query){.sort = COLUMN_INTERNAL});
    assert_int_equal(order(), 321);
    build((struct listing_query){.sort = COLUMN_INTERNAL, .reverse = true});
    assert_int_equal(order(), 231);
}

static void estimates_incomplete_figures_and_a_history_fault_are_told(void **state)
{
    process(1)->usage->rss = process(1)->usage->estimated = 2048;
    process(2)->usage->rss = 1024;
    process(2)->incomplete = true;
    snapshot->health = arena_message(&arena, &wire__health__descriptor);
    snapshot->health->history_fault = "the disk is full";
    build((struct listing_query){.sort = COLUMN_PID});

    const struct layout layout = {.ids = {COLUMN_RSS}, .count = 1};
    struct table table = layout_tabulate(&layout, listing.rows, listing.count);
    assert_string_equal(table.cells[0], " ~2.0K");
    assert_string_equal(table.cells[1], " >1.0K");
    table_clear(&table);

    const struct remarks remarks = remarks_about(&listing, UINT32_MAX);
    assert_int_equal(remarks.count, 4);
    assert_contains(remarks.items[0].text, "the disk is full");
    assert_contains(remarks.items[1].text, "> Incomplete");
    assert_contains(remarks.items[2].text, "~ In part an estimate");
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

static void a_rate_needs_two_sightings_of_the_same_process(void **state)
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

static void a_slow_leak_under_noise_is_growth_but_a_step_or_a_sawtooth_is_not(void **state)
{
    for (uint64_t second = 1; second <= 130; second++) {
        process(1)->usage->rss = second / 12 + second % 2 * 1000;
        process(2)->usage->rss = second < 65 ? 10 : 1000;
        process(3)->usage->rss = second % 6;
        trend_update(&trend, snapshot, second * NS_PER_S);
        assert_false(trend_is_growing(&trend, 2));
        assert_false(trend_is_growing(&trend, 3));
    }
    assert_true(trend_is_growing(&trend, 1));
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(unknown_figures_sort_last_in_either_direction),
        TEST(estimates_incomplete_figures_and_a_history_fault_are_told),
        TEST(past_groups_know_their_pss_and_nothing_else),
        TEST(a_rate_needs_two_sightings_of_the_same_process),
        TEST(a_slow_leak_under_noise_is_growth_but_a_step_or_a_sawtooth_is_not),
        TEST(the_graph_keeps_spikes_carries_values_and_leaves_gaps),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
