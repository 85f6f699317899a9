/* The chart and the CSV, on histories that would take hours to record. */
#include "client/ctl/commands/history/output.h"
#include "tests/support/harness.h"

#define MIB (UINT64_C(1) << 20)
#define AT(second) ((INT64_C(1800000000) + (second)) * NS_PER_S) /* 2027-01-15 08:00:00 UTC */
#define SAMPLE(second, used_mib, peak_mib)                                                         \
    &(Wire__Sample)                                                                                \
    {                                                                                              \
        .time = AT(second), .used = (used_mib)*MIB, .peak = (peak_mib)*MIB                         \
    }

static FILE *capture(void)
{
    setenv("TZ", "UTC", 1);
    tzset();
    return fopen(harness_path("captured"), "w");
}

static const char *captured(FILE *out)
{
    fclose(out);
    return harness_read(harness_path("captured"));
}

static void the_chart_shows_levels_spikes_and_gaps(void **state)
{
    Wire__Sample *samples[] = {SAMPLE(0, 2, 2), SAMPLE(35, 2, 8), SAMPLE(50, 4, 4),
                               SAMPLE(150, 1, 1)};
    Wire__Gap *gaps[] = {&(Wire__Gap){.since = AT(-900), .until = AT(0)},
                         &(Wire__Gap){.since = AT(100), .until = AT(150)}};
    const Wire__History history = {.since = AT(-900),
                                   .until = AT(200),
                                   .step = 1,
                                   .n_samples = ARRAY_SIZE(samples),
                                   .samples = samples,
                                   .n_gaps = ARRAY_SIZE(gaps),
                                   .gaps = gaps};

    FILE *out = capture();
    assert_true(chart_print(out, &history, "Use", 27, false));
    assert_string_equal(captured(out), "Use: peak 8.0 MiB at 2027-01-15 08:00:35\n"
                                       " 8.0M +   :\n"
                                       "      |   :\n"
                                       "      |   :\n"
                                       "      |   :\n"
                                       " 4.0M +   : #####\n"
                                       "      |   : #####\n"
                                       "      |##########\n"
                                       "      |##########     #####\n"
                                       "    0 +----------?\?\?\?\?-----\n"
                                       "       08:00:00    08:03:20\n"
                                       "       # in use  : peak  ? not recorded\n");
}

static void a_gap_of_a_second_shows_in_a_chart_of_a_month(void **state)
{
    Wire__Sample *samples[] = {SAMPLE(0, 2, 2), SAMPLE(600000, 3, 3)};
    Wire__Gap *gaps[] = {&(Wire__Gap){.since = AT(600010), .until = AT(600011)}};
    const Wire__History history = {.since = AT(0),
                                   .until = AT(30 * 86400),
                                   .step = 600,
                                   .n_samples = ARRAY_SIZE(samples),
                                   .samples = samples,
                                   .n_gaps = 1,
                                   .gaps = gaps};

    FILE *out = capture();
    assert_true(chart_print(out, &history, "Use", 80, true));
    const char *chart = captured(out);
    assert_contains(chart, "─?─");
    /* The value of the interval with the gap in it holds to the end. */
    assert_contains(chart, "███\n      │ ");
}

static void time_without_a_scanner_breaks_the_axis(void **state)
{
    Wire__Sample *samples[] = {SAMPLE(0, 2, 2)};
    Wire__Gap *times[] = {&(Wire__Gap){.since = AT(100), .until = AT(150)}};
    const Wire__History history = {.since = AT(0),
                                   .until = AT(200),
                                   .step = 1,
                                   .n_samples = 1,
                                   .samples = samples,
                                   .n_unscanned = 1,
                                   .unscanned = times};

    FILE *out = capture();
    assert_true(chart_print(out, &history, "Use", 27, false));
    const char *chart = captured(out);
    assert_contains(chart, "0 +----------~~~~~-----\n");
    assert_contains(chart, "~ only Vulkan counted");
}

static void nothing_is_drawn_without_samples(void **state)
{
    FILE *out = capture();
    assert_false(
        chart_print(out, &(Wire__History){.since = AT(0), .until = AT(9)}, "Use", 0, true));
    assert_string_equal(captured(out), "");
}

static void names_stay_text_in_a_spreadsheet(void **state)
{
    static const char *const cases[][2] = {
        {"=1+1", "\"'=1+1\""},
        {"+1", "\"'+1\""},
        {"-1", "\"'-1\""},
        {"@SUM(A1)", "\"'@SUM(A1)\""},
        {" =1", "\"' =1\""},
        {"a;=1", "\"a;'=1\""},
        {"a-b, \"c\"", "\"a-b, \"\"c\"\"\""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        Wire__Run run = WIRE__RUN__INIT;
        Wire__Run *runs[] = {&run};
        run.pid = 7;
        run.started = AT(0);
        run.peak = 5;
        run.name = run.unit = run.application = run.engine = (char *)cases[i][0];

        FILE *out = capture();
        export_runs_csv(out, &(Wire__History){.n_runs = 1, .runs = runs});
        const char *cell = cases[i][1];
        assert_string_equal(
            strchr(captured(out), '\n') + 1,
            harness_format("7,0,%s,2027-01-15T08:00:00Z,,5,0,0,0,0,false,%s,%s,%s,,,,,,,,\n", cell,
                           cell, cell, cell));
    }
}

static void a_gap_is_an_empty_row_among_the_samples(void **state)
{
    Wire__Sample *samples[] = {SAMPLE(0, 1, 2), SAMPLE(9, 0, 0)};
    Wire__Gap *gaps[] = {&(Wire__Gap){.since = AT(3), .until = AT(9)},
                         &(Wire__Gap){.since = AT(20), .until = AT(30)}};

    FILE *out = capture();
    export_samples_csv(
        out, &(Wire__History){.n_samples = 2, .samples = samples, .n_gaps = 2, .gaps = gaps});
    assert_string_equal(captured(out), "time,used,peak\n"
                                       "2027-01-15T08:00:00Z,1048576,2097152\n"
                                       "2027-01-15T08:00:03Z,,\n"
                                       "2027-01-15T08:00:09Z,0,0\n"
                                       "2027-01-15T08:00:20Z,,\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_chart_shows_levels_spikes_and_gaps),
        HARNESS_TEST(a_gap_of_a_second_shows_in_a_chart_of_a_month),
        HARNESS_TEST(time_without_a_scanner_breaks_the_axis),
        HARNESS_TEST(nothing_is_drawn_without_samples),
        HARNESS_TEST(names_stay_text_in_a_spreadsheet),
        HARNESS_TEST(a_gap_is_an_empty_row_among_the_samples),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
