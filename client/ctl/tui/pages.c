#include "client/ctl/tui/pages.h"

#include "client/ctl/output/display.h"
#include "client/ctl/output/format.h"
#include "client/ctl/tui/keys.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/holdings.h"
#include "common/util.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void write_help(FILE *out)
{
    fprintf(out, "%-15s %s\n", "KEY", "ACTION");
    keys_print_help(out);
    fprintf(out, "\n%-8s %s\n", "COLUMN", "MEANING");
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        fprintf(out, "%-8s %s\n", columns[i].title, columns[i].help);
    fputs("\nMARK     MEANING\n" FORMAT_UNKNOWN "        unknown, which is not zero\n" MARK_GROWING
          "        growing steadily over the last 10 or 60 updates\n" MARK_ESTIMATED
          "        in part an estimate\n" MARK_INCOMPLETE "        incomplete: at least so much\n"
          "X        under the graph: an allocation failed; dots there: nothing on record\n",
          out);
}

static void write_activity(FILE *out, int width, const Wire__Process *process, bool live)
{
    if (*process->application || *process->engine)
        display_paragraph(out, width, "Application %s, engine %s",
                          *process->application ? process->application : FORMAT_UNKNOWN,
                          *process->engine ? process->engine : FORMAT_UNKNOWN);
    if (live)
        display_paragraph(out, width, "Since %s: %s, %" PRIu64 " failed, %s leaked",
                          format_time(process->started).text,
                          format_plural(process->allocations, "allocation", "allocations").text,
                          process->failures, format_size(process->leaked).text);
    for (size_t i = 0; i < process->n_devices; i++) {
        const Wire__Device *device = process->devices[i];
        display_paragraph(out, width, "Source on GPU %" PRIu32 ": %s%s%s", device->gpu,
                          device->source, *device->source_reason ? "; " : "",
                          device->source_reason);
    }
}

static void write_process(FILE *out, const struct state *state)
{
    const int width = terminal_columns();
    const Wire__Snapshot *snapshot = state->reply ? state->reply->snapshot : NULL;
    const Wire__Process *process =
        snapshot ? holdings_find_process(snapshot, state->opened_pid) : NULL;
    const struct holdings_page page = {out, width, snapshot, state->opened_pid};

    if (!process) {
        display_paragraph(out, width, "Process %" PRIu32 " %s.", state->opened_pid,
                          state->query.at ? "is not on record at that time"
                                          : "has ended, or destroyed its last Vulkan device");
        return;
    }
    holdings_print_summary(&page, process);
    write_activity(out, width, process, state->listing.live);
    if (!state->objects) {
        fputc('\n', out);
        display_paragraph(out, width, "%s", state->objects_fault);
    } else if (holdings_print_subtotals(&page, state->objects->objects) < 0 ||
               holdings_print_objects(&page, state->objects->objects) < 0) {
        fputs("Out of memory.\n", out);
    }
}

/* The titles of a table are in capitals, and begin a page or follow an empty line. */
static bool is_title_row(const char *line, bool begins_block)
{
    return begins_block && *line && !strpbrk(line, "abcdefghijklmnopqrstuvwxyz");
}

static void draw_text(int y, int rows, struct state *state, char *text)
{
    size_t count = 0;
    for (const char *end = text; (end = strchr(end, '\n')); end++)
        count++;
    const size_t hidden = count > (size_t)rows ? count - (size_t)rows : 0;
    state->first_line = (size_t)min_u64(state->first_line, hidden);

    bool begins_block = true;
    for (size_t i = 0; i < count && i < state->first_line + (size_t)rows; i++) {
        const char *line = strsep(&text, "\n");
        const bool titles = is_title_row(line, begins_block);
        begins_block = !*line;
        if (i < state->first_line)
            continue;
        const int row = y + (int)(i - state->first_line);
        if (titles)
            terminal_repeat(row, 0, STYLE_HEADER, " ", terminal_columns());
        terminal_put(row, 0, titles ? STYLE_HEADER : i == 0 ? STYLE_STRONG : STYLE_PLAIN, line);
    }
    state->below = hidden - state->first_line;
}

void pages_draw(int y, int rows, struct state *state)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    state->page_rows = rows;
    if (out && state->page == PAGE_HELP)
        write_help(out);
    else if (out)
        write_process(out, state);
    if (out && fclose(out) == 0 && text)
        draw_text(y, rows, state, text);
    else
        terminal_put(y, 0, STYLE_ALARM, "Out of memory.");
    free(text);
}
