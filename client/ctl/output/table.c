#include "client/ctl/output/table.h"

#include "client/ctl/output/display.h"
#include "common/array.h"
#include "common/format.h"
#include "common/text.h"

#include <errno.h>
#include <stdlib.h>

void table_add(struct table *table, const char *text)
{
    if (!array_reserve(table->cells, table->cell_capacity, table->cell_count + 1)) {
        table->failed = true;
        return;
    }

    table->cells[table->cell_count++] = arena_string(&table->texts, *text ? text : FORMAT_UNKNOWN);
    table->failed |= table->texts.failed;
}

void table_addf(struct table *table, const char *format, ...)
{
    char text[DISPLAY_LINE_MAX];

    TEXT_FORMAT(text, format);
    table_add(table, text);
}

void table_clear(struct table *table)
{
    arena_clear(&table->texts);
    free(table->cells);
    *table = (struct table){.columns = table->columns, .column_count = table->column_count};
}

/* Takes one column from the cuttable column with the most to spare. */
static bool layout_narrow(struct table_layout *layout, const struct table *table)
{
    int *chosen = NULL;
    int most_spare = 0;

    for (size_t i = 0; i < table->column_count; i++) {
        const int spare = layout->widths[i] - table->columns[i].least_width;
        if (table->columns[i].least_width && spare > most_spare) {
            most_spare = spare;
            chosen = &layout->widths[i];
        }
    }
    if (chosen) {
        --*chosen;
        layout->total--;
    }
    return chosen;
}

struct table_layout table_measure(const struct table *table, int limit)
{
    const int gaps = (int)table->column_count - 1;
    struct table_layout layout = {.gap = 2, .total = 2 * gaps};

    for (size_t i = 0; i < table->column_count; i++) {
        layout.widths[i] = display_width(table->columns[i].title);
        for (size_t cell = i; cell < table->cell_count; cell += table->column_count) {
            const int width = display_width(table->cells[cell]);
            if (width > layout.widths[i])
                layout.widths[i] = width;
        }
        layout.total += layout.widths[i];
    }
    if (limit && layout.total > limit) {
        layout.gap = 1;
        layout.total -= gaps;
    }
    while (limit && layout.total > limit && layout_narrow(&layout, table))
        continue;
    return layout;
}

static void print_spaces(int count, FILE *out)
{
    while (count-- > 0)
        putc_unlocked(' ', out);
}

static void print_cell(const struct table *table, const struct table_layout *layout, size_t column,
                       const char *text, FILE *out)
{
    const struct fitted cell = display_fit(text, layout->widths[column]);
    const int padding = layout->widths[column] - cell.width;
    const bool right = table->columns[column].right;

    print_spaces(right ? padding : 0, out);
    fputs_unlocked(cell.text, out);
    if (column + 1 == table->column_count)
        fputc('\n', out);
    else
        print_spaces(layout->gap + (right ? 0 : padding), out);
}

int table_print(struct table *table, FILE *out)
{
    const int error = table_print_within(table, out, display_columns(out));

    table_clear(table);
    return error;
}

int table_print_within(const struct table *table, FILE *out, int limit)
{
    if (table->failed)
        return -ENOMEM;

    const struct table_layout layout = table_measure(table, limit);
    for (size_t i = 0; i < table->column_count; i++)
        print_cell(table, &layout, i, table->columns[i].title, out);
    for (size_t row = 0; row < table->cell_count; row += table->column_count)
        for (size_t i = 0; i < table->column_count && row + i < table->cell_count; i++)
            print_cell(table, &layout, i, table->cells[row + i], out);
    return 0;
}
