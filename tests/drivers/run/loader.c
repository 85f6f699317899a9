/* `vkmemctl run` with a newer loader, which can be told to leave a layer out, and a newer driver.
 */
#include "tests/client/ctl/commands/run/run.h"

#include <unistd.h>

#define DRIVERS SOURCE_DIR "/tools/drivers"
#define NEW_LOADER DRIVERS, "run", "lavapipe26"

static int setup(void **state)
{
    const int error = run_setup(state);
    if (process_run(DRIVERS, "check")->status != 0)
        harness_unavailable("the drivers from `tools/drivers setup`");
    return error;
}

static void no_variable_keeps_the_layer_out(void **state)
{
    static const char *const variables[] = {
        "VK_LOADER_LAYERS_DISABLE=~implicit~",
        "VK_LOADER_LAYERS_DISABLE=~all~",
        "VK_LOADER_LAYERS_DISABLE=*vkmem*",
        "VK_IMPLICIT_LAYER_PATH=/nonexistent",
        "VK_IMPLICIT_LAYER_PATH=",
        "VK_LAYER_PATH=/nonexistent",
    };

    for (size_t i = 0; i < ARRAY_SIZE(variables); i++)
        assert_status(process_run(variables[i], VKMEMCTL, "run", "--max=1M", NEW_LOADER, ACTOR,
                                  "allocate a 2M"),
                      124);
}

static void the_loader_warns_of_nothing_that_run_sets(void **state)
{
    struct process *command =
        run("env", "VK_LOADER_DEBUG=warn,error", NEW_LOADER, ACTOR, "allocate a 2M");

    assert_report(".peak == 2 * MiB");
    assert_lacks(process_errors(command), "VKMEM");
}

static void a_descendant_that_moves_the_search_is_found_out(void **state)
{
    assert_status(run("--max=1M", "env", "VK_IMPLICIT_LAYER_PATH=/nonexistent", NEW_LOADER, ACTOR,
                      "allocate a 2M", "sleep 300"),
                  125);
}

static void a_settings_file_that_bars_the_layer_is_found_out(void **state)
{
    const char *folder = harness_path(".local/share/vulkan/loader_settings.d");

    assert_status(process_run("mkdir", "-p", folder), 0);
    harness_write(harness_format("%s/vk_loader_settings.json", folder),
                  "{\"file_format_version\": \"1.0.0\", \"settings\": {\"layers\": [{"
                  "\"control\": \"off\", \"name\": \"VK_LAYER_VKMEM_accounting\", "
                  "\"path\": \"" BUILD_DIR
                  "/share/vulkan/implicit_layer.d/VkLayer_vkmem.json\"}]}}");
    struct process *command = run("--max=1M", NEW_LOADER, ACTOR, "allocate a 2M", "sleep 1500");
    assert_status(command, 125);
    assert_contains(process_errors(command), "without vkmem's layer");
}

static void the_runs_of_a_sparse_buffer_are_one_buffer(void **state)
{
    const char *script = "pages() { for i in $(seq 0 2 78); do echo \"pages s $i 1 m offset=$((i * "
                         "65536))\"; done; }; "
                         "{ echo 'device sparse'; echo 'allocate m 8M'; echo 'sparse s 80 m'; echo "
                         "'pages s 0 80'; pages; "
                         "echo 'name s Terrain'; echo destroy; } | \"$@\"";
    const char *row = "{name: \"Terrain\", kind: \"shader_data\", count: 1, size: (40 * 64 * KiB)}";

    assert_status(run("sh", "-c", script, "sh", NEW_LOADER, ACTOR), 0);
    assert_status(run("--baseline", report_path(), "sh", "-c", script, "sh", NEW_LOADER, ACTOR), 0);
    assert_report(".bound_peak == 40 * 64 * KiB and .at_peak == [%s] and .undestroyed == .at_peak "
                  "and .leaks[0].resources[0].count == 1",
                  row);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(no_variable_keeps_the_layer_out, setup, harness_teardown),
        cmocka_unit_test_setup_teardown(the_loader_warns_of_nothing_that_run_sets, setup,
                                        harness_teardown),
        cmocka_unit_test_setup_teardown(a_descendant_that_moves_the_search_is_found_out, setup,
                                        harness_teardown),
        cmocka_unit_test_setup_teardown(a_settings_file_that_bars_the_layer_is_found_out, setup,
                                        harness_teardown),
        cmocka_unit_test_setup_teardown(the_runs_of_a_sparse_buffer_are_one_buffer, setup,
                                        harness_teardown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
