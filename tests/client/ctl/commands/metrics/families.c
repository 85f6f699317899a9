/* Labels that an end-to-end test cannot easily bring about, and the example alerts. */
#include "client/ctl/commands/metrics/families.h"
#include "tests/support/harness.h"

/* The text for one process in each unit, each with 10 bytes of rss on GPU 0. */
static const char *text_for_units(const char *const units[], bool with_pids)
{
    Wire__GpuUsage *gpus[] = {&(Wire__GpuUsage){.usage = &(Wire__Usage){.rss = 10}}};
    Wire__Process processes[8];
    Wire__Process *pointers[ARRAY_SIZE(processes)];
    Wire__Snapshot snapshot = {.processes = pointers};

    for (size_t i = 0; units[i]; i++) {
        processes[i] = (Wire__Process){
            .pid = 4321 + i, .name = "p", .unit = (char *)units[i], .n_gpus = 1, .gpus = gpus};
        pointers[snapshot.n_processes++] = &processes[i];
    }

    json_t *document = families_collect(&snapshot, with_pids);
    FILE *out = fopen(harness_path("metrics"), "w");
    families_print(out, document);
    fclose(out);
    json_decref(document);
    return harness_read(harness_path("metrics"));
}

static void a_pid_in_the_name_of_a_scope_stays_out_of_the_labels(void **state)
{
    const char *const *units = ARGV("app-gnome-blender-4321.scope", "app-gnome-blender-4322.scope",
                                    "run-p4323-i9.scope", "app-editor.scope", "worker-2.service");
    const char *text = text_for_units(units, false);

    assert_lacks(text, "432");
    assert_contains(text, "unit=\"app-gnome-blender.scope\"} 20\n");
    assert_contains(text, "unit=\"run.scope\"} 10\n");
    assert_contains(text, "unit=\"app-editor.scope\"} 10\n");
    assert_contains(text, "unit=\"worker-2.service\"} 10\n");
    assert_contains(text_for_units(units, true),
                    "unit=\"app-gnome-blender-4322.scope\",pid=\"4322\"} 10\n");
}

static void the_example_alerts_pass_their_cases(void **state)
{
    harness_require("promtool");
    assert_status(process_run("promtool", "test", "rules",
                              SOURCE_DIR "/docs/prometheus/vkmem.rules.test.yml"),
                  0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(a_pid_in_the_name_of_a_scope_stays_out_of_the_labels),
        HARNESS_TEST(the_example_alerts_pass_their_cases),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
