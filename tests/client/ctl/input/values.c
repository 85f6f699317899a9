/* Sizes, durations, addresses and the other values that people type. */
#include "client/ctl/input/value.h"
#include "common/quantity.h"
#include "tests/support/harness.h"

#include <errno.h>

#define MiB (UINT64_C(1) << 20)
#define GiB (UINT64_C(1) << 30)

static void accepts(const struct value_type *type, const char *text, uint64_t expected)
{
    struct value value;
    const int error = value_parse(type, text, &value);

    if (error || value.number != expected)
        fail_msg("'%s' gave %" PRIu64 " and error %d, not %" PRIu64, text, value.number, error,
                 expected);
}

static void refuses(const struct value_type *type, int expected, const char *const texts[])
{
    for (struct value value; *texts; texts++) {
        const int error = value_parse(type, *texts, &value);
        if (error != expected)
            fail_msg("'%s' gave error %d, not %d", *texts, error, expected);
    }
}

static void sizes_are_in_powers_of_1024_however_they_are_spelt(void **state)
{
    accepts(&value_size, "1073741824", GiB);
    accepts(&value_size, "1G", GiB);
    accepts(&value_size, "1.5 GiB", GiB + GiB / 2);
    accepts(&value_size, "512m", 512 * MiB);
    accepts(&value_size, "512MB", 512 * MiB);
    accepts(&value_size, ".5k", 512);
    accepts(&value_size, "0", 0);
    accepts(&value_size, "010 bytes", 10);
    accepts(&value_size, " 2\u00a0Gi\r\n", 2 * GiB);
    accepts(&value_size, "0.1G", 107374182);
    accepts(&value_size, "9223372036854775807", INT64_MAX);
}

static void a_size_that_could_be_misread_is_refused(void **state)
{
    refuses(&value_size, -EINVAL,
            ARGV("", " ", "G", ".", "-1G", "+1G", "1.024", "1 024", "1e9", "0x10", "1G1M", "1GG",
                 "1.2.3M", "1 gigantic-and-very-long", "50%"));
    refuses(&value_size, -ERANGE, ARGV("9223372036854775808", "8192P", "99999999999999999999999"));
}

static void the_parts_of_a_duration_add_up(void **state)
{
    static const struct value_type value_duration = {.parse = quantity_parse_duration};

    accepts(&value_duration, "90s", 90 * NS_PER_S);
    accepts(&value_duration, "1h30m", 5400 * NS_PER_S);
    accepts(&value_duration, "1.5 Hours", 5400 * NS_PER_S);
    accepts(&value_duration, "2 weeks 1d", 15 * 86400 * NS_PER_S);
    accepts(&value_duration, "250ms", 250 * NS_PER_MS);
    refuses(&value_duration, -EINVAL, ARGV("", "10", "1h30", "h", "-1h"));
    refuses(&value_duration, -ERANGE, ARGV("20000w", "15000w 15000w"));
}

static void a_delay_is_in_seconds_unless_it_has_a_unit(void **state)
{
    accepts(&value_seconds, "2", 2 * NS_PER_S);
    accepts(&value_seconds, "0.5", 500 * NS_PER_MS);
    accepts(&value_seconds, "100ms", 100 * NS_PER_MS);
    refuses(&value_seconds, -EINVAL, ARGV("", "-1", "0,5", "fast", "1m2"));
    refuses(&value_seconds, -ERANGE, ARGV("0", "0.001", "2d"));
}

static void an_address_is_hexadecimal_with_or_without_0x(void **state)
{
    accepts(&value_address, "1000", 0x1000);
    accepts(&value_address, "0x0000800100203000", 0x800100203000);
    accepts(&value_address, " 0XFFFF8001deadBEEF\n", 0xffff8001deadbeef);
    accepts(&value_address, "0", 0);
    refuses(&value_address, -EINVAL, ARGV("", "0x", "0x0x1", "-1", "0x 1", "12g", "1 2"));
    refuses(&value_address, -ERANGE, ARGV("0x10000000000000000"));
}

static void a_process_is_a_pid_or_else_a_name(void **state)
{
    accepts(&value_process, "0042\n", 42);
    accepts(&value_process, "vkcube", VALUE_NAMED);
    accepts(&value_process, "0ad", VALUE_NAMED);
    accepts(&value_process_or_zero, "0", 0);
    refuses(&value_process, -EINVAL, ARGV("", " ", "-1", "12 13"));
    refuses(&value_process, -ERANGE, ARGV("0", "4294967297"));
}

static void a_gpu_is_a_number_or_a_pci_address(void **state)
{
    const uint64_t address = VALUE_PCI | 0x0a << 8 | 0x1f << 3 | 1;

    accepts(&value_gpu, "0", 0);
    accepts(&value_gpu, "0000:0a:1f.1", address);
    accepts(&value_gpu, "0A:1F.1", address);
    accepts(&value_gpu, "00000000:0A:1F.1", address);
    accepts(&value_gpu, "10000:0a:1f.1", address | UINT64_C(0x10000) << 16);
    refuses(&value_gpu, -EINVAL,
            ARGV("", "-1", "radeon", "03:00", "03:20.0", "03:00.8", "100:00.0", "0:0:3:0.0", ":0.0",
                 "03:00.0x"));
}

static void a_percentage_needs_no_sign(void **state)
{
    accepts(&value_percent, "5", QUANTITY_WHOLE / 20);
    accepts(&value_percent, "2.5 %", QUANTITY_WHOLE / 40);
    accepts(&value_percent, "0,5%", QUANTITY_WHOLE / 200);
    accepts(&value_percent, "0", 0);
    accepts(&value_percent, "200%", 2 * QUANTITY_WHOLE);
    refuses(&value_percent, -EINVAL, ARGV("", "%", ".", "-5", "5%%", "1e2", "5M", "nan"));
    refuses(&value_percent, -ENOTUNIQ, ARGV("1,000"));
    refuses(&value_percent, -ERANGE, ARGV("1000000"));
}

static void a_user_is_a_name_or_a_number(void **state)
{
    accepts(&value_user, "root", 0);
    accepts(&value_user, "54321", 54321);
    refuses(&value_user, -ENOENT, ARGV("no such user", ""));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_in_powers_of_1024_however_they_are_spelt),
        cmocka_unit_test(a_size_that_could_be_misread_is_refused),
        cmocka_unit_test(the_parts_of_a_duration_add_up),
        cmocka_unit_test(a_delay_is_in_seconds_unless_it_has_a_unit),
        cmocka_unit_test(an_address_is_hexadecimal_with_or_without_0x),
        cmocka_unit_test(a_process_is_a_pid_or_else_a_name),
        cmocka_unit_test(a_gpu_is_a_number_or_a_pci_address),
        cmocka_unit_test(a_percentage_needs_no_sign),
        cmocka_unit_test(a_user_is_a_name_or_a_number),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
