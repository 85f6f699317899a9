/* The forms of TIME. Zones are given as rules, so that no zone database is needed. */
#include "client/ctl/input/moment.h"
#include "common/format.h"
#include "proto/reasons.h"
#include "tests/support/harness.h"

#include <errno.h>

#define BERLIN "CET-1CEST,M3.5.0,M10.5.0/3"
#define HAVANA "CST5CDT,M3.2.0/0,M11.1.0/1" /* changes its clocks at midnight */
#define KATHMANDU "<+0545>-5:45"
#define KIRITIMATI "<+14>-14"

static uint64_t now;

static void pretend(const char *zone, const char *utc)
{
    struct tm fields = {0};

    assert_non_null(strptime(utc, "%Y-%m-%dT%H:%M:%SZ", &fields));
    now = (uint64_t)timegm(&fields) * NS_PER_S;
    setenv("TZ", zone, 1);
}

static void means(const char *text, const char *utc)
{
    uint64_t ns = 0;
    const int error = moment_parse(text, now, &ns);
    const struct formatted found = format_rfc3339((int64_t)ns);

    if (error || strcmp(found.text, utc) != 0)
        fail_msg("'%s' gave %s and error %d, not %s", text, found.text, error, utc);
}

static void refuses(int expected, const char *const texts[])
{
    for (uint64_t ns; *texts; texts++) {
        const int error = moment_parse(*texts, now, &ns);
        if (error != expected)
            fail_msg("'%s' gave error %d, not %d", *texts, error, expected);
    }
}

static void a_duration_counts_back_from_now(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    means("now", "2026-12-21T15:00:00Z");
    means("10m", "2026-12-21T14:50:00Z");
    means("2h ago", "2026-12-21T13:00:00Z");
    means("-1d", "2026-12-20T15:00:00Z");
    means("1 Hour 30 min AGO", "2026-12-21T13:30:00Z");
    means("1000s", "2026-12-21T14:43:20Z");
}

static void days_and_clock_times_are_local(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    means("today", "2026-12-20T23:00:00Z");
    means("Yesterday", "2026-12-19T23:00:00Z");
    means("14:30", "2026-12-21T13:30:00Z");
    means("9:05:07", "2026-12-21T08:05:07Z");
    means("yesterday 23:40", "2026-12-20T22:40:00Z");
    means("2026-12-21", "2026-12-20T23:00:00Z");
    means("2026-12-21 14:30", "2026-12-21T13:30:00Z");
    means("2026-12-21T14:30:05", "2026-12-21T13:30:05Z");
    means("2026-7-1 12:00", "2026-07-01T10:00:00Z");
    means("2024-02-29", "2024-02-28T23:00:00Z");

    pretend(KATHMANDU, "2026-12-21T15:00:00Z");
    means("14:30", "2026-12-21T08:45:00Z");
    pretend(KIRITIMATI, "2026-12-31T11:00:00Z");
    means("today", "2026-12-31T10:00:00Z");
}

static void a_clock_time_that_is_still_to_come_means_yesterday(void **state)
{
    pretend(BERLIN, "2027-01-01T07:00:00Z");
    means("23:40", "2026-12-31T22:40:00Z");
    means("8:00", "2027-01-01T07:00:00Z");
    means("today 23:40", "2027-01-01T22:40:00Z");
}

static void a_stated_offset_or_the_epoch_overrides_the_zone(void **state)
{
    pretend(KATHMANDU, "2026-12-21T15:00:00Z");
    means("2026-12-21T14:30:05Z", "2026-12-21T14:30:05Z");
    means("2026-12-21t14:30:05.25z", "2026-12-21T14:30:05.250000Z");
    means("2026-12-21 14:30:05+01:00", "2026-12-21T13:30:05Z");
    means("2026-12-21T14:30:05,123456789012-08:00", "2026-12-21T22:30:05.123456Z");
    means("2026-12-21 14:30:05 +0530", "2026-12-21T09:00:05Z");
    means("2026-12-21 14:30 UTC", "2026-12-21T14:30:00Z");
    means("2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z");
    means("@1797863405", "2026-12-21T14:30:05Z");
    means("@1797863405.5", "2026-12-21T14:30:05.500000Z");
}

static void pasted_spaces_and_dashes_do_no_harm(void **state)
{
    pretend("UTC0", "2026-12-21T15:00:00Z");
    means("  2026-12-21\u00a0 14:30\r\n", "2026-12-21T14:30:00Z");
    means("\u22121d", "2026-12-20T15:00:00Z");
}

static void days_follow_the_calendar_across_a_change_of_the_clocks(void **state)
{
    pretend(BERLIN, "2026-03-29T22:30:00Z"); /* half past midnight, after a day of 23 hours */
    means("yesterday", "2026-03-28T23:00:00Z");
    means("today", "2026-03-29T22:00:00Z");
    means("1:59", "2026-03-29T00:59:00Z");
    means("3:00", "2026-03-29T01:00:00Z");
    means("1d", "2026-03-28T22:30:00Z");

    pretend(HAVANA, "2026-12-21T15:00:00Z");
    means("2026-03-08", "2026-03-08T05:00:00Z");
    means("2026-11-01", "2026-11-01T04:00:00Z");
}

static void a_local_time_that_was_skipped_or_repeated_is_refused(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    refuses(-ENOENT, ARGV("2026-03-29 02:00", "2026-03-29 02:59:59"));
    refuses(-ENOTUNIQ, ARGV("2026-10-25 02:00", "2026-10-25 02:59:59"));
    means("2026-10-25 02:30+02:00", "2026-10-25T00:30:00Z");
    means("2026-10-25 03:00", "2026-10-25T02:00:00Z");
}

static void impossible_and_ambiguous_dates_are_refused(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    refuses(-EDOM, ARGV("2026-02-29", "2026-04-31", "2026-13-01", "2026-00-10", "2026-12-00",
                        "24:00", "Feb 30", "31.04.2026", "12.21.2026", "13/13/2026",
                        "Tue Dec 21 2026", "14:60", "14:30:61", "2026-12-21T14:30:00+24:00"));
    refuses(-ENOTUNIQ, ARGV("03/04/2026", "3/4/2026 14:30", "03-04-2026", "21/12/26", "03-04-26",
                            "14:30 IST", "1,500h"));
    refuses(-ERANGE, ARGV("9999-01-01", "@1797863405000", "@99999999999999999999", "99999999d"));
    refuses(-EINVAL,
            ARGV("", "ago", "10", "1797863405", "@", "@-1", "@1x", "14:3", "14:30 pm", "0am", "Dec",
                 "21 2026", "Dec 21 22", "3pm 4pm", "last", "last Dec 21", "yesterday Monday",
                 "UTC", "14:30 XYZ", "Dec 21 +0100", "2026-12", "2026-12-2114:30", "2026-12-21 14",
                 "tomorrow", "todayish", "+1h", "--1d", "2h ago ago"));
}

static void times_are_taken_as_other_tools_print_them(void **state)
{
    pretend(BERLIN, "2026-12-23T15:00:00Z");
    for (const char *const *text =
             ARGV("Dec 21 14:30:05", "Mon 2026-12-21 14:30:05 CET", "2026-12-21T14:30:05+0100",
                  "since Mon 2026-12-21 14:30:05 CET; 2 days ago", "Mon Dec 21 14:30:05 CET 2026",
                  "Mon Dec 21 02:30:05 PM CET 2026", "Mon 21 Dec 2026 02:30:05 PM CET",
                  "Mon 21 Dec 13:30:05 GMT 2026", "Mon Dec 21 10:30:05 -03 2026",
                  "Mon Dec 21 08:30:05 EST 2026", "Mon, 21 Dec 2026 14:30:05 +0100",
                  "Mon, 21 Dec 2026 19:00:05 +0530 (IST)", "[Mon Dec 21 14:30:05 2026]",
                  "Mon Dec 21 2026 15:30:05 GMT+0200", "12/21/2026, 2:30:05\u202fPM");
         *text; text++)
        means(*text, "2026-12-21T13:30:05Z");
    means("Dec 01 14:30:05.123456", "2026-12-01T13:30:05.123456Z");
    means("[Tue Dec  1 14:30:05 2026]", "2026-12-01T13:30:05Z");
}

static void times_are_taken_as_people_say_them(void **state)
{
    pretend(BERLIN, "2026-12-23T15:00:00Z"); /* a Wednesday */
    means("3pm", "2026-12-23T14:00:00Z");
    means("5 p.m.", "2026-12-22T16:00:00Z");
    means("12am", "2026-12-22T23:00:00Z");
    means("12:30 PM", "2026-12-23T11:30:00Z");
    means("yesterday 11pm", "2026-12-22T22:00:00Z");
    means("11pm yesterday", "2026-12-22T22:00:00Z");
    means("midnight", "2026-12-22T23:00:00Z");
    means("yesterday at noon", "2026-12-22T11:00:00Z");
    means("Monday", "2026-12-20T23:00:00Z");
    means("thurs 9am", "2026-12-17T08:00:00Z");
    means("Wednesday", "2026-12-22T23:00:00Z");
    means("Wednesday 11pm", "2026-12-16T22:00:00Z");
    means("last Wednesday", "2026-12-15T23:00:00Z");
    means("14:30 UTC", "2026-12-23T14:30:00Z");
    means("15:30Z", "2026-12-22T15:30:00Z");
    means("an hour ago", "2026-12-23T14:00:00Z");
    means("1,5h", "2026-12-23T13:30:00Z");
    means("1y ago", "2025-12-23T09:00:00Z");
    for (const char *const *text =
             ARGV("Dec 21", "21 December 2026", "December 21st, 2026", "the 21st of Dec.",
                  "21-Dec-2026", "2026/12/21", "21.12.2026", "21/12/2026", "12/21/2026");
         *text; text++)
        means(*text, "2026-12-20T23:00:00Z");
    means("3.4.2026", "2026-04-02T22:00:00Z");
    means("03/03/2026", "2026-03-02T23:00:00Z");
}

static void a_date_without_its_year_is_the_latest_that_has_come(void **state)
{
    pretend("UTC0", "2027-01-02T12:00:00Z");
    means("Dec 31 23:59:00", "2026-12-31T23:59:00Z");
    means("Jan 2", "2027-01-02T00:00:00Z");
    means("Feb 29", "2024-02-29T00:00:00Z");
}

static void the_name_of_the_local_zone_settles_a_doubt(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    means("Sun Oct 25 02:30:00 CEST 2026", "2026-10-25T00:30:00Z");
    means("Sun Oct 25 02:30:00 CET 2026", "2026-10-25T01:30:00Z");
    pretend("IST-5:30", "2026-12-21T15:00:00Z");
    means("14:30 IST", "2026-12-21T09:00:00Z");
    pretend("CST-8", "2026-12-21T15:00:00Z");
    means("Mon Dec 21 14:30:05 CST 2026", "2026-12-21T06:30:05Z");
}

static void the_daemons_messages_get_local_times(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    tzset();
    Wire__Gap gap = WIRE__GAP__INIT;
    assert_int_equal(moment_parse("2026-07-01T10:00:00Z", now, (uint64_t *)&gap.since), 0);
    assert_int_equal(moment_parse("2026-12-21T23:30:05Z", now, (uint64_t *)&gap.until), 0);
    assert_string_equal(reason_for_gap(&gap, true).text,
                        "nothing was recorded at that time: vkmemd was not recording from "
                        "2026-07-01 12:00:00 to 2026-12-22 00:30:05; give a time outside that gap");
    assert_string_equal(
        reason_for_gap(&gap, false).text,
        "nothing was recorded at that time: vkmemd was not recording from "
        "2026-07-01T10:00:00Z to 2026-12-21T23:30:05Z; give a time outside that gap");
}

static void a_time_before_the_epoch_is_not_taken_for_now(void **state)
{
    pretend(BERLIN, "2026-12-21T15:00:00Z");
    for (const char *const *text = ARGV("@0", "1900-01-01", "5000w"); *text; text++) {
        uint64_t ns = 0;
        assert_int_equal(moment_parse(*text, now, &ns), 0);
        assert_int_equal(ns, 1);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_duration_counts_back_from_now),
        cmocka_unit_test(days_and_clock_times_are_local),
        cmocka_unit_test(a_clock_time_that_is_still_to_come_means_yesterday),
        cmocka_unit_test(a_stated_offset_or_the_epoch_overrides_the_zone),
        cmocka_unit_test(pasted_spaces_and_dashes_do_no_harm),
        cmocka_unit_test(days_follow_the_calendar_across_a_change_of_the_clocks),
        cmocka_unit_test(a_local_time_that_was_skipped_or_repeated_is_refused),
        cmocka_unit_test(impossible_and_ambiguous_dates_are_refused),
        cmocka_unit_test(times_are_taken_as_other_tools_print_them),
        cmocka_unit_test(times_are_taken_as_people_say_them),
        cmocka_unit_test(a_date_without_its_year_is_the_latest_that_has_come),
        cmocka_unit_test(the_name_of_the_local_zone_settles_a_doubt),
        cmocka_unit_test(the_daemons_messages_get_local_times),
        cmocka_unit_test(a_time_before_the_epoch_is_not_taken_for_now),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
