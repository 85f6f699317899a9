/* The daemon's answers about objects and resources, large ones too, and who may have them. */
#include "client/lib/connection.h"
#include "tests/support/fake_layer.h"
#include "tests/support/harness.h"
#include "tests/support/stranger.h"

#include <sys/wait.h>
#include <unistd.h>
#include <vulkan/vulkan_core.h>

#define MIB (UINT64_C(1) << 20)

enum {
    MANY = 120000, /* more than an answer lists, and far more than one slice does */
    LISTED_MAX = 100000,
    SIZES = 9973,
};

static struct fake_layer fake_layer;

static void start_speaking(void)
{
    daemon_start();
    assert_int_equal(fake_layer_connect(&fake_layer), 0);
    fake_layer_greet(&fake_layer, "game");
}

static const char *about_me(const char *command)
{
    return harness_format("%s %d", command, getpid());
}

static void name_last(const char *name)
{
    const Wire__Change last = fake_layer.changes[fake_layer.count - 1];
    fake_layer_name(&fake_layer, last.handle, name)->type = last.type;
}

static void place_texture(uint64_t block, uint64_t offset, uint32_t layers, const char *name)
{
    Wire__Change *image = fake_layer_place(&fake_layer, block, offset, layers * 4 * MIB);

    image->type = VK_OBJECT_TYPE_IMAGE;
    image->kind = WIRE__RESOURCE_KIND__RESOURCE_KIND_TEXTURES;
    image->format = VK_FORMAT_R8G8B8A8_SRGB;
    image->width = image->height = 1024;
    image->depth = layers;
    name_last(name);
}

/* Returns the record of its block. */
static uint64_t start_scene(void)
{
    start_speaking();
    const uint64_t block = fake_layer_allocate(&fake_layer, 64 * MIB)->record;
    name_last("Secret pool");
    fake_layer_place(&fake_layer, block, 0, 3 * MIB)->kind =
        WIRE__RESOURCE_KIND__RESOURCE_KIND_SHADER_DATA;
    place_texture(block, 8 * MIB, 1, "Grass");
    place_texture(block, 16 * MIB, 1, "Grass");
    place_texture(block, 32 * MIB, 6, "Sky\033[2J");
    fake_layer_allocate(&fake_layer, 2 * MIB);
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 66 * MiB");
    return block;
}

static void json_has_kinds_resources_and_blocks_that_add_up(void **state)
{
    start_scene();
    const char *json = expect_now(about_me("resources"),
                                  ".unused == 31 * MiB and .size == 66 * MiB and .omitted == 0 and "
                                  "([.unused_is_bound, .incomplete, .changed] | any | not)");
    assert_json(json, ".kinds == [{kind: \"textures\", count: 3, size: (32 * MiB)}, "
                      "{kind: \"shader_data\", count: 1, size: (3 * MiB)}]");
    assert_json(json, "[.resources[] | [.type, .name, .size / MiB, .offset / MiB]] == "
                      "[[\"VkImage\", \"Sky\\\\x1b[2J\", 24, 32], [\"VkImage\", \"Grass\", 4, 8], "
                      "[\"VkImage\", \"Grass\", 4, 16], [\"VkBuffer\", null, 3, 0]]");
    assert_json(json, "[.resources[0, 3] | [.format, .width, .height, .depth]] == "
                      "[[\"R8G8B8A8_SRGB\", 1024, 1024, 6], [null, null, null, null]]");
    assert_json(json, "([.resources[].memory] | unique) == [.blocks[0].memory]");
    assert_json(json, "[.blocks[] | [.name, .unused / MiB, .resources, (.layout | add)]] == "
                      "[[\"Secret pool\", 29, 4, 3500], [null, 2, 0, 0]]");
    fake_layer_close(&fake_layer);
}

static void options_limit_group_and_filter_the_rows_but_not_the_totals(void **state)
{
    start_scene();
    expect_now(about_me("resources -n 1"),
               "[.resources[].size, .omitted, .blocks_omitted, .unused] "
               "== [24 * MiB, 3, 1, 31 * MiB]");
    expect_now(about_me("resources --group"),
               "[.groups[] | [.kind, .count, .size / MiB]] == "
               "[[\"textures\", 1, 24], [\"textures\", 2, 8], [\"shader_data\", 1, 3]] and "
               ".groups[1].name == \"Grass\" and .groups[2].name == null");
    expect_now(about_me("resources --kind shader_data,staging"),
               "[.resources[].size, .omitted, (.kinds | length)] == [3 * MiB, 0, 2]");
    assert_status(vkmemctl("resources", "--kind", "sounds", "1"), 2);
    fake_layer_close(&fake_layer);
}

static void the_tables_show_pixels_formats_and_a_bar_for_each_block(void **state)
{
    const uint64_t block = start_scene();
    const char *name = json_query(expect("top", "true"), ".processes[0].name");
    const char *text = process_output(process_run("LC_ALL=C", VKMEMCTL, "resources", name));

    assert_contains(lines_with(text, "Sky\\x1b[2J"), "1024x1024x6 R8G8B8A8_SRGB");
    assert_contains(lines_with(text, "unused  "), "31.0M");
    assert_contains(lines_with(text, "Secret pool"), "29.0M  #+..##..##......############....");
    assert_lacks(text, "at most");

    fake_layer_place(&fake_layer, block, 0, 64 * MIB);
    fake_layer_flush(&fake_layer);
    expect(
        about_me("resources"),
        ".unused_is_bound and .unused == 31 * MiB and .pooled == 29 * MiB and .blocks[0].spanned "
        "and (.resources | length) == 4");
    text = process_output(vkmemctl("resources", name));
    assert_contains(lines_with(text, "inside pools"), "29.0M");
    assert_contains(lines_with(text, "unused  "), "2.0M");
    assert_contains(lines_with(text, "Secret pool"), "<29.0M");
    fake_layer_close(&fake_layer);
}

static void another_user_is_refused_them(void **state)
{
    const char *ctl = stranger_vkmemctl();

    start_scene();
    struct process *refused = process_run(AS_STRANGER, ctl, "resources", about_me("") + 1);
    assert_status(refused, 1);
    assert_contains(process_errors(refused), "permission denied");
    assert_string_equal(process_output(refused), "");
    fake_layer_close(&fake_layer);
}

static void a_layer_that_follows_no_resources_is_named_as_the_cause(void **state)
{
    start_speaking();
    Wire__Change *device = fake_layer_device(&fake_layer, 1);
    Wire__DeviceInfo older = *device->device_info;
    older.resources = false;
    device->device_info = &older;
    fake_layer_allocate(&fake_layer, MIB)->device = 1;
    fake_layer_flush(&fake_layer);
    expect("top", ".used == MiB");

    struct process *refused = vkmemctl("resources", about_me("") + 1);
    assert_status(refused, 1);
    assert_contains(process_errors(refused), "VKMEM_RESOURCES=0");
    fake_layer_close(&fake_layer);
}

static uint64_t size_of(uint64_t index)
{
    return 1 + index * 7919 % SIZES;
}

/* Each block has one resource of half its size. Returns the size of all the resources. */
static uint64_t start_crowd(void)
{
    uint64_t bound = 0;

    start_speaking();
    for (uint64_t i = 0; i < MANY; i++) {
        fake_layer_place(&fake_layer, fake_layer_allocate(&fake_layer, 2 * size_of(i))->record, 0,
                         size_of(i));
        bound += size_of(i);
    }
    fake_layer_flush(&fake_layer);
    expect("top", ".used == 2 * %" PRIu64, bound);
    return bound;
}

/* About this process, with no limit. The caller frees the reply. */
static Wire__Reply *ask(struct connection *connection, Wire__Request__BodyCase what)
{
    Wire__ObjectsRequest objects = WIRE__OBJECTS_REQUEST__INIT;
    Wire__ResourcesRequest resources = WIRE__RESOURCES_REQUEST__INIT;
    Wire__Request request = WIRE__REQUEST__INIT;
    Wire__Reply *reply;

    objects.pid = resources.pid = getpid();
    request.body_case = what;
    if (what == WIRE__REQUEST__BODY_OBJECTS)
        request.objects = &objects;
    else
        request.resources = &resources;
    connection_set_timeout(connection, HARNESS_PATIENCE_MS);
    if (connection_request(connection, &request, &reply) < 0)
        harness_fail("%s", connection_error(connection));
    return reply;
}

static void a_large_answer_lists_just_the_largest_in_order(void **state)
{
    const uint64_t bound = start_crowd();
    struct connection *connection = connection_new(NULL);
    Wire__Reply *replies[] = {ask(connection, WIRE__REQUEST__BODY_OBJECTS),
                              ask(connection, WIRE__REQUEST__BODY_RESOURCES)};
    const Wire__Objects *objects = replies[0]->objects;
    const Wire__Resources *resources = replies[1]->resources;
    uint32_t counts[SIZES + 1] = {0};

    assert_int_equal(objects->n_objects, LISTED_MAX);
    assert_int_equal(resources->n_resources, LISTED_MAX);
    for (uint64_t i = 0; i < MANY; i++)
        counts[size_of(i)]++;
    for (size_t i = 0, size = SIZES; i < LISTED_MAX; i++, counts[size]--) {
        while (!counts[size])
            size--;
        assert_int_equal(objects->objects[i]->size, 2 * size);
        assert_int_equal(resources->resources[i]->size, size);
        assert_int_equal(resources->resources[i]->memory, objects->objects[i]->handle);
    }
    assert_int_equal(objects->omitted, MANY - LISTED_MAX);
    assert_int_equal(objects->subtotals[0]->size, 2 * bound);
    assert_int_equal(resources->omitted, MANY - LISTED_MAX);
    assert_int_equal(resources->kinds[0]->count, MANY);
    assert_int_equal(resources->unused, bound);
    assert_false(objects->changed || resources->changed);

    connection_reply_free(replies[0]);
    connection_reply_free(replies[1]);
    connection_free(connection);
    fake_layer_close(&fake_layer);
}

/* Whether the answer says that it is of no one moment. It must add up in any case. */
static bool answer_changed(struct connection *connection, Wire__Request__BodyCase what)
{
    Wire__Reply *reply = ask(connection, what);
    const Wire__Resources *resources = reply->resources;
    const bool changed = resources ? resources->changed : reply->objects->changed;

    if (resources)
        assert_int_equal(resources->kinds[0]->size + resources->unused, resources->size);
    connection_reply_free(reply);
    return changed;
}

static void an_answer_says_so_if_the_process_changed_between_its_slices(void **state)
{
    start_crowd();
    const pid_t parent = getpid(), churner = fork();
    assert_true(churner >= 0);
    while (churner == 0) {
        fake_layer_free(&fake_layer, fake_layer_allocate(&fake_layer, MIB)->record);
        fake_layer_flush(&fake_layer);
        usleep(500);
        if (fake_layer.broken || getppid() != parent)
            _exit(0);
    }
    /* Each of its questions has the daemon apply the changes that are waiting. */
    struct process *top =
        process_start("sh", "-c", "while \"$0\" top; do :; done >/dev/null", VKMEMCTL);

    struct connection *connection = connection_new(NULL);
    wait_until(answer_changed(connection, WIRE__REQUEST__BODY_OBJECTS));
    wait_until(answer_changed(connection, WIRE__REQUEST__BODY_RESOURCES));
    connection_free(connection);
    process_kill(top, SIGKILL);
    kill(churner, SIGKILL);
    waitpid(churner, NULL, 0);
    fake_layer_close(&fake_layer);
}

static void tables_group_what_is_alike_and_json_keeps_whole_names(void **state)
{
    start_speaking();
    const uint64_t block = fake_layer_allocate(&fake_layer, 512 * MIB)->record;
    for (uint64_t i = 0; i < 30; i++)
        place_texture(block, 4 * MIB * i, 1, harness_format("thumb %" PRIu64, i));
    for (uint64_t i = 0; i < 3; i++)
        fake_layer_place(&fake_layer, block, (200 + i) * MIB, MIB);
    fake_layer_flush(&fake_layer);

    expect(about_me("resources --group"), "(.groups | length) == 31");
    for (const char *const *option = ARGV("--group", "--"); *option; option++) {
        const char *text =
            process_output(vkmemctl("resources", *option, harness_format("%d", getpid())));
        assert_contains(lines_with(text, "thumb #"), "120M     30  textures");
        assert_contains(lines_with(text, "(no name) 1.0 MiB each"), "3.0M      3");
    }
    fake_layer_close(&fake_layer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(json_has_kinds_resources_and_blocks_that_add_up),
        HARNESS_TEST(options_limit_group_and_filter_the_rows_but_not_the_totals),
        HARNESS_TEST(the_tables_show_pixels_formats_and_a_bar_for_each_block),
        HARNESS_TEST(another_user_is_refused_them),
        HARNESS_TEST(a_layer_that_follows_no_resources_is_named_as_the_cause),
        HARNESS_TEST(a_large_answer_lists_just_the_largest_in_order),
        HARNESS_TEST(an_answer_says_so_if_the_process_changed_between_its_slices),
        HARNESS_TEST(tables_group_what_is_alike_and_json_keeps_whole_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
