#include "client/ctl/report/stacks.h"

#include "common/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define NO_STACK "[no stack]"

enum {
    SITES_SHOWN = 5,
    FRAMES_SHOWN = 6,
    FRAMES_FROM_PARTING = 3, /* at least so many are shown from the one that tells a site apart */
    FIGURE_WIDTH = 12,
};

struct row {
    const struct call_site *site;
    char *text; /* its collapsed stack */
    uint64_t bytes;
};

struct rows {
    struct row *all;
    size_t count;
};

/* A semicolon would split a frame in two. */
static void write_collapsed(const struct call_sites *sites, const struct call_site *site, FILE *out)
{
    fputs(!site->depth ? NO_STACK : site->truncated ? "[truncated];" : "", out);
    for (size_t i = site->depth; i-- > 0;) {
        for (const char *letter = sites->frames[site->frames[i]].function; *letter; letter++)
            fputc(*letter == ';' ? ':' : *letter, out);
        fputs(i ? ";" : "", out);
    }
}

/* NULL without memory. */
static char *collapsed_text(const struct call_sites *sites, const struct call_site *site)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;

    write_collapsed(sites, site, out);
    const bool written = !ferror(out);
    if (fclose(out) == 0 && written)
        return text;
    free(text);
    return NULL;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(((const struct row *)a)->text, ((const struct row *)b)->text);
}

static int by_bytes(const void *a, const void *b)
{
    return compare_u64(((const struct row *)b)->bytes, ((const struct row *)a)->bytes)
               ?: by_text(a, b);
}

static void rows_clear(struct rows *rows)
{
    for (size_t i = 0; i < rows->count; i++)
        free(rows->all[i].text);
    free(rows->all);
}

/* The largest rows come first. Clear them even on failure. */
static int rows_gather(struct rows *rows, const struct call_sites *sites, enum site_figure figure)
{
    *rows = (struct rows){.all = calloc(sites->count + 1, sizeof(*rows->all))};
    if (!rows->all)
        return -ENOMEM;

    for (const struct call_site *site = sites->all; site < sites->all + sites->count; site++) {
        if (!site->bytes[figure])
            continue;
        char *text = collapsed_text(sites, site);
        if (!text)
            return -ENOMEM;
        rows->all[rows->count++] = (struct row){site, text, site->bytes[figure]};
    }
    qsort(rows->all, rows->count, sizeof(*rows->all), by_bytes);
    return 0;
}

/* Sites that differ only in their lines have one collapsed stack. */
static void rows_merge(struct rows *rows)
{
    size_t kept = 0;

    qsort(rows->all, rows->count, sizeof(*rows->all), by_text);
    for (size_t i = 0; i < rows->count; i++) {
        if (kept && by_text(&rows->all[kept - 1], &rows->all[i]) == 0) {
            rows->all[kept - 1].bytes += rows->all[i].bytes;
            free(rows->all[i].text);
        } else {
            rows->all[kept++] = rows->all[i];
        }
    }
    rows->count = kept;
    qsort(rows->all, rows->count, sizeof(*rows->all), by_bytes);
}

int stacks_write_collapsed(const struct call_sites *sites, enum site_figure figure, FILE *out)
{
    struct rows rows;
    const int error = rows_gather(&rows, sites, figure);

    if (!error)
        rows_merge(&rows);
    for (size_t i = 0; !error && i < rows.count; i++)
        fprintf(out, "%s %" PRIu64 "\n", rows.all[i].text, rows.all[i].bytes);
    rows_clear(&rows);
    return error;
}

void stacks_print_site(const struct call_sites *sites, const struct call_site *site, uint64_t bytes,
                       FILE *out)
{
    const bool parts_late = site->parts_at + FRAMES_FROM_PARTING > FRAMES_SHOWN;
    const size_t first = parts_late ? site->parts_at : 1;
    const size_t end = min_u64(first + FRAMES_SHOWN - 1 - parts_late, site->depth);

    fprintf(out, "%*s  %s\n", FIGURE_WIDTH, format_size(bytes).text,
            site->depth ? call_site_frame(sites, site, 0).text : NO_STACK);
    if (parts_late)
        fprintf(out, "%*s  ... %zu frames that other sites have too\n", FIGURE_WIDTH, "",
                first - 1);
    for (size_t i = first; i < end; i++)
        fprintf(out, "%*s  %s\n", FIGURE_WIDTH, "", call_site_frame(sites, site, i).text);
}

int stacks_print_largest(const struct call_sites *sites, enum site_figure figure, const char *title,
                         FILE *out)
{
    struct rows rows;
    const int error = rows_gather(&rows, sites, figure);
    uint64_t rest = 0;

    if (!error && rows.count)
        fprintf(out, "%s\n", title);
    for (size_t i = 0; !error && i < rows.count; i++) {
        if (i < SITES_SHOWN)
            stacks_print_site(sites, rows.all[i].site, rows.all[i].bytes, out);
        else
            rest += rows.all[i].bytes;
    }
    if (rest)
        fprintf(out, "%*s  in %s\n", FIGURE_WIDTH, format_size(rest).text,
                format_plural(rows.count - SITES_SHOWN, "more place", "more places").text);
    rows_clear(&rows);
    return error;
}

uint64_t stacks_unknown_bytes(const struct call_sites *sites, enum site_figure figure)
{
    /* It sorts first. */
    return sites->count && !sites->all[0].depth ? sites->all[0].bytes[figure] : 0;
}
