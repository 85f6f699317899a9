/* A timeline against a list of all that happened. */
#include "daemon/measure/timeline.h"
#include "common/hash.h"
#include "tests/support/harness.h"

enum {
    SEEDS = 40,
    EVENTS = 3000,
};

struct event {
    uint64_t offset;
    struct level level;
};

/* The highest of the levels that held at some time from `since` to just before `until`. */
static struct level highest_between(const struct event *events, size_t count, uint64_t since,
                                    uint64_t until)
{
    struct level highest = {0};

    for (size_t i = 0; i < count && events[i].offset < until; i++) {
        if (i + 1 < count && events[i + 1].offset < since)
            continue;
        highest.used = max_u64(highest.used, events[i].level.used);
        highest.bound = max_u64(highest.bound, events[i].level.bound);
    }
    return highest;
}

static void check_seed(uint64_t seed)
{
    static struct event events[EVENTS];
    static struct timeline timeline;
    const size_t count = 1 + hash_mix(seed, 0) % EVENTS;
    struct arena arena = {0};
    Wire__TimelinePoint **points;
    uint64_t now = 0;
    size_t first_peak = 0;

    timeline = (struct timeline){0};
    for (size_t i = 0; i < count; i++) {
        const uint64_t random = hash_mix(seed, i + 1);
        now += 1 + (random >> 32) % (UINT64_C(1) << seed % 32);
        events[i] = (struct event){now, {1 + random % 100000, (random >> 20) % 1000}};
        timeline_set(&timeline, now, events[i].level);
        first_peak = events[i].level.used > events[first_peak].level.used ? i : first_peak;
    }
    const size_t reported = timeline_report(&timeline, now + 1, UINT64_MAX, &points, &arena);

    assert_in_range(reported, 2, TIMELINE_POINTS + 1);
    assert_int_equal(timeline.peak, events[first_peak].level.used);
    assert_int_equal(timeline.peak_offset, events[first_peak].offset);
    for (size_t i = 0; i + 1 < reported; i++) {
        const struct level expected =
            highest_between(events, count, points[i]->offset, points[i + 1]->offset);
        assert_int_equal(points[i]->used, expected.used);
        assert_int_equal(points[i]->bound, expected.bound);
    }
    assert_int_equal(points[reported - 1]->used, events[count - 1].level.used);
    arena_clear(&arena);
}

static void each_point_is_the_highest_of_its_time(void **state)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++)
        check_seed(seed);
}

static void a_spike_of_an_instant_outlasts_a_year(void **state)
{
    static struct timeline timeline;
    const uint64_t year = 365 * 86400 * (uint64_t)NS_PER_S;
    struct arena arena = {0};
    Wire__TimelinePoint **points;

    timeline_set(&timeline, 5, (struct level){900, 0});
    timeline_set(&timeline, 6, (struct level){1, 0});
    assert_int_equal(timeline_report(&timeline, year, 0, &points, &arena), 3);
    assert_int_equal(points[0]->used, 900);
    assert_int_equal(points[1]->used, 1);
    assert_in_range(points[1]->offset, year / TIMELINE_POINTS, 2 * year / TIMELINE_POINTS);
    arena_clear(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_point_is_the_highest_of_its_time),
        cmocka_unit_test(a_spike_of_an_instant_outlasts_a_year),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
