#include "client/ctl/tui/settings.h"

#include "client/ctl/input/json_file.h"
#include "client/ctl/output/outfile.h"
#include "common/path.h"
#include "common/util.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/*
 * False if there is no place for settings. Under sudo the folder may be another user's, who could
 * not replace a file of root's.
 */
static bool settings_path(char path[PATH_MAX])
{
    const char *config = getenv("XDG_CONFIG_HOME");
    const bool has_config = config && *config == '/';
    const char *base = has_config ? config : getenv("HOME");
    struct stat status;

    if (!base || *base != '/' ||
        (stat(base, &status) == 0 ? status.st_uid != geteuid() : !has_config))
        return false;
    return path_format(path, "%s%s/vkmem/top.json", base, has_config ? "" : "/.config") == 0;
}

/* An empty object if there is no file, or NULL after saying what is wrong with it. */
static json_t *read_file(struct state *state, const char *path)
{
    char fault[JSON_FILE_FAULT_SIZE] = "is not a regular file";
    struct stat file;

    if (stat(path, &file) < 0)
        return json_object();
    /* Opening a FIFO would wait for good. */
    json_t *stored = S_ISREG(file.st_mode) ? json_file_read(path, 0, fault) : NULL;
    if (json_is_object(stored))
        return stored;
    state_say(state, "Mend or remove vkmem/top.json to have settings kept: it %s",
              stored ? "is no JSON object" : fault);
    json_decref(stored);
    return NULL;
}

static bool read_choice(const json_t *word, const struct value_type *type, struct value *value)
{
    return json_is_string(word) && value_parse(type, json_string_value(word), value) == 0;
}

static uint32_t read_columns(const json_t *names)
{
    uint32_t bits = 0;
    struct value id;

    for (size_t i = 0; i < json_array_size(names); i++)
        if (read_choice(json_array_get(names, i), &value_column, &id))
            bits |= COLUMN_BIT(id.number);
    return bits;
}

void settings_load(struct state *state)
{
    char path[PATH_MAX];
    json_t *stored = settings_path(path) ? read_file(state, path) : NULL;
    struct value value;

    if (read_choice(json_object_get(stored, "by"), &value_grouping, &value))
        state->query.by = (Wire__Grouping)value.number;
    if (read_choice(json_object_get(stored, "sort"), &value_column, &value))
        state->query.sort = (enum column_id)value.number;
    state->query.reverse = json_is_true(json_object_get(stored, "reverse"));
    state->columns.shown = read_columns(json_object_get(stored, "shown"));
    state->columns.hidden = read_columns(json_object_get(stored, "hidden"));
    state->columns.commands = json_is_true(json_object_get(stored, "commands"));
    state->graph_hidden = json_is_false(json_object_get(stored, "graph"));
    state->graph_summed = json_is_true(json_object_get(stored, "graph_summed"));
    state->mouse_off = json_is_false(json_object_get(stored, "mouse"));

    const json_int_t step = json_integer_value(json_object_get(stored, "graph_step"));
    for (int64_t last = 0; state_step(state) / NS_PER_S < step && state_step(state) != last;) {
        last = state_step(state);
        state_zoom(state, 1);
    }
    json_decref(stored);
}

static json_t *describe_columns(uint32_t bits)
{
    json_t *names = json_array();

    for (enum column_id id = 0; id < COLUMN_COUNT; id++)
        if (bits & COLUMN_BIT(id))
            json_array_append_new(names, json_string(column_get(id).name));
    return names;
}

json_t *settings_describe(const struct state *state)
{
    const struct listing_query *query = &state->query;

    return json_pack("{ss ss sb so so sb sb sb sI sb}", "by",
                     group_by_name(query->within.by ? query->within.by : query->by), "sort",
                     column_get(query->sort).name, "reverse", query->reverse, "shown",
                     describe_columns(state->columns.shown), "hidden",
                     describe_columns(state->columns.hidden), "commands", state->columns.commands,
                     "graph", !state->graph_hidden, "graph_summed", state->graph_summed,
                     "graph_step", (json_int_t)(state_step(state) / NS_PER_S), "mouse",
                     !state->mouse_off);
}

static int write_file(const char *path, const json_t *settings)
{
    struct outfile *file;

    /* A folder that cannot be made shows when the file is opened. */
    path_make_folders(path, S_IRWXU);
    const int error = outfile_open(&file, path);
    if (error)
        return error;
    if (json_dumpf(settings, outfile_stream(file), JSON_INDENT(2)) < 0) {
        outfile_discard(file);
        return -EIO;
    }
    fputc('\n', outfile_stream(file));
    return outfile_commit(file);
}

void settings_save(struct state *state, json_t **known)
{
    json_t *present = settings_describe(state);
    char path[PATH_MAX];
    json_t *stored =
        !json_equal(present, *known) && settings_path(path) ? read_file(state, path) : NULL;
    const char *key;
    json_t *value;

    if (stored) {
        json_object_foreach (present, key, value)
            if (!json_equal(value, json_object_get(*known, key)))
                json_object_set(stored, key, value);
        const int error = write_file(path, stored);
        if (error)
            state_say(state, "Settings cannot be kept in vkmem/top.json: %s", strerror(-error));
    }
    json_decref(stored);
    json_decref(*known);
    *known = present;
}
