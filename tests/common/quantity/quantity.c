/* Commas in numbers, and the long units of time. */
#include "common/quantity.h"
#include "tests/support/harness.h"

#include <errno.h>

#define MIB (INT64_C(1) << 20)
#define HOUR (3600 * NS_PER_S)

struct example {
    const char *text;
    int64_t result; /* or a negative errno */
};

static void check(int (*parse)(const char *, uint64_t *), const struct example *example)
{
    for (; example->text; example++) {
        uint64_t value;
        const int error = parse(example->text, &value);

        if ((error ? error : (int64_t)value) != example->result)
            fail_msg("'%s' gave %" PRIu64 " and error %d", example->text, value, error);
    }
}

static void a_comma_is_a_decimal_point_unless_it_could_mark_thousands(void **state)
{
    static const struct example sizes[] = {
        {"1,5G", 1536 * MIB},
        {"1,25 GiB", 1280 * MIB},
        {"0,500G", 512 * MIB},
        {"1024,500M", 2049 * MIB / 2},
        {"1,0625G", 1088 * MIB},
        {"1,073,741,824", 1024 * MIB},
        {"1,024.5M", 2049 * MIB / 2},
        {"1.500G", 1536 * MIB},
        {"1,500M", -ENOTUNIQ},
        {"999,000 kB", -ENOTUNIQ},
        {"1,024", -ENOTUNIQ},
        {"1,5", -EINVAL},
        {"1,G", -EINVAL},
        {"1,5,5G", -EINVAL},
        {"1,500,5M", -EINVAL},
        {"1.024,5M", -EINVAL},
        {",", -EINVAL},
        {NULL, 0},
    };
    check(quantity_parse_size, sizes);
}

static void months_and_years_have_their_mean_length(void **state)
{
    static const struct example durations[] = {
        {"1y", 8766 * HOUR},       {"2 Years", 17532 * HOUR},
        {"6 months", 4383 * HOUR}, {"3mo", 4383 * HOUR / 2},
        {"1y6mo", 13149 * HOUR},   {"1,5h", 3 * HOUR / 2},
        {"6m", HOUR / 10},         {"1,500d", -ENOTUNIQ},
        {"300y", -ERANGE},         {NULL, 0},
    };
    check(quantity_parse_duration, durations);
}

static void only_a_bare_capital_m_may_mean_months(void **state)
{
    for (const char *const *text = ARGV("6M", "6 M", "1Y6M", "1M2d", "1.5M "); *text; text++)
        assert_true(quantity_may_mean_months(*text));
    for (const char *const *text = ARGV("6m", "6MIN", "6 Months", "6MO", "500MS"); *text; text++)
        assert_false(quantity_may_mean_months(*text));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_comma_is_a_decimal_point_unless_it_could_mark_thousands),
        cmocka_unit_test(months_and_years_have_their_mean_length),
        cmocka_unit_test(only_a_bare_capital_m_may_mean_months),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
