#include "client/ctl/report/comparison.h"

#include "common/text.h"
#include "common/util.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

const struct compared_figure compared_figures[] = {
    {"peak", "Peak", true},
    {"device_local", "On the device", true},
    {"sampled_peak", "Sampled peak", true},
    {"bound_peak", "Bound", true},
    {"leaked", "Leaked", true},
    {"allocations", "Allocations", false},
    {"failures", "Failures", false},
    {0},
};

static const char *const side_names[SIDES] = {"old", "new"};

__attribute__((format(printf, 2, 3))) static void comparison_warn(struct comparison *comparison,
                                                                  const char *format, ...)
{
    char text[OUTCOME_TEXT_SIZE];
    char clean[OUTCOME_TEXT_SIZE];

    TEXT_FORMAT(text, format);
    text_clean(clean, sizeof(clean), text);
    if (comparison->warning_count < COMPARISON_WARNINGS_MAX)
        comparison->warnings[comparison->warning_count++] = arena_string(&comparison->arena, clean);
}

/* The name of a GPU that `one` used and `other` did not; or NULL. */
static const char *gpu_of_only(const json_t *one, const json_t *other)
{
    const json_t *heaps = document_list(one, "heaps");
    const json_t *others = document_list(other, "heaps");

    for (size_t i = 0; i < json_array_size(heaps) && json_array_size(others); i++) {
        const char *name = document_text(json_array_get(heaps, i), "gpu_name");
        bool found = false;
        for (size_t j = 0; j < json_array_size(others) && !found; j++)
            found = strcmp(name, document_text(json_array_get(others, j), "gpu_name")) == 0;
        if (!found)
            return name;
    }
    return NULL;
}

static void comparison_find_warnings(struct comparison *comparison)
{
    const json_t *const *documents = comparison->documents;
    const char *old_gpu = gpu_of_only(documents[OLD], documents[NEW]);
    const char *new_gpu = gpu_of_only(documents[NEW], documents[OLD]);

    if (old_gpu && new_gpu)
        comparison_warn(comparison,
                        "the reports are of different GPUs, %.200s and %.200s, on which the same "
                        "program can need different sizes",
                        old_gpu, new_gpu);
    else if (old_gpu || new_gpu)
        comparison_warn(comparison,
                        "the reports are of different GPUs: only the %s one used %.200s",
                        side_names[!old_gpu], old_gpu ?: new_gpu);
    if (document_figure(documents[OLD], "simulated_vram") !=
        document_figure(documents[NEW], "simulated_vram"))
        comparison_warn(comparison, "the reports were not made under the same --vram");
    for (enum side side = OLD; side < SIDES; side++) {
        if (document_figure(documents[side], "process_count") == 0)
            comparison_warn(comparison, "the %s report saw no Vulkan", side_names[side]);
        else if (json_is_true(json_object_get(documents[side], "incomplete")))
            comparison_warn(comparison,
                            "the %s report is incomplete, so its true figures may be higher",
                            side_names[side]);
    }
}

static uint64_t program_distance(const struct program_change *change)
{
    return (uint64_t)llabs(max_i64(change->peak[NEW], 0) - max_i64(change->peak[OLD], 0));
}

static int program_compare(const void *left, const void *right)
{
    const struct program_change *a = left;
    const struct program_change *b = right;

    return compare_u64(program_distance(b), program_distance(a)) ?: strcmp(a->label, b->label);
}

static void comparison_note_program(struct comparison *comparison, const char *label)
{
    struct program_change change = {.label = label};

    for (enum side side = OLD; side < SIDES; side++) {
        const json_t *row = json_object_get(comparison->programs[side], label);
        change.peak[side] = document_figure(row, "peak");
        change.bound_peak[side] = document_figure(row, "bound_peak");
    }
    if (change.peak[OLD] != change.peak[NEW] ||
        (min_i64(change.bound_peak[OLD], change.bound_peak[NEW]) >= 0 &&
         change.bound_peak[OLD] != change.bound_peak[NEW]))
        comparison->program_changes[comparison->program_change_count++] = change;
}

static void comparison_match_programs(struct comparison *comparison)
{
    json_t *const *programs = comparison->programs;
    const char *label;
    json_t *row;

    comparison->program_changes = arena_array(
        &comparison->arena, json_object_size(programs[OLD]) + json_object_size(programs[NEW]) + 1,
        sizeof(struct program_change));
    if (!programs[OLD] || !programs[NEW] || !comparison->program_changes)
        return;
    json_object_foreach (programs[OLD], label, row)
        comparison_note_program(comparison, label);
    json_object_foreach (programs[NEW], label, row)
        if (!json_object_get(programs[OLD], label))
            comparison_note_program(comparison, label);
    qsort(comparison->program_changes, comparison->program_change_count,
          sizeof(struct program_change), program_compare);
}

bool comparison_init(struct comparison *comparison, const json_t *old, const json_t *new)
{
    *comparison = (struct comparison){
        .documents = {old, new},
        .programs = {document_programs(old), document_programs(new)},
    };
    comparison->resources = changes_of_resources(comparison->documents, &comparison->arena);
    comparison->blocks = changes_of_blocks(comparison->documents, &comparison->arena);
    comparison_match_programs(comparison);
    comparison_find_warnings(comparison);
    return !comparison->arena.failed;
}

void comparison_clear(struct comparison *comparison)
{
    json_decref(comparison->programs[OLD]);
    json_decref(comparison->programs[NEW]);
    arena_clear(&comparison->arena);
}

static void put_difference(struct emitter *out, const char *key, const int64_t figures[SIDES])
{
    const bool known = figures[OLD] >= 0 && figures[NEW] >= 0;
    emitter_signed(out, key, known ? figures[NEW] - figures[OLD] : 0, known);
}

static void put_change(struct emitter *out, struct change change)
{
    emitter_text(out, "name", change.name);
    emitter_text(out, "kind", change.kind);
    put_difference(out, "count", change.count);
    put_difference(out, "size", change.size);
    emitter_figure(out, "new_count", change.count[NEW]);
    emitter_figure(out, "new_size", change.size[NEW]);
    emitter_text(out, "image", change.image);
    emitter_figure(out, "each", change.each);
    if (!change.site) {
        emitter_null(out, "site");
        return;
    }
    emitter_open(out, "site", '[');
    for (size_t i = (size_t)max_i64(document_figure(change.site, "parts_at"), 0);
         i < document_site_depth(change.site); i++)
        emitter_text(out, NULL, frame_text(document_frame(change.document, change.site, i)).text);
    emitter_close(out, ']');
}

static void put_changes(struct emitter *out, const char *key, const struct changes *changes)
{
    EMITTER_OBJECTS_OR_NULL(out, key, changes->known, changes->all, changes->count, put_change);
}

static void put_program(struct emitter *out, struct program_change change)
{
    emitter_text(out, "command", change.label);
    put_difference(out, "peak", change.peak);
    put_difference(out, "bound_peak", change.bound_peak);
    emitter_figure(out, "old_peak", change.peak[OLD]);
    emitter_figure(out, "new_peak", change.peak[NEW]);
}

void comparison_put(const struct comparison *comparison, struct emitter *out)
{
    const json_t *const *documents = comparison->documents;

    for (const struct compared_figure *figure = compared_figures; figure->key; figure++)
        put_difference(out, figure->key,
                       (int64_t[]){document_figure(documents[OLD], figure->key),
                                   document_figure(documents[NEW], figure->key)});
    put_changes(out, "changes", &comparison->resources);
    put_changes(out, "blocks", &comparison->blocks);
    EMITTER_OBJECTS_OR_NULL(out, "programs", comparison->programs[OLD] && comparison->programs[NEW],
                            comparison->program_changes, comparison->program_change_count,
                            put_program);
    emitter_open(out, "warnings", '[');
    for (size_t i = 0; i < comparison->warning_count; i++)
        emitter_text(out, NULL, comparison->warnings[i]);
    emitter_close(out, ']');
}
