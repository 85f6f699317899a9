/* The table of figures agrees with the protocol, and figures add up and travel as it says. */
#include "proto/figures.h"
#include "tests/support/harness.h"

static void assert_field(const ProtobufCMessageDescriptor *type, enum figure figure,
                         enum figure_field kind, const char *suffix)
{
    const struct figure_info *info = &figure_table[figure];
    const ProtobufCFieldDescriptor *field = protobuf_c_message_descriptor_get_field_by_name(
        type, harness_format("%s%s", info->name, suffix));

    assert_int_equal(info->fields[kind], field ? field->id : 0);
}

static void each_row_names_its_fields_in_the_protocol(void **state)
{
    unsigned usage_fields = 0;

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        const struct figure_info *info = &figure_table[figure];
        assert_field(&wire__usage__descriptor, figure, FIELD_USAGE, "");
        assert_field(&wire__usage__descriptor, figure, FIELD_USAGE_BOUND, "_is_bound");
        assert_field(&wire__holder__descriptor, figure, FIELD_HOLDER, "");
        assert_field(&wire__run__descriptor, figure, FIELD_RUN_PEAK, "_peak");
        assert_int_equal(info->bound != BOUND_NEVER, info->fields[FIELD_USAGE_BOUND] != 0);
        assert_int_equal(info->heading && info->help, figure < FIGURE_COLUMN_COUNT);
        usage_fields += !!info->fields[FIELD_USAGE] + !!info->fields[FIELD_USAGE_BOUND];
    }
    assert_int_equal(usage_fields, wire__usage__descriptor.n_fields);
}

static void a_sum_is_known_if_any_part_is(void **state)
{
    struct figures sum = figures_unknown(), part = figures_unknown();

    part.of[FIGURE_RSS] = 5;
    part.of[FIGURE_OTHER] = 0;
    figures_add(&sum, &part);
    part.of[FIGURE_OTHER] = FIGURE_UNKNOWN;
    part.of[FIGURE_UNUSED] = INT64_MAX;
    part.bounds = FIGURE_BIT(FIGURE_UNUSED);
    figures_add(&sum, &part);
    figures_add(&sum, &part);
    assert_int_equal(sum.of[FIGURE_RSS], 15);
    assert_int_equal(sum.of[FIGURE_OTHER], 0);
    assert_int_equal(sum.of[FIGURE_UNUSED], INT64_MAX);
    assert_true(figure_is_bound(&sum, FIGURE_UNUSED));
    assert_false(figure_is_known(&sum, FIGURE_HOST));
}

static void every_figure_comes_back_from_a_usage(void **state)
{
    struct arena arena = {0};
    struct figures sent = {.bounds = FIGURE_BIT(FIGURE_INTERNAL)};

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        sent.of[figure] = 100 - figure;
    sent.of[FIGURE_PRIVATE] = sent.of[FIGURE_RSS] - sent.of[FIGURE_SHARED];
    const struct figures got = figures_of_usage(usage_new(&arena, &sent));
    assert_memory_equal(got.of, sent.of, sizeof(sent.of));
    assert_int_equal(got.bounds, sent.bounds);

    sent = figures_unknown();
    const Wire__Usage *unknown = usage_new(&arena, &sent);
    assert_true(unknown->rss == 0 && unknown->internal == -1 && !unknown->other);
    arena_clear(&arena);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(each_row_names_its_fields_in_the_protocol),
        HARNESS_TEST(a_sum_is_known_if_any_part_is),
        HARNESS_TEST(every_figure_comes_back_from_a_usage),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
