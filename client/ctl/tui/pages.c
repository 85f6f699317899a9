/* The pages of text that scroll: one on a process, and the help. */
#include "client/ctl/output/display.h"
#include "client/ctl/tui/keys.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/process_page.h"
#include "common/format.h"
#include "common/util.h"
#include "proto/reasons.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void write_column_help(FILE *out, const char *title, uint32_t wanted)
{
    fprintf(out, "%-10s %s\n", title, "MEANING");
    for (enum column_id i = 0; i < COLUMN_COUNT; i++)
        if (wanted & COLUMN_BIT(i))
            fprintf(out, "%-10s %s\n", column_get(i).title, column_get(i).help);
}

/* What is on the screen comes first. The most needed keys are in sight already. */
static void write_help(FILE *out, const struct state *state)
{
    static const char *const marks[][2] = {
        {FORMAT_UNKNOWN, "unknown, which is not zero"},
        {MARK_GROWING, "growing steadily, as a leak does"},
        {MARK_ESTIMATED " " MARK_AT_LEAST " " MARK_AT_MOST,
         "in part an estimate; at least so much; at most so much"},
        {"sampled", "read from the kernel now and then, so a short spike can be missed"},
        {":", "in a bar: taken on the device, but by no process"},
        {GRAPH_MARK_FAILURE " " GRAPH_MARK_ALERT,
         "under the graph: an allocation failed; another alert"},
        {"dots", "under the graph: nothing on record; dashes: only Vulkan counted"},
    };
    const uint32_t shown = state_layout(state).shown;

    write_column_help(out, "COLUMN", shown);
    fprintf(out, "\n%-10s %s\n", "MARK", "MEANING");
    for (size_t i = 0; i < ARRAY_SIZE(marks); i++)
        fprintf(out, "%-10s %s\n", marks[i][0], marks[i][1]);
    fprintf(out, "\n%-15s %s\n", "KEY", "ACTION");
    keys_print_help(out);
    fputc('\n', out);
    write_column_help(out, "NOT SHOWN", ~shown);
}

static void write_columns(FILE *out, const struct state *state)
{
    const uint32_t shown = state_layout(state).shown | state->columns.shown;

    fprintf(out, "    %-10s %s\n", "COLUMN", "MEANING");
    for (enum column_id i = 0; i < COLUMN_COUNT; i++)
        fprintf(out, "[%c] %-10s %s\n", shown & COLUMN_BIT(i) ? 'x' : ' ', column_get(i).title,
                column_get(i).help);
}

static void write_identity(FILE *out, int width, const Wire__Process *process)
{
    const char *const parts[][2] = {{"Command", process->command},
                                    {"Container", process->container},
                                    {"Pod", process->pod},
                                    {"Job", process->job}};

    for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
        if (*parts[i][1])
            display_paragraph(out, width, "%s: %s", parts[i][0], parts[i][1]);
}

static struct formatted part_of_rss(const Wire__Bytes *bytes, const char *what)
{
    return bytes ? format_text(", %s %s", format_size(bytes->value).text, what)
                 : (struct formatted){""};
}

static void write_gpus(FILE *out, int width, const Wire__Process *process)
{
    for (size_t i = 0; i < process->n_gpus; i++) {
        const Wire__Usage *usage = process->gpus[i]->usage;
        display_paragraph(out, width, "On GPU %" PRIu32 ": RSS %s%s%s", process->gpus[i]->gpu,
                          format_size(usage->rss).text,
                          part_of_rss(usage->device_local, "in VRAM").text,
                          part_of_rss(usage->host, "on the host").text);
    }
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
        if (reason_is_untried(device->source_code, device->source_reason))
            display_paragraph(
                out, width,
                "To count the driver's own memory too, run 'sudo vkmemctl doctor --try-drivers'.");
    }
}

static void write_process(FILE *out, const struct state *state)
{
    const int width = terminal_columns();
    const Wire__Snapshot *snapshot = state->reply ? state->reply->snapshot : NULL;
    const Wire__Process *process =
        snapshot ? snapshot_find_process(snapshot, state->opened_pid) : NULL;
    const struct process_page page = {out, width, snapshot, state->opened_pid};

    if (!process) {
        display_paragraph(out, width, "Process %" PRIu32 " %s.", state->opened_pid,
                          state->query.at ? "is not on record at that time"
                                          : "has ended, or no longer uses a GPU");
        return;
    }
    process_page_print_summary(&page, process);
    write_identity(out, width, process);
    write_gpus(out, width, process);
    write_activity(out, width, process, state->listing.live);

    const Wire__Reply *resources = state->resources, *objects = state->objects;
    if ((resources && resources_print(&page, resources->resources) < 0) ||
        (objects && (process_page_print_subtotals(&page, objects->objects) < 0 ||
                     process_page_print_objects(&page, objects->objects) < 0)))
        fputs("Out of memory.\n", out);
    if (!resources) {
        fputc('\n', out);
        display_paragraph(out, width, "%s", state->process_fault);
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
    const size_t hidden = excess_u64(count, (size_t)rows);
    const size_t cursor = state->page == PAGE_COLUMNS ? state->selected_column + 1 : SIZE_MAX;
    if (cursor != SIZE_MAX) {
        state->first_line = cursor < (size_t)rows ? 0 : cursor + 1 - (size_t)rows;
        state_add_click_target(state,
                               (struct click_target){CLICK_ROWS, (int64_t)state->first_line - 1, y,
                                                     0, rows, terminal_columns()});
    }
    state->first_line = (size_t)min_u64(state->first_line, hidden);

    bool begins_block = true;
    for (size_t i = 0; i < count && i < state->first_line + (size_t)rows; i++) {
        const char *line = strsep(&text, "\n");
        const bool titles = is_title_row(line, begins_block);
        begins_block = !*line;
        if (i < state->first_line)
            continue;
        const int row = y + (int)(i - state->first_line);
        const enum style style = titles        ? STYLE_HEADER
                                 : i == cursor ? STYLE_SELECTED
                                 : i == 0      ? STYLE_STRONG
                                               : STYLE_PLAIN;
        if (titles || i == cursor)
            terminal_repeat(row, 0, style, " ", terminal_columns());
        terminal_put(row, 0, style, line);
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
        write_help(out, state);
    else if (out && state->page == PAGE_COLUMNS)
        write_columns(out, state);
    else if (out)
        write_process(out, state);
    if (out && fclose(out) == 0 && text)
        draw_text(y, rows, state, text);
    else
        terminal_put(y, 0, STYLE_ALARM, "Out of memory.");
    free(text);
}
