#include "client/ctl/commands/run/sites.h"

#include "client/ctl/output/format.h"
#include "common/util.h"

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define NO_STACK "[no stack]"

enum {
    SITES_SHOWN = 5,
    FRAMES_SHOWN = 6,
    FIGURE_WIDTH = 12,
};

/* Sites that read the same, and their bytes. */
struct row {
    char *text;
    uint64_t bytes;
};

struct rows {
    struct row *all;
    size_t count;
};

typedef bool stack_writer(const Wire__Stack *stack, struct symbols *symbols, FILE *out);

static size_t stack_depth(const Wire__Stack *stack)
{
    return (size_t)min_u64(stack->n_modules, stack->n_offsets);
}

/* Outermost first. A semicolon would split a frame in two. */
static void write_symbol(const struct symbol *symbol, FILE *out)
{
    if (symbol->caller)
        write_symbol(symbol->caller, out);
    if (ftell(out) > 0)
        fputc(';', out);
    for (const char *letter = symbol->name; *letter; letter++)
        fputc(*letter == ';' ? ':' : *letter, out);
}

static bool write_collapsed(const Wire__Stack *stack, struct symbols *symbols, FILE *out)
{
    if (stack->truncated)
        fputs("[truncated]", out);
    for (size_t i = stack_depth(stack); i-- > 0;) {
        const struct symbol *symbol = symbols_find(symbols, stack->modules[i], stack->offsets[i]);
        if (!symbol)
            return false;
        write_symbol(symbol, out);
    }
    return true;
}

static bool write_innermost(const Wire__Stack *stack, struct symbols *symbols, FILE *out)
{
    size_t shown = 0;

    for (size_t i = 0; i < stack_depth(stack) && shown < FRAMES_SHOWN; i++) {
        const struct symbol *symbol = symbols_find(symbols, stack->modules[i], stack->offsets[i]);
        if (!symbol)
            return false;
        for (; symbol && shown < FRAMES_SHOWN; symbol = symbol->caller) {
            if (shown++)
                fprintf(out, "\n%*s", FIGURE_WIDTH + 2, "");
            fputs(symbol->name, out);
            if (*symbol->location)
                fprintf(out, " (%s)", symbol->location);
        }
    }
    return true;
}

static char *site_text(const Wire__Site *site, struct symbols *symbols, stack_writer *write)
{
    char *text = NULL;
    size_t size;

    if (!site->stack || !stack_depth(site->stack))
        return strdup(NO_STACK);
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    const bool written = write(site->stack, symbols, out) && !ferror(out);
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

/* `member` is an offset in a Site. The largest rows come first. Clear them even on failure. */
static int rows_gather(struct rows *rows, const Wire__WatchReport *report, struct symbols *symbols,
                       size_t member, stack_writer *write)
{
    *rows = (struct rows){.all = calloc(report->n_sites + 1, sizeof(*rows->all))};
    if (!rows->all)
        return -ENOMEM;

    for (size_t i = 0; i < report->n_sites; i++) {
        const Wire__Site *site = report->sites[i];
        const uint64_t bytes = *(const uint64_t *)((const char *)site + member);
        if (!bytes)
            continue;
        char *text = site_text(site, symbols, write);
        if (!text)
            return -ENOMEM;
        rows->all[rows->count++] = (struct row){text, bytes};
    }
    rows_merge(rows);
    return 0;
}

int sites_write_collapsed(const Wire__WatchReport *report, struct symbols *symbols, FILE *out)
{
    struct rows rows;
    const int error =
        rows_gather(&rows, report, symbols, offsetof(Wire__Site, at_peak), write_collapsed);

    for (size_t i = 0; !error && i < rows.count; i++)
        fprintf(out, "%s %" PRIu64 "\n", rows.all[i].text, rows.all[i].bytes);
    rows_clear(&rows);
    return error;
}

static void rows_print(const struct rows *rows, const char *title, FILE *out)
{
    uint64_t rest = 0;

    if (rows->count)
        fprintf(out, "%s\n", title);
    for (size_t i = 0; i < rows->count; i++) {
        if (i < SITES_SHOWN)
            fprintf(out, "%*s  %s\n", FIGURE_WIDTH, format_size(rows->all[i].bytes).text,
                    rows->all[i].text);
        else
            rest += rows->all[i].bytes;
    }
    if (rest)
        fprintf(out, "%*s  in %s\n", FIGURE_WIDTH, format_size(rest).text,
                format_plural(rows->count - SITES_SHOWN, "more place", "more places").text);
}

int sites_print(const Wire__WatchReport *report, struct symbols *symbols, FILE *out)
{
    static const struct {
        const char *title;
        size_t member;
    } sections[] = {
        {"Where the peak was made", offsetof(Wire__Site, at_peak)},
        {"Where the leaks were allocated", offsetof(Wire__Site, leaked)},
        {"Where what was never destroyed was made", offsetof(Wire__Site, undestroyed)},
    };
    int error = 0;

    for (size_t i = 0; !error && i < ARRAY_SIZE(sections); i++) {
        struct rows rows;
        error = rows_gather(&rows, report, symbols, sections[i].member, write_innermost);
        if (!error)
            rows_print(&rows, sections[i].title, out);
        rows_clear(&rows);
    }
    return error;
}

uint64_t sites_unknown_bytes(const Wire__WatchReport *report)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < report->n_sites; i++)
        bytes += report->sites[i]->stack ? 0 : report->sites[i]->at_peak;
    return bytes;
}
