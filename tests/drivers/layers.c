/* Beside other layers, on whichever driver the harness has chosen. */
#include "tests/support/harness.h"

#define OURS "VK_LAYER_VKMEM_accounting"
#define VALIDATION "VK_LAYER_KHRONOS_validation"
#define OUR_FOLDER BUILD_DIR "/share/vulkan/implicit_layer.d"
#define SYSTEM_FOLDER "/usr/share/vulkan/explicit_layer.d"

struct outcome {
    const char *top_layer;
    const char *figures;
    const char *complaints;
};

static const char *figures_of(struct process *actor, uint64_t address)
{
    const char *top = expect("top", "process(%d) | .rss - (.internal // 0) == 5 * MiB", actor->pid);
    const char *objects = expect(harness_format("objects %d", actor->pid),
                                 "any(.objects[]; .name == \"Pool\" and .size == 4 * MiB)");
    if (driver_current()->reports)
        expect(harness_format("addr %d %" PRIx64, actor->pid, address),
               "[.matches[] | [.name, .offset]] == [[\"Vertices\", 0], [\"Pool\", MiB]]");
    return harness_format("%s %s", json_query(top, "process(%d) | [.rss, .source]", actor->pid),
                          json_query(objects, "[.objects[] | [.type, .size, .name]] | sort"));
}

/* Runs one script under the layers that the environment enables. It ends with a mistake. */
static struct outcome perform(const char *options, bool watched)
{
    struct process *actor = actor_spawn(watched ? "VKMEM_DEBUG=" : "VKMEM_DISABLE=1", ACTOR);
    actor_do(actor, "device %s", options);
    struct outcome outcome = {.top_layer = actor_do(actor, "locate vkAllocateMemory")};
    actor_do(actor, "allocate pool 4M");
    uint64_t address = strtoull(actor_do(actor, "buffer vertices 64K pool 1M"), NULL, 16);
    actor_do(actor, "name pool Pool");
    actor_do(actor, "name vertices Vertices");
    actor_do(actor, "query-pool queries");
    actor_do(actor, "storm 10 64K");
    actor_do(actor, "allocate leak 1M");
    if (watched)
        outcome.figures = figures_of(actor, address);
    actor_do(actor, "free queries");
    actor_do(actor, "free vertices");
    actor_do(actor, "free pool");
    actor_do(actor, "destroy");
    actor_do(actor, "device vulkan1.0");
    actor_do(actor, "allocate old 1M");
    actor_finish(actor);

    /* The rest of a message holds handles, which differ from run to run. */
    char *lines = (char *)lines_with(process_output(actor), "msgNum");
    outcome.complaints = lines_with(process_output(actor), "event message");
    for (const char *line; *(line = strsep(&lines, "\n"));)
        outcome.complaints =
            harness_format("%s%.*s\n", outcome.complaints, (int)strcspn(line, ":"), line);
    return outcome;
}

static void check_validation(bool ours_on_top, const char *options)
{
    daemon_start();
    struct outcome ours_alone = perform(options, true);
    setenv("VK_INSTANCE_LAYERS", VALIDATION, 1);
    struct outcome validation_alone = perform(options, false);
    assert_contains(validation_alone.complaints, "VUID-vkDestroyDevice-device");

    if (!ours_on_top) {
        /* Implicit layers always come first, so ours must pass for an explicit one. */
        setenv("XDG_DATA_DIRS", "/usr/share", 1);
        setenv("VK_LAYER_PATH", SYSTEM_FOLDER ":" OUR_FOLDER, 1);
        setenv("VK_INSTANCE_LAYERS", VALIDATION ":" OURS, 1);
    }
    struct outcome both = perform(options, true);
    assert_contains(both.top_layer, ours_on_top ? "vkmem" : "validation");
    assert_string_equal(both.complaints, validation_alone.complaints);
    assert_string_equal(both.figures, ours_alone.figures);
}

/* Validation prints only while it knows of no messenger, and our layer makes one. */
static void validation_below_still_prints_the_same(void **state)
{
    check_validation(true, "");
}

static void validation_above_still_prints_the_same(void **state)
{
    check_validation(false, "");
}

static void validation_below_tells_a_messenger_the_same(void **state)
{
    check_validation(true, "messenger");
}

static void validation_above_tells_a_messenger_the_same(void **state)
{
    check_validation(false, "messenger");
}

static void check_runs_beside(const char *library)
{
    daemon_start();
    struct process *actor = actor_start();
    actor_do(actor, "allocate a 4M");
    expect("top", "process(%d) | .rss - (.internal // 0) == 4 * MiB", actor->pid);
    assert_contains(harness_read(harness_format("/proc/%d/maps", actor->pid)), library);
    actor_finish(actor);
    expect("top", ".used == 0");
}

static void mangohud_runs_beside_it(void **state)
{
    setenv("MANGOHUD", "1", 1);
    check_runs_beside("libMangoHud");
}

static void gfxreconstruct_captures_beside_it(void **state)
{
    const char *capture = harness_path("capture.gfxr");
    setenv("VK_INSTANCE_LAYERS", "VK_LAYER_LUNARG_gfxreconstruct", 1);
    setenv("GFXRECON_CAPTURE_FILE", capture, 1);
    setenv("GFXRECON_CAPTURE_FILE_TIMESTAMP", "false", 1);
    check_runs_beside("gfxreconstruct");
    struct process *info = process_run("gfxrecon-info", capture);
    assert_status(info, 0);
    assert_contains(process_output(info), "4194304");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(validation_below_still_prints_the_same),
        HARNESS_TEST(validation_above_still_prints_the_same),
        HARNESS_TEST(validation_below_tells_a_messenger_the_same),
        HARNESS_TEST(validation_above_tells_a_messenger_the_same),
        HARNESS_TEST(mangohud_runs_beside_it),
        HARNESS_TEST(gfxreconstruct_captures_beside_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
