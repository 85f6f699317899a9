/* A GPU's name, and a bar for each kind of its memory. */
#include "client/ctl/output/display.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/gpu_memory.h"
#include "common/format.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum {
    FIGURES_WIDTH = sizeof(" 1.0G/1.0G   100%"),
    BUDGET_WIDTH = sizeof(" budget 1.0G"),
    BUDGET_NEEDS = 34, /* columns, for a bar to have its budget beside it */
    BAR_WIDTH_LEAST = 4,
};

struct gauge {
    uint64_t used;
    uint64_t rest; /* taken on the device, but by no process */
    uint64_t size;
    uint64_t budget;
};

struct drawing_area {
    int y;
    int bottom;
    int width;
    bool budgets; /* some GPU has one, so all bars leave room for it, and line up */
};

static struct gauge gauge_of(const Wire__Gpu *gpu, enum memory_kind kind)
{
    const struct gpu_memory memory = gpu_memory_of(gpu, kind);

    return (struct gauge){
        .used = memory.used,
        .rest = memory.rest,
        .size = memory.size,
        .budget = memory.budget,
    };
}

static bool gauge_shows(const struct gauge *gauge)
{
    return gauge->size || gauge->used;
}

/* Fills the area's first row from `x` on, and takes that row off the area. */
static void draw_gauge(struct drawing_area *area, int x, const struct gauge *gauge)
{
    const double size = (double)max_u64(gauge->size, 1);
    const double taken = gauge->size ? (double)(gauge->used + gauge->rest) / size : 0;
    const enum style style = taken >= 0.9 ? STYLE_ALARM : taken >= 0.75 ? STYLE_NOTICE : STYLE_GOOD;
    const bool budgets = area->budgets && area->width - x >= BUDGET_NEEDS + BAR_WIDTH_LEAST;
    const int length = area->width - x - FIGURES_WIDTH - (budgets ? BUDGET_WIDTH : 0) - 3;
    const int y = area->y++;

    if (length >= BAR_WIDTH_LEAST && gauge->size) {
        const int filled = terminal_share(gauge->used, gauge->size, length);
        const int reach = terminal_share(gauge->used + gauge->rest, gauge->size, length);
        terminal_put(y, x, STYLE_STRONG, " [");
        terminal_repeat(y, x + 2, style, "|", filled);
        terminal_repeat(y, x + 2 + filled, STYLE_LABEL, ":", reach - filled);
        terminal_put(y, x + 2 + length, STYLE_STRONG, "]");
    }
    x += length >= BAR_WIDTH_LEAST ? length + 3 : 0;
    x = terminal_putf(y, x, style == STYLE_GOOD ? STYLE_PLAIN : style, " %5s",
                      format_size_short(gauge->used + gauge->rest).text);
    /* More can be asked of a heap than it has room for. */
    if (gauge->size)
        x = terminal_putf(y, x, style == STYLE_GOOD ? STYLE_PLAIN : style, "/%-5s %4s",
                          format_size_short(gauge->size).text,
                          taken > 1 ? "over" : format_text("%.0f%%", 100 * taken).text);
    if (budgets && gauge->budget)
        terminal_putf(y, x, STYLE_FAINT, " budget %s", format_size_short(gauge->budget).text);
}

static void draw_labelled(struct drawing_area *area, const char *label, const struct gauge *gauge)
{
    if (area->y < area->bottom && gauge_shows(gauge))
        draw_gauge(area, terminal_putf(area->y, 0, STYLE_LABEL, "  %-7s", label), gauge);
}

/* A kind of memory with one heap is shown by its own bar, and a pool has only one. */
static bool heap_shows(const Wire__Gpu *gpu, const Wire__Heap *heap)
{
    return !gpu->unified &&
           gpu_memory_of(gpu, heap->device_local ? MEMORY_DEVICE_LOCAL : MEMORY_HOST).heaps > 1;
}

static void draw_heaps(struct drawing_area *area, const Wire__Gpu *gpu, bool device_local)
{
    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        const struct gauge gauge = {.used = heap->used, .size = heap->size, .budget = heap->budget};
        if ((bool)heap->device_local == device_local && heap_shows(gpu, heap))
            draw_labelled(area, format_text(" heap %" PRIu32, heap->index).text, &gauge);
    }
}

/* Short of room, a name loses its maker before it loses its model. */
static struct fitted fit_name(const Wire__Gpu *gpu, int width)
{
    static const char *const makers[] = {"NVIDIA ", "GeForce ", "AMD ", "Radeon RX ", "Intel(R) "};
    const char *name = gpu_memory_name(gpu);

    for (size_t i = 0; i < ARRAY_SIZE(makers) && display_width(name) > width; i++)
        text_take(&name, makers[i]);
    return display_fit(name, width);
}

static int draw_number(int y, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    uint64_t highest = 0;

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        highest = max_u64(highest, snapshot->gpus[i]->id);
    return terminal_putf(y, 0, STYLE_LABEL, "GPU %-*" PRIu32 " ",
                         (int)strlen(format_text("%" PRIu64, highest).text), gpu->id);
}

static void draw_heading(struct drawing_area *area, int x, const Wire__Gpu *gpu)
{
    const struct formatted used =
        format_text("%s  %s used", gpu->asleep ? "  asleep" : "", format_size(gpu->used).text);
    const int end = area->width - 1 - (int)strlen(used.text);

    x = terminal_put(area->y, x, STYLE_STRONG, fit_name(gpu, end - x).text);
    if (*gpu->pci && x + 2 + display_width(gpu->pci) <= end)
        x = terminal_putf(area->y, x, STYLE_FAINT, "  %s", gpu->pci);
    terminal_put(area->y++, end > x ? end : x, STYLE_PLAIN, used.text);
}

static int heap_rows(const Wire__Gpu *gpu)
{
    int rows = 0;

    for (size_t i = 0; i < gpu->n_heaps; i++)
        rows += heap_shows(gpu, gpu->heaps[i]);
    return rows;
}

static bool has_budgets(const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        for (size_t j = 0; j < snapshot->gpus[i]->n_heaps; j++)
            if (snapshot->gpus[i]->heaps[j]->budget)
                return true;
    return false;
}

static void draw_spill(struct drawing_area *area, const Wire__Gpu *gpu)
{
    const struct formatted size = format_size(gpu_memory_spilled(gpu));

    if (!gpu_memory_spilled(gpu) || area->y >= area->bottom)
        return;
    const int x = terminal_put(area->y, 2, STYLE_BANNER, " SPILL ");
    terminal_put(area->y++, x + 1, STYLE_ALARM,
                 display_fit(format_text("%s pushed out of VRAM into host memory", size.text).text,
                             area->width - x - 1)
                     .text);
}

/* Short of rows it leaves out the heaps, and then joins the name and the first bar in one row. */
int gauges_draw(int y, int rows, int width, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    const struct gauge device = gauge_of(gpu, gpu->unified ? MEMORY_POOL : MEMORY_DEVICE_LOCAL);
    const struct gauge host = gpu->unified ? (struct gauge){0} : gauge_of(gpu, MEMORY_HOST);
    const struct gpu_sentence own = gpu_memory_own_figure(gpu, "");
    const bool spills = gpu_memory_spilled(gpu) > 0;
    const int needed = 1 + gauge_shows(&device) + spills + gauge_shows(&host) + (*own.text != '\0');
    const bool with_heaps = needed + heap_rows(gpu) <= rows;
    const bool joined = needed > rows && (gauge_shows(&device) || gauge_shows(&host));
    struct drawing_area area = {y, y + rows, width, has_budgets(snapshot)};
    const int x = draw_number(y, snapshot, gpu);

    if (joined) {
        const int name_width = terminal_clamp((width - x - FIGURES_WIDTH) / 2 + 1, 1, 24);
        terminal_put(y, x,
                     spills        ? STYLE_ALARM
                     : gpu->asleep ? STYLE_FAINT
                                   : STYLE_STRONG,
                     fit_name(gpu, name_width).text);
        draw_gauge(&area, x + name_width, gauge_shows(&device) ? &device : &host);
    } else {
        draw_heading(&area, x, gpu);
        draw_labelled(&area, gpu->unified ? "memory" : "VRAM", &device);
    }
    if (with_heaps)
        draw_heaps(&area, gpu, true);
    draw_spill(&area, gpu);
    if (!joined || gauge_shows(&device))
        draw_labelled(&area, "host", &host);
    if (with_heaps)
        draw_heaps(&area, gpu, false);
    if (*own.text && area.y < area.bottom)
        terminal_put(area.y++, 2, STYLE_FAINT, display_fit(own.text, width - 2).text);
    return area.y - y;
}
