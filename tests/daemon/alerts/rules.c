/* When growth and a threshold raise an alert, on a clock that the test moves. */
#include "daemon/alerts/condition.h"
#include "daemon/alerts/trends.h"
#include "tests/support/harness.h"

#include <math.h>

#define MIB (UINT64_C(1) << 20)

enum {
    MINUTE = 60,
    HOUR = 60 * MINUTE,
    SEEDS = 20,
    THRESHOLD = 900,
};

/* The MiB that a program holds so many seconds after its start, before any noise. */
typedef double shape(double second);

struct outcome {
    uint32_t alerts;
    int64_t first_alert, first_mark, last_mark; /* seconds; 0: never */
    uint32_t marked_minutes;
    struct climb last;
};

/* Up to `noise` MiB come and go each second, and now and then a spike of 2 GiB for a minute. */
static struct outcome follow(shape *held, int64_t seconds, uint64_t noise, uint64_t seed)
{
    const struct program program = {.started = UINT64_MAX};
    struct outcome outcome = {0};
    struct growth growth = {0};
    struct trends trends;

    trends_init(&trends, NULL, NULL);
    for (int64_t second = 1; second <= seconds; second++) {
        const uint64_t spike = hash_mix(seed, (uint64_t)second / MINUTE) % 50 == 0 ? 2048 * MIB : 0;
        const uint64_t pss =
            (uint64_t)(held((double)second) * MIB) +
            (noise ? hash_mix(~seed, (uint64_t)second) % (noise * MIB) + spike : 0);

        if (trends_update(&trends, &program, pss, (uint64_t)second * NS_PER_S).bytes) {
            outcome.alerts++;
            outcome.first_alert = outcome.first_alert ?: second;
        }
        growth_set(&growth, second, pss);
        if (second % MINUTE == 0 && (outcome.last = growth_climb(&growth, second, 8)).bytes) {
            outcome.first_mark = outcome.first_mark ?: second;
            outcome.last_mark = second;
            outcome.marked_minutes++;
        }
    }
    trends_clear(&trends);
    return outcome;
}

static double slow_leak(double second)
{
    return fmin(second * 200, 2000) + 180 * second / HOUR;
}

static double late_leak(double second)
{
    return (second < HOUR ? 6000 : 1000) + 180 * fmax(second - 20 * HOUR, 0) / HOUR;
}

static double leak_in_lumps(double second)
{
    return 500 + 32 * floor(second / (10 * MINUTE));
}

static double level(double second)
{
    return 1000;
}

static double single_step(double second)
{
    return second < 5 * HOUR ? 1000 : 4000;
}

static double sawtooth(double second)
{
    return 1000 + fmod(second, 20 * MINUTE);
}

static double cache_with_a_limit(double second)
{
    return 500 + fmin(second, HOUR);
}

static double cache_that_slows(double second)
{
    return 4500 - 4000 * exp(-second / (30 * MINUTE));
}

static void a_slow_leak_is_found_under_noise_and_alerts_once(void **state)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        const struct outcome outcome = follow(slow_leak, 12 * HOUR, 300, seed);

        assert_int_equal(outcome.alerts, 1);
        assert_in_range(outcome.first_alert, 3 * HOUR, 4 * HOUR);
        assert_in_range(outcome.first_mark, 1, HOUR);
        assert_in_range(outcome.marked_minutes, 11 * 60, 12 * 60);
        assert_in_range(outcome.last.bytes / MIB, 1700, 12 * 180 + 20);
    }
}

static void a_leak_is_found_late_in_life_below_an_earlier_high_or_in_lumps(void **state)
{
    const struct outcome late = follow(late_leak, 28 * HOUR, 100, 1);
    const struct outcome lumps = follow(leak_in_lumps, 8 * HOUR, 0, 1);

    assert_int_equal(late.alerts, 1);
    assert_in_range(late.first_alert, 22 * HOUR, 24 * HOUR);
    assert_in_range(late.last.bytes / MIB, 1100, 8 * 180 + 20);
    assert_int_equal(lumps.alerts, 1);
    assert_in_range(lumps.last.bytes / MIB, 1100, 8 * 192);
}

static void noise_and_a_single_step_are_no_growth(void **state)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        const struct outcome noise = follow(level, 12 * HOUR, 300, seed);
        const struct outcome step = follow(single_step, 12 * HOUR, 300, seed);

        assert_int_equal(noise.alerts + step.alerts, 0);
        assert_int_equal(noise.last.bytes + step.last.bytes, 0);
        /* Chance can look like a climb for some seconds. */
        assert_in_range(noise.marked_minutes + step.marked_minutes, 0, 4);
    }
    assert_int_equal(follow(single_step, 12 * HOUR, 0, 0).first_mark, 0);
}

/* While either first fills, nothing can tell it from a leak. */
static void a_sawtooth_and_a_cache_that_levels_off_are_no_growth_for_long(void **state)
{
    for (uint64_t noise = 0; noise <= 30; noise += 30) {
        const struct outcome saw = follow(sawtooth, 12 * HOUR, noise, 2);
        const struct outcome limited = follow(cache_with_a_limit, 12 * HOUR, noise, 2);
        const struct outcome slowing = follow(cache_that_slows, 12 * HOUR, noise, 2);

        assert_int_equal(saw.alerts + limited.alerts + slowing.alerts, 0);
        assert_in_range(saw.last_mark, 0, HOUR);
        assert_in_range(limited.last_mark, HOUR, 2 * HOUR);
        assert_in_range(slowing.last_mark, 1, 4 * HOUR);
    }
}

static void a_fast_leak_shows_within_seconds_and_no_longer_once_it_is_freed(void **state)
{
    struct growth growth = {0};

    for (int64_t second = 0; second <= 10; second++)
        growth_set(&growth, 5000 + second, (uint64_t)(100 + second) * MIB);
    assert_int_equal(growth_climb(&growth, 5010, 8).bytes, 9 * MIB);
    assert_int_equal(growth_climb(&growth, 5030, 0).bytes, 0);
    growth_set(&growth, 5011, 100 * MIB);
    assert_int_equal(growth_climb(&growth, 5011, 0).bytes, 0);
}

static uint64_t now;

/* Returns how many alerts were due. */
static uint32_t hold(struct condition *condition, uint64_t value, uint64_t seconds)
{
    const uint64_t end = now + seconds * NS_PER_S;
    uint32_t alerts = 0;

    for (; now < end; now = min_u64(condition_deadline(condition), end))
        alerts += condition_update(condition, now, value, THRESHOLD);
    return alerts;
}

static void a_gpu_that_hovers_at_the_threshold_alerts_once(void **state)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct condition condition = {0};
        uint32_t alerts = 0;

        now = NS_PER_S;
        for (uint64_t i = 0; i < 5000; i++)
            alerts += hold(&condition, THRESHOLD - 30 + hash_mix(seed, i) % 60,
                           1 + hash_mix(i, seed) % (1 + seed));
        assert_int_equal(alerts, 1);
    }
}

static void a_condition_must_last_and_must_clearly_end(void **state)
{
    struct condition condition = {0};

    now = NS_PER_S;
    assert_int_equal(hold(&condition, 1000, 4) + hold(&condition, 500, 1), 0);
    assert_int_equal(hold(&condition, 1000, 4), 0);
    assert_int_equal(hold(&condition, 1000, HOUR), 1);
    assert_int_equal(condition_deadline(&condition), UINT64_MAX);
    assert_int_equal(hold(&condition, 850, HOUR) + hold(&condition, 1000, 10), 0);
    assert_int_equal(hold(&condition, 500, 2) + hold(&condition, 1000, 6), 1);
    /* It comes back within the pause, and is told of once that is over. */
    assert_int_equal(hold(&condition, 500, 1) + hold(&condition, 1000, 6), 0);
    assert_int_equal(hold(&condition, 1000, 6), 1);

    assert_int_equal(hold(&condition, 500, HOUR), 0);
    for (int blip = 0; blip < 4; blip++)
        assert_int_equal(hold(&condition, 1000, 1) + hold(&condition, 880, HOUR), 0);
}

static void a_gpu_that_fills_and_empties_all_day_alerts_once_an_hour(void **state)
{
    struct condition condition = {0};
    uint32_t alerts = 0;

    now = NS_PER_S;
    while (now < 24 * NS_PER_S * HOUR)
        alerts += hold(&condition, 1000, 10) + hold(&condition, 0, 30);
    assert_in_range(alerts, 24, 34);
    assert_int_equal(hold(&condition, 0, 2 * HOUR) + hold(&condition, 1000, 10), 1);
    assert_int_equal(hold(&condition, 0, 6) + hold(&condition, 1000, 10), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slow_leak_is_found_under_noise_and_alerts_once),
        cmocka_unit_test(a_leak_is_found_late_in_life_below_an_earlier_high_or_in_lumps),
        cmocka_unit_test(noise_and_a_single_step_are_no_growth),
        cmocka_unit_test(a_sawtooth_and_a_cache_that_levels_off_are_no_growth_for_long),
        cmocka_unit_test(a_fast_leak_shows_within_seconds_and_no_longer_once_it_is_freed),
        cmocka_unit_test(a_gpu_that_hovers_at_the_threshold_alerts_once),
        cmocka_unit_test(a_condition_must_last_and_must_clearly_end),
        cmocka_unit_test(a_gpu_that_fills_and_empties_all_day_alerts_once_an_hour),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
