/* Doctor's driver test, on each driver: the layer changes no result, before a trial or after it. */
#include "tests/support/harness.h"

#define TRANSCRIPT BUILD_DIR "/tests/transcript"

static const char *transcript(const char *variable)
{
    struct process *process = process_start_vulkan(variable, TRANSCRIPT);
    assert_status(process, 0);
    return process_output(process);
}

static void each_call_gives_what_it_gives_without_the_layer(void **state)
{
    setenv("VKMEM_VERDICTS", harness_path("verdicts"), 1);
    daemon_start();
    const char *without = transcript("VKMEM_DISABLE=1");
    assert_contains(without, "allocating 1 MiB in memory type 0 succeeds\n");
    assert_contains(without, "destroying a device");
    expect_now("history", ".runs == []");

    assert_string_equal(transcript("VKMEM_DEBUG=0"), without);
    expect("history", "any(.runs[]; .peak >= MiB)");

    struct process *doctor = process_start_vulkan(VKMEMCTL, "doctor", "--try-drivers", "--json");
    assert_status(doctor, 0);
    if (strcmp(json_query(process_output(doctor), ".gpus[0].report"), "null") != 0)
        assert_string_equal(transcript("VKMEM_DEBUG=0"), without);
}

/* However a later Mesa behaves, the trial and the layer must agree on it. */
static void a_report_that_does_harm_when_forced_on_is_not_earned(void **state)
{
    setenv("VKMEM_VERDICTS", harness_path("verdicts"), 1);
    const bool harms =
        strcmp(transcript("VKMEM_SOURCE=driver"), transcript("VKMEM_DISABLE=1")) != 0;
    struct process *doctor = process_start_vulkan(VKMEMCTL, "doctor", "--try-drivers", "--json");
    assert_status(doctor, 0);
    assert_json(process_output(doctor), "(.gpus[0].report == false) == %s",
                harms ? "true" : "false");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(each_call_gives_what_it_gives_without_the_layer),
        HARNESS_TEST(a_report_that_does_harm_when_forced_on_is_not_earned),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
