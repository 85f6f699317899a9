/*
 * Rows match by their kind and their name without its numbers. Those without a name match by what
 * both reports know them by: their call site, or their shape, or else nothing more.
 *
 * Lines move from one version of a program to the next, so sites match by their functions. Lines
 * only tell apart the sites that have all their functions in common.
 */
#include "client/ctl/report/changes.h"

#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum detail {
    DETAIL_NONE,
    DETAIL_SHAPE,
    DETAIL_SITE,
};

struct row {
    const char *key;
    const char *lines; /* of its site, outermost first; "" unless it matches by that */
    enum side side;
    bool is_paired;
    struct change change; /* with one side's figures */
};

struct matcher {
    struct row *rows;
    size_t count;
    struct changes changes;
    struct arena *arena;
};

typedef void row_writer(const struct change *change, FILE *out);

/* Where there is no symbol, a function is its module, less the version and the offset. */
static void write_functions(const struct change *change, FILE *out)
{
    fprintf(out, "%s\n", change->kind);
    for (size_t i = 0; i < document_site_depth(change->site); i++) {
        const char *function = document_frame(change->document, change->site, i).function;
        const size_t length = strstr(function, "+0x") ? strcspn(function, ".+") : strlen(function);
        fprintf(out, "\n%.*s", (int)length, function);
    }
}

static void write_lines(const struct change *change, FILE *out)
{
    for (size_t i = document_site_depth(change->site); i-- > 0;)
        fprintf(out, "%s\n", frame_text(document_frame(change->document, change->site, i)).text);
}

static void write_traits(const struct change *change, FILE *out)
{
    fprintf(out, "%s\n%s\n%s\n%" PRId64, change->kind, change->name, change->image, change->each);
}

static const char *matcher_text(struct matcher *matcher, const struct change *change,
                                row_writer *write)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (out)
        write(change, out);
    matcher->arena->failed |= !out || fclose(out) != 0;
    const char *copy = arena_string(matcher->arena, text ?: "");
    free(text);
    return copy;
}

static const char *matcher_mask(struct matcher *matcher, const char *name)
{
    char *masked = arena_array(matcher->arena, strlen(name) + 1, 1);

    if (masked)
        text_mask_numbers(masked, name);
    return masked ?: "";
}

static void matcher_add(struct matcher *matcher, const json_t *document, const json_t *group,
                        enum side side, enum detail detail)
{
    struct row *row = &matcher->rows[matcher->count++];
    struct change *change = &row->change;
    const char *name = document_text(group, "name");

    *row = (struct row){.lines = "", .side = side};
    *change = (struct change){
        .name = matcher_mask(matcher, name),
        .kind = document_text(group, "kind"),
        .image = detail == DETAIL_NONE ? "" : document_text(group, "image"),
        .each = detail == DETAIL_NONE ? -1 : document_figure(group, "each"),
        .document = document,
        .site = *name || detail == DETAIL_SITE ? document_site(document, group) : NULL,
    };
    change->count[side] = min_i64(document_figure(group, "count"), COUNT_MAX);
    change->size[side] = min_i64(document_figure(group, "size"), COUNT_MAX);
    if (!*name && change->site) {
        row->key = matcher_text(matcher, change, write_functions);
        row->lines = matcher_text(matcher, change, write_lines);
    } else {
        row->key = matcher_text(matcher, change, write_traits);
    }
    change->name = name;
}

static int row_compare(const void *left, const void *right)
{
    const struct row *a = left;
    const struct row *b = right;

    return strcmp(a->key, b->key) ?: compare_u64(a->side, b->side) ?: strverscmp(a->lines, b->lines);
}

/* The sum has the later one's site, if that has any. */
static void matcher_join(struct matcher *matcher, struct change *sum, struct row *row)
{
    const struct change *part = &row->change;

    row->is_paired = true;
    if (strcmp(sum->name, part->name) != 0)
        sum->name = matcher_mask(matcher, part->name);
    if (part->site) {
        sum->document = part->document;
        sum->site = part->site;
    }
    sum->count[row->side] =
        (int64_t)count_add((uint64_t)sum->count[row->side], (uint64_t)part->count[row->side]);
    sum->size[row->side] =
        (int64_t)count_add((uint64_t)sum->size[row->side], (uint64_t)part->size[row->side]);
}

static bool rows_have_same_lines(const struct row *a, const struct row *b)
{
    return strcmp(a->lines, b->lines) == 0;
}

static bool rows_have_same_figures(const struct row *a, const struct row *b)
{
    return a->change.count[OLD] == b->change.count[NEW] &&
           a->change.size[OLD] == b->change.size[NEW];
}

/* Joins each new row to the first old one that is free and fits. */
static void matcher_pair(struct matcher *matcher, struct row *rows, size_t olds, size_t count,
                         bool (*fit)(const struct row *a, const struct row *b))
{
    for (struct row *old = rows; old < rows + olds; old++)
        for (struct row *new = rows + olds; new < rows + count && !old->change.count[NEW]; new ++)
            if (!new->is_paired && fit(old, new))
                matcher_join(matcher, &old->change, new);
}

/* Of rows that have one key. */
static void matcher_match(struct matcher *matcher, struct row *rows, size_t count)
{
    size_t olds = 0;

    while (olds < count && rows[olds].side == OLD)
        olds++;
    if (!*rows->lines) {
        for (size_t i = 1; i < count; i++)
            matcher_join(matcher, &rows->change, &rows[i]);
    } else if (2 * olds == count) {
        for (size_t i = 0; i < olds; i++)
            matcher_join(matcher, &rows[i].change, &rows[olds + i]);
    } else {
        matcher_pair(matcher, rows, olds, count, rows_have_same_lines);
        matcher_pair(matcher, rows, olds, count, rows_have_same_figures);
    }

    for (const struct row *row = rows; row < rows + count; row++)
        if (!row->is_paired &&
            (change_size(&row->change) || row->change.count[OLD] != row->change.count[NEW]))
            matcher->changes.all[matcher->changes.count++] = row->change;
}

static int change_compare(const void *left, const void *right)
{
    const struct change *a = left;
    const struct change *b = right;

    return compare_u64((uint64_t)llabs(change_size(b)), (uint64_t)llabs(change_size(a)))
               ?: compare_u64(change_size(b) > 0, change_size(a) > 0) ?: strcmp(a->name, b->name) ?: strcmp(a->kind, b->kind);
}

static struct changes changes_find(const json_t *const documents[SIDES],
                                   const json_t *const lists[SIDES], enum detail detail,
                                   struct arena *arena)
{
    const size_t most = json_array_size(lists[OLD]) + json_array_size(lists[NEW]) + 1;
    struct matcher matcher = {
        .rows = arena_array(arena, most, sizeof(struct row)),
        .changes = {.known = true, .all = arena_array(arena, most, sizeof(struct change))},
        .arena = arena,
    };
    if (!lists[OLD] || !lists[NEW] || arena->failed)
        return (struct changes){0};

    for (enum side side = OLD; side < SIDES; side++)
        for (size_t i = 0; i < json_array_size(lists[side]); i++)
            matcher_add(&matcher, documents[side], json_array_get(lists[side], i), side, detail);
    qsort(matcher.rows, matcher.count, sizeof(struct row), row_compare);
    for (size_t first = 0, end = 0; first < matcher.count; first = end) {
        while (end < matcher.count && strcmp(matcher.rows[first].key, matcher.rows[end].key) == 0)
            end++;
        matcher_match(&matcher, matcher.rows + first, end - first);
    }
    qsort(matcher.changes.all, matcher.changes.count, sizeof(struct change), change_compare);
    return matcher.changes;
}

static enum detail detail_of(const json_t *document)
{
    if (!document_list(document, "groups") && !document_list(document, "blocks"))
        return DETAIL_NONE;
    return json_array_size(document_list(document, "frames")) ? DETAIL_SITE : DETAIL_SHAPE;
}

static enum detail detail_of_both(const json_t *const documents[SIDES])
{
    return detail_of(documents[OLD]) == detail_of(documents[NEW]) ? detail_of(documents[OLD])
                                                                  : DETAIL_NONE;
}

/* Version 1.1 listed whole names, and nothing of those that have none. */
struct changes changes_of_resources(const json_t *const documents[SIDES], struct arena *arena)
{
    const json_t *lists[SIDES];

    for (enum side side = OLD; side < SIDES; side++)
        lists[side] =
            document_list(documents[side], "groups") ?: document_list(documents[side], "at_peak");
    return changes_find(documents, lists, detail_of_both(documents), arena);
}

struct changes changes_of_blocks(const json_t *const documents[SIDES], struct arena *arena)
{
    const json_t *const lists[SIDES] = {document_list(documents[OLD], "blocks"),
                                        document_list(documents[NEW], "blocks")};

    return changes_find(documents, lists, detail_of_both(documents), arena);
}
