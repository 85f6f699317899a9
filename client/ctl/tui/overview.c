/* The upper part of the list's page: the GPUs' gauges and graphs, arranged to fit. */

#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/gpu_memory.h"

enum {
    TABLE_ROWS_LEAST = 6, /* GPUs give way before the table gets fewer */
    GRAPH_ROWS_LEAST = 3,
    GRAPH_ROWS_MOST = 13,
    BAND_ROWS_MOST = 7,
    GAUGES_WIDTH_LEAST = 50,
    GAUGES_WIDTH_MOST = 80,
    GRAPH_WIDTH_LEAST = 16,
};

static int draw_gpu(int y, int rows, int width, struct state *state, int index)
{
    const Wire__Snapshot *snapshot = &state->listing.snapshot;
    const Wire__Gpu *gpu = snapshot->gpus[index];
    const int taken = gauges_draw(y, rows, width, snapshot, gpu);

    state_add_click_target(
        state, (struct click_target){CLICK_GPU, gpu->id, y, 0, taken, terminal_columns()});
    return taken;
}

/* Each GPU has a band of rows, with its gauges on the left and its graph on the right. */
static int draw_bands(int y, int room, int width, struct state *state)
{
    const int count = (int)state->listing.snapshot.n_gpus;
    const int rows = terminal_clamp((room - 1) / count, 1, BAND_ROWS_MOST);

    for (int i = 0; i < count; i++)
        draw_gpu(y + i * rows, rows, width, state, i);
    graph_draw(y, width + 1, rows, &state->graphs, state);
    return count * rows + 1;
}

static int draw_gauges(int y, int room, struct state *state)
{
    const int count = (int)state->listing.snapshot.n_gpus;
    const int shown = count <= room ? count : room - 1;
    int taken = 0;

    for (int i = 0; i < shown; i++)
        taken += draw_gpu(y + taken, room / count ? room / count : 1, terminal_columns(), state, i);
    if (shown < count && room > 0)
        terminal_putf(y + taken++, 0, STYLE_FAINT, "%d %sGPUs: Tab shows each in turn.",
                      count - shown, shown ? "more " : "");
    return taken;
}

static int draw_gpus(int y, int rows, struct state *state)
{
    const int count = (int)state->listing.snapshot.n_gpus;
    const int width =
        terminal_clamp(terminal_columns() * 2 / 5, GAUGES_WIDTH_LEAST, GAUGES_WIDTH_MOST);
    const int most = rows - TABLE_ROWS_LEAST > rows / 3 ? rows - TABLE_ROWS_LEAST : rows / 3;
    const int share = terminal_clamp(rows * 11 / 20, 0, most);
    const int room = terminal_clamp(count + 1, share, most);
    const size_t graphs = state->graph_hidden ? 0 : state->graphs.count;

    if (graphs > 1 && graphs == (size_t)count && count < room &&
        terminal_columns() - width >= GRAPH_WIDTH_LEAST)
        return draw_bands(y, room, width, state);

    /* Without a snapshot there are no gauges, and only the first series is drawn. */
    const bool has_graph = graphs == 1 || (graphs && !count);
    const int left = has_graph ? terminal_clamp(room - GRAPH_ROWS_LEAST - 1, count, room) : room;
    const int taken = draw_gauges(y, left, state);
    const int graph_rows = terminal_clamp(terminal_rows() * 3 / 10, 0, GRAPH_ROWS_MOST);
    const int fitted = terminal_clamp(graph_rows, 0, room - taken);
    if (!has_graph || fitted < GRAPH_ROWS_LEAST)
        return taken;

    const struct series_list first = {.items = state->graphs.items, .count = 1};
    graph_draw(y + taken, 0, fitted - 1, &first, state);
    return taken + fitted;
}

int overview_draw(int y, int rows, struct state *state)
{
    const Wire__Gpu *unplaced = state->listing.unplaced;
    const struct gpu_sentence notes[] = {
        unplaced ? gpu_memory_unplaced(unplaced) : (struct gpu_sentence){""},
        gpu_memory_unheld(&state->listing.snapshot),
    };
    int taken = draw_gpus(y, rows, state);

    for (size_t i = 0; i < ARRAY_SIZE(notes); i++)
        if (*notes[i].text && rows - taken > TABLE_ROWS_LEAST)
            terminal_put(y + taken++, 0, STYLE_FAINT, notes[i].text);
    return taken;
}
