#include "client/ctl/report/call_sites.h"

#include "client/ctl/report/symbols.h"
#include "common/array.h"
#include "common/util.h"

#include <errno.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    DEPTH_MAX = 1024 /* with the functions that were inlined */
};

struct resolver {
    struct call_sites *sites;
    struct symbols *symbols;
    json_t *known; /* each frame's index, by its text */
};

/* One of the report's sites. */
struct resolved {
    struct call_site site;
    size_t index;
};

struct frame_text frame_text(struct frame frame)
{
    struct frame_text out;

    snprintf(out.text, sizeof(out.text), *frame.location ? "%s (%s)" : "%s", frame.function,
             frame.location);
    return out;
}

static bool resolver_intern(struct resolver *resolver, const struct symbol *symbol, uint32_t *index)
{
    struct call_sites *sites = resolver->sites;
    const struct frame_text key = frame_text((struct frame){symbol->name, symbol->location});
    const json_t *known = json_object_get(resolver->known, key.text);

    *index = (uint32_t)(known ? (size_t)json_integer_value(known) : sites->frame_count);
    if (known)
        return true;
    if (!array_reserve(sites->frames, sites->frame_capacity, sites->frame_count + 1))
        return false;
    sites->frames[sites->frame_count++] = (struct frame){
        arena_string(&sites->arena, symbol->name), arena_string(&sites->arena, symbol->location)};
    return json_object_set_new_nocheck(resolver->known, key.text, json_integer(*index)) == 0;
}

static bool resolver_resolve(struct resolver *resolver, const Wire__Site *reported,
                             struct call_site *site)
{
    const Wire__Stack *stack = reported->stack;
    uint32_t frames[DEPTH_MAX];

    *site = (struct call_site){
        .truncated = stack && stack->truncated,
        .bytes = {reported->at_peak, reported->leaked, reported->undestroyed, reported->made},
    };
    for (size_t i = 0; stack && i < min_u64(stack->n_modules, stack->n_offsets); i++) {
        const struct symbol *symbol =
            symbols_find(resolver->symbols, stack->modules[i], stack->offsets[i]);
        if (!symbol)
            return false;
        for (; symbol && site->depth < DEPTH_MAX; symbol = symbol->caller)
            if (!resolver_intern(resolver, symbol, &frames[site->depth++]))
                return false;
    }
    site->frames = arena_array(&resolver->sites->arena, site->depth + 1, sizeof(*frames));
    if (site->frames)
        memcpy(site->frames, frames, site->depth * sizeof(*frames));
    return site->frames;
}

/* How many innermost frames they have in common. */
static size_t frames_shared(const struct call_site *a, const struct call_site *b)
{
    size_t count = 0;

    while (count < min_u64(a->depth, b->depth) && a->frames[count] == b->frames[count])
        count++;
    return count;
}

static int site_compare(const void *left, const void *right)
{
    const struct call_site *a = left;
    const struct call_site *b = right;
    const size_t shared = frames_shared(a, b);

    return shared < min_u64(a->depth, b->depth) ? compare_u64(a->frames[shared], b->frames[shared])
                                                : compare_u64(a->depth, b->depth);
}

/* In sorted order, a site has the most frames in common with one of its two neighbours. */
static void call_sites_append(struct call_sites *sites, const struct resolved *resolved)
{
    struct call_site *last = sites->count ? &sites->all[sites->count - 1] : NULL;

    if (last && site_compare(last, &resolved->site) == 0) {
        for (size_t i = 0; i < SITE_FIGURES; i++)
            last->bytes[i] = count_add(last->bytes[i], resolved->site.bytes[i]);
    } else {
        struct call_site *site = &sites->all[sites->count++];
        *site = resolved->site;
        site->parts_at = last ? frames_shared(last, site) : 0;
        if (last && last->depth)
            last->parts_at = min_u64(max_u64(last->parts_at, site->parts_at), last->depth - 1);
    }
    sites->of_report[resolved->index] = (uint32_t)sites->count - 1;
}

int call_sites_init(struct call_sites *sites, const Wire__WatchReport *report,
                    struct timespec since)
{
    const size_t count = report->n_sites;

    *sites = (struct call_sites){.report_count = count};
    struct resolver resolver = {sites, symbols_new(report, since), json_object()};
    struct resolved *resolved = arena_array(&sites->arena, count + 1, sizeof(*resolved));
    sites->all = arena_array(&sites->arena, count + 1, sizeof(*sites->all));
    sites->of_report = arena_array(&sites->arena, count + 1, sizeof(*sites->of_report));

    bool is_whole = resolver.symbols && resolver.known && !sites->arena.failed;
    for (size_t i = 0; is_whole && i < count; i++) {
        resolved[i].index = i;
        is_whole = resolver_resolve(&resolver, report->sites[i], &resolved[i].site);
    }
    symbols_free(resolver.symbols);
    json_decref(resolver.known);
    if (!is_whole || sites->arena.failed)
        return -ENOMEM;

    qsort(resolved, count, sizeof(*resolved), site_compare);
    for (size_t i = 0; i < count; i++)
        call_sites_append(sites, &resolved[i]);
    return 0;
}

void call_sites_clear(struct call_sites *sites)
{
    free(sites->frames);
    arena_clear(&sites->arena);
}

const struct call_site *call_sites_find(const struct call_sites *sites, uint32_t number)
{
    const struct call_site *site = sites && number && number <= sites->report_count
                                       ? &sites->all[sites->of_report[number - 1]]
                                       : NULL;
    return site && site->depth ? site : NULL;
}
