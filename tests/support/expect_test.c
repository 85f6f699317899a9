/* The harness's own checks of JSON, which every other test trusts. */
#include "tests/support/harness.h"

static void a_missing_member_is_not_null(void **state)
{
    const char *document = "{\"unknown\": null, \"off\": false, \"text\": \"\\\" null\"}";

    assert_true(json_holds(document, ".unknown == null and .text == \"\\\" null\""));
    assert_true(json_holds(document, "[.unknown, .off] == [null, false] and .text != null"));
    assert_false(json_holds(document, ".missing == null"));
    assert_false(json_holds(document, "[.unknown, .missing] == [null, null]"));
    assert_false(json_holds(document, ".missing != null"));
    assert_false(json_holds(document, ".off == null"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {HARNESS_TEST(a_missing_member_is_not_null)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
