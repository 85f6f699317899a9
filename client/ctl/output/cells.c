#include "client/ctl/output/cells.h"

#include "common/format.h"

#include <inttypes.h>
#include <string.h>

void cell_put_json(void *out, const struct cell *cell)
{
    if (cell->kind == CELL_TEXT)
        emitter_text(out, cell->name, cell->text);
    else if (cell->kind == CELL_TIME)
        emitter_time(out, cell->name, cell->number);
    else if (cell->kind == CELL_FLAG)
        emitter_boolean(out, cell->name, cell->number, true);
    else
        emitter_figure(out, cell->name, cell->number);
}

/*
 * Quotes do not stop a spreadsheet from running a formula; an apostrophe does. It is also needed
 * after a semicolon, where spreadsheets in many locales begin a new cell whatever the quotes say.
 */
static void csv_write_text(FILE *out, const char *text)
{
    bool cell_may_start = true;

    if (!*text)
        return;
    fputc('"', out);
    for (; *text; text++) {
        const char first = text[strspn(text, " \"")];
        if (cell_may_start && first && strchr("=+-@", first))
            fputc('\'', out);
        cell_may_start = *text == ';';
        if (*text == '"')
            fputc('"', out);
        fputc(*text, out);
    }
    fputc('"', out);
}

/* What is unknown is an empty cell. */
void cell_put_csv(void *context, const struct cell *cell)
{
    struct csv_row *row = context;

    fputs(row->has_cell ? "," : "", row->out);
    row->has_cell = true;
    if (row->is_heading)
        fputs(cell->name, row->out);
    else if (cell->kind == CELL_TEXT)
        csv_write_text(row->out, cell->text);
    else if (cell->kind == CELL_TIME)
        fputs(cell->number ? format_rfc3339(cell->number).text : "", row->out);
    else if (cell->kind == CELL_FLAG)
        fputs(cell->number ? "true" : "false", row->out);
    else if (cell->number >= 0)
        fprintf(row->out, "%" PRId64, cell->number);
}
