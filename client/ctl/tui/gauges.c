/* A GPU's name, and a bar for each class of its memory. */
#include "client/ctl/output/display.h"
#include "client/ctl/tui/parts.h"
#include "client/ctl/tui/terminal.h"
#include "client/ctl/views/column.h"
#include "client/ctl/views/gpu_memory.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>
#include <string.h>

enum {
    FIGURES_WIDTH = sizeof(" *1.0G/1.0G  100%"),
    BUDGET_WIDTH = sizeof(" budget 1.0G"),
    BUDGET_NEEDS = 34, /* columns, for a bar to have its budget beside it */
    BAR_WIDTH_LEAST = 4,
};

struct meter {
    uint64_t used;
    uint64_t rest; /* taken on the device, but by no process */
    uint64_t size;
    uint64_t budget;
    bool sampled;
};

struct pen {
    int y;
    int bottom;
    int width;
    bool budgets; /* some GPU has one, so all bars leave room for it, and line up */
};

static struct meter meter_of(const Wire__Gpu *gpu, bool device_local)
{
    const struct gpu_memory memory = gpu_memory_of(gpu, device_local);

    return (struct meter){
        .used = memory.used,
        .rest = device_local && gpu->unaccounted ? gpu->unaccounted->value : 0,
        .size = memory.size,
        .budget = memory.budget,
        .sampled = memory.used > memory.in_heaps,
    };
}

static bool meter_shows(const struct meter *meter)
{
    return meter->size || meter->used;
}

/* Fills the pen's row from `x` on, and moves it down. */
static void draw_meter(struct pen *pen, int x, const struct meter *meter)
{
    const double size = (double)max_u64(meter->size, 1);
    const double taken = meter->size ? (double)(meter->used + meter->rest) / size : 0;
    const enum style style = taken >= 0.9 ? STYLE_ALARM : taken >= 0.75 ? STYLE_NOTICE : STYLE_GOOD;
    const bool budgets = pen->budgets && pen->width - x >= BUDGET_NEEDS + BAR_WIDTH_LEAST;
    const int length = pen->width - x - FIGURES_WIDTH - (budgets ? BUDGET_WIDTH : 0) - 3;
    const int y = pen->y++;

    if (length >= BAR_WIDTH_LEAST && meter->size) {
        const int filled = terminal_share(meter->used, meter->size, length);
        const int reach = terminal_share(meter->used + meter->rest, meter->size, length);
        terminal_put(y, x, STYLE_STRONG, " [");
        terminal_repeat(y, x + 2, style, "|", filled);
        terminal_repeat(y, x + 2 + filled, STYLE_LABEL, ":", reach - filled);
        terminal_put(y, x + 2 + length, STYLE_STRONG, "]");
    }
    x += length >= BAR_WIDTH_LEAST ? length + 3 : 0;
    x = terminal_putf(
        y, x, style == STYLE_GOOD ? STYLE_PLAIN : style, " %6s",
        format_text("%s%s", meter->sampled ? MARK_SAMPLED : "", format_size_short(meter->used).text)
            .text);
    if (meter->size)
        x = terminal_putf(y, x, style == STYLE_GOOD ? STYLE_PLAIN : style, "/%-5s %3.0f%%",
                          format_size_short(meter->size).text, 100 * (double)meter->used / size);
    if (budgets && meter->budget)
        terminal_putf(y, x, STYLE_FAINT, " budget %s", format_size_short(meter->budget).text);
}

static void draw_labelled(struct pen *pen, const char *label, const struct meter *meter)
{
    if (pen->y < pen->bottom && meter_shows(meter))
        draw_meter(pen, terminal_putf(pen->y, 0, STYLE_LABEL, "  %-7s", label), meter);
}

/* A class with one heap is shown by its own bar. */
static bool heap_shows(const Wire__Gpu *gpu, const Wire__Heap *heap)
{
    return gpu_memory_of(gpu, heap->device_local).heaps > 1;
}

static void draw_heaps(struct pen *pen, const Wire__Gpu *gpu, bool device_local)
{
    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        const struct meter meter = {.used = heap->used, .size = heap->size, .budget = heap->budget};
        if ((bool)heap->device_local == device_local && heap_shows(gpu, heap))
            draw_labelled(pen, format_text(" heap %" PRIu32, heap->index).text, &meter);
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

static void draw_heading(struct pen *pen, int x, const Wire__Gpu *gpu)
{
    const struct formatted used =
        format_text("%s  %s used", gpu->asleep ? "  asleep" : "", format_size(gpu->used).text);
    const int end = pen->width - 1 - (int)strlen(used.text);

    x = terminal_put(pen->y, x, STYLE_STRONG, fit_name(gpu, end - x).text);
    if (*gpu->pci && x + 2 + display_width(gpu->pci) <= end)
        x = terminal_putf(pen->y, x, STYLE_FAINT, "  %s", gpu->pci);
    terminal_put(pen->y++, end > x ? end : x, STYLE_PLAIN, used.text);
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

/* Short of rows it leaves out the heaps, and then joins the name and the first bar in one row. */
int gauges_draw(int y, int rows, int width, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu)
{
    const struct meter device = meter_of(gpu, true), host = meter_of(gpu, false);
    const struct gpu_sentence own = gpu_memory_own_figure(gpu);
    const int needed = 1 + meter_shows(&device) + meter_shows(&host) + (*own.text != '\0');
    const bool with_heaps = needed + heap_rows(gpu) <= rows;
    const bool joined = needed > rows && (meter_shows(&device) || meter_shows(&host));
    struct pen pen = {y, y + rows, width, has_budgets(snapshot)};
    const int x = draw_number(y, snapshot, gpu);

    if (joined) {
        const int name_width = terminal_clamp((width - x - FIGURES_WIDTH) / 2 + 1, 1, 24);
        terminal_put(y, x, gpu->asleep ? STYLE_FAINT : STYLE_STRONG,
                     fit_name(gpu, name_width).text);
        draw_meter(&pen, x + name_width, meter_shows(&device) ? &device : &host);
    } else {
        draw_heading(&pen, x, gpu);
        draw_labelled(&pen, "VRAM", &device);
    }
    if (with_heaps)
        draw_heaps(&pen, gpu, true);
    if (!joined || meter_shows(&device))
        draw_labelled(&pen, "host", &host);
    if (with_heaps)
        draw_heaps(&pen, gpu, false);
    if (*own.text && pen.y < pen.bottom)
        terminal_put(pen.y++, 2, STYLE_FAINT, display_fit(own.text, width - 2).text);
    return pen.y - y;
}
