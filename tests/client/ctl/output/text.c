/* Cleaning, measuring and laying out text, and the wording of figures. */
#include "common/text.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/object_type.h"
#include "client/ctl/output/table.h"
#include "common/format.h"
#include "tests/support/harness.h"

static void cleans_to(const char *text, size_t size, const char *expected)
{
    char once[64], twice[64];

    text_clean(once, size, text);
    assert_string_equal(once, expected);
    text_clean(twice, size, once);
    assert_string_equal(twice, expected);
}

static void controls_and_invalid_bytes_become_escapes(void **state)
{
    cleans_to("größe 影 🎮 a\\b", 64, "größe 影 🎮 a\\b");
    cleans_to("\x1b[2J\n\x7f", 64, "\\x1b[2J\\x0a\\x7f");
    cleans_to("\xc2\x9b", 64, "\\xc2\\x9b");                   /* a control in two bytes */
    cleans_to("\xe2\x80\xa8", 64, "\\xe2\\x80\\xa8");          /* a line separator */
    cleans_to("\xc0\xaf", 64, "\\xc0\\xaf");                   /* not the shortest form */
    cleans_to("\xed\xa0\x80", 64, "\\xed\\xa0\\x80");          /* a surrogate */
    cleans_to("\xf4\x90\x80\x80", 64, "\\xf4\\x90\\x80\\x80"); /* past Unicode */
    cleans_to("a\xe5\xbd", 64, "a\\xe5\\xbd");                 /* cut short */
}

static void cleaning_cuts_between_characters(void **state)
{
    cleans_to("影影", 6, "影");
    cleans_to("影影", 7, "影影");
    cleans_to("a\n", 5, "a");
    cleans_to("a", 1, "");
}

static void text_is_cut_by_its_width_on_the_screen(void **state)
{
    assert_int_equal(display_width("影e\u0301"), 3);
    assert_string_equal(display_fit("影影影", 6).text, "影影影");
    assert_string_equal(display_fit("影影影", 5).text, "影影…");
    assert_string_equal(display_fit("影影影", 4).text, "影…");
    assert_int_equal(display_fit("影影影", 4).width, 3);
    assert_string_equal(display_fit("abc", 0).text, "");
}

static void a_table_lines_up_and_gives_up_names_before_figures(void **state)
{
    static const struct table_column columns[] = {{"NAME", false, 4}, {"SIZE", true, 0}};
    struct table table = {.columns = columns, .column_count = ARRAY_SIZE(columns)};
    char text[256] = "";
    FILE *out = fmemopen(text, sizeof(text), "w");

    for (const char *const *cell = ARGV("影影影影", "1", "", "123456"); *cell; cell++)
        table_add(&table, *cell);
    assert_int_equal(table_print_within(&table, out, 0), 0);
    assert_int_equal(table_print_within(&table, out, 12), 0);
    fclose(out);
    table_clear(&table);
    assert_string_equal(text, "NAME        SIZE\n"
                              "影影影影       1\n"
                              "-         123456\n"
                              "NAME    SIZE\n"
                              "影影…      1\n"
                              "-     123456\n");
}

static void figures_keep_to_their_width(void **state)
{
    assert_string_equal(format_size(0).text, "0 B");
    assert_string_equal(format_size(6 << 20).text, "6.0 MiB");
    assert_string_equal(format_size(120 << 20).text, "120 MiB");
    assert_string_equal(format_size_short((1 << 30) - 1).text, "1.0G");
    assert_string_equal(format_size_short(UINT64_MAX).text, "16.0E");
    assert_string_equal(format_count(999999).text, "1.0M");
    assert_string_equal(format_duration(185 * NS_PER_S).text, "3m05s");
    for (uint64_t number = 1; number < UINT64_MAX / 2; number += number / 3000 + 1) {
        assert_in_range(strlen(format_size_short(number).text), 1, 5);
        assert_in_range(strlen(format_count(number).text), 1, 4);
    }
}

static void sizes_are_rounded_as_printf_would(void **state)
{
    for (uint64_t bytes = 1000; bytes < 1023000; bytes += 8) {
        const double kib = (double)bytes / 1024;
        assert_string_equal(format_size_short(bytes).text,
                            format_text("%.*fK", kib < 99.95, kib).text);
    }
}

static void what_has_no_name_shows_its_number(void **state)
{
    assert_string_equal(object_type_name(9).text, "VkBuffer");
    assert_string_equal(object_type_name(77).text, "VkObjectType(77)");
    assert_string_equal(format_user(0).text, "root");
    assert_string_equal(format_user(3999999936).text, "3999999936");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(controls_and_invalid_bytes_become_escapes),
        cmocka_unit_test(cleaning_cuts_between_characters),
        cmocka_unit_test(text_is_cut_by_its_width_on_the_screen),
        cmocka_unit_test(a_table_lines_up_and_gives_up_names_before_figures),
        cmocka_unit_test(figures_keep_to_their_width),
        cmocka_unit_test(sizes_are_rounded_as_printf_would),
        cmocka_unit_test(what_has_no_name_shows_its_number),
    };

    setenv("LC_ALL", "C.UTF-8", 1);
    display_init();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
