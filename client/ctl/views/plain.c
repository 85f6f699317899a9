#include "client/ctl/views/plain.h"

#include "client/ctl/output/display.h"
#include "client/ctl/views/gpu_memory.h"
#include "client/ctl/views/remarks.h"

#include <inttypes.h>

enum {
    BRIEF_NAME_WIDTH = 16,
};

static void print_rest(const char *label, const char *mark, uint64_t bytes)
{
    if (bytes)
        printf("  %-21s %9s\n", label, format_text("%s%s", mark, format_size(bytes).text).text);
}

/* A pipe keeps the words that scripts may look for. */
static struct formatted rest_label(const Wire__Gpu *gpu, enum memory_kind kind, bool on_screen)
{
    static const char *const places[] = {
        [MEMORY_DEVICE_LOCAL] = "VRAM", [MEMORY_HOST] = "host memory", [MEMORY_POOL] = "use"};

    if (on_screen)
        return format_text("%sin %s", gpu->n_heaps ? "more " : "", places[kind]);
    if (kind == MEMORY_POOL)
        return format_text(gpu->unified ? "other" : "heap unknown");
    return format_text(kind == MEMORY_HOST ? "other (host)" : "other (device-local)");
}

/* The part of `used` that is in no heap, by where it lies. */
static void print_outside_heaps(const Wire__Gpu *gpu, const char *mark, bool on_screen)
{
    uint64_t rest = excess_u64(gpu->used, gpu_memory_of(gpu, MEMORY_POOL).in_heaps);

    for (enum memory_kind kind = MEMORY_DEVICE_LOCAL; !gpu->unified && kind <= MEMORY_HOST;
         kind++) {
        const struct gpu_memory memory = gpu_memory_of(gpu, kind);
        const uint64_t bytes = min_u64(rest, excess_u64(memory.used, memory.in_heaps));
        print_rest(rest_label(gpu, kind, on_screen).text, mark, bytes);
        rest -= bytes;
    }
    print_rest(rest_label(gpu, MEMORY_POOL, on_screen).text,
               gpu->unified || gpu->unplaced ? mark : "", rest);
}

static void print_fullness(const Wire__Gpu *gpu, const char *mark)
{
    const struct gpu_memory memory = gpu_memory_main(gpu);
    const uint64_t taken = memory.used + memory.rest;

    if (gpu->kernel_size && memory.size)
        printf("  %-21s %9s of %s, %.0f%%\n", gpu->unified ? "one pool in all" : "VRAM in all",
               format_size(taken).text, format_size(memory.size).text,
               100 * (double)taken / (double)memory.size);
    print_rest("spilled out of VRAM", mark, gpu_memory_spilled(gpu));
}

static void print_gpu(const Wire__Gpu *gpu, const struct listing *listing, int width)
{
    const bool scanned =
        listing->snapshot.scanner || listing->snapshot.scanned == WIRE__SCANNED__SCANNED_YES;
    const char *mark = scanned && !listing->on_screen ? MARK_SAMPLED : "";
    const struct gpu_sentence own = gpu_memory_own_figure(gpu, mark);

    display_paragraph(stdout, width, "GPU %" PRIu32 ": %s%s%s%s", gpu->id, gpu_memory_name(gpu),
                      *gpu->pci ? ", at " : "", gpu->pci, gpu->asleep ? ", asleep" : "");
    for (size_t i = 0; i < gpu->n_heaps; i++) {
        const Wire__Heap *heap = gpu->heaps[i];
        printf("  heap %" PRIu32 " %-14s %9s of %s%s%s\n", heap->index,
               heap->device_local ? "(device-local)" : "(host)", format_size(heap->used).text,
               format_size(heap->size).text, heap->budget ? ", budget " : "",
               heap->budget ? format_size(heap->budget).text : "");
    }
    print_outside_heaps(gpu, mark, listing->on_screen);
    print_fullness(gpu, mark);
    if (*own.text)
        printf("  %s\n", own.text);
}

static void print_gpus(const struct listing *listing, int width)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;

    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (!snapshot->gpus[i]->unplaced)
            print_gpu(snapshot->gpus[i], listing, width);
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (snapshot->gpus[i]->unplaced)
            print_gpu(snapshot->gpus[i], listing, width);
    if (listing->unplaced)
        puts(gpu_memory_unplaced(listing->unplaced).text);
    const struct gpu_sentence unheld = gpu_memory_unheld(snapshot);
    if (*unheld.text)
        puts(unheld.text);
}

int plain_print_table(const struct listing *listing, const struct layout_choice *choice,
                      enum column_id sort)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;
    const int width = display_columns(stdout);
    const struct layout layout = layout_choose(listing, choice, sort, width);
    int error = 0;

    printf("%s of GPU memory used at %s\n", format_size(snapshot->used).text,
           format_time(snapshot->time).text);
    print_gpus(listing, width);
    putchar('\n');

    if (listing->count) {
        struct table table = layout_tabulate(&layout, listing->rows, listing->count);
        error = table_print(&table, stdout);
    } else {
        display_paragraph(stdout, width, "%s", remarks_on_emptiness(listing));
    }

    const struct remarks remarks = remarks_about(listing, layout.shown);
    if (remarks.count)
        putchar('\n');
    for (size_t i = 0; i < remarks.count; i++)
        display_paragraph(stdout, width, "%s", remarks.items[i].text);
    return error;
}

static void print_gpu_briefly(const Wire__Gpu *gpu, bool numbered)
{
    const struct gpu_memory memory = gpu_memory_main(gpu);
    const uint64_t taken = memory.size ? memory.used + memory.rest : gpu->used;

    printf("GPU%s %s", numbered ? format_text("%" PRIu32, gpu->id).text : "",
           format_size_short(taken).text);
    if (memory.size)
        printf("/%s %.0f%%", format_size_short(memory.size).text,
               100 * (double)taken / (double)memory.size);
    if (gpu_memory_spilled(gpu))
        printf(" spill %s", format_size_short(gpu_memory_spilled(gpu)).text);
}

void plain_print_line(const struct listing *listing)
{
    const Wire__Snapshot *snapshot = &listing->snapshot;
    const enum column_id key = listing->by ? group_column(listing->by) : COLUMN_NAME;
    struct formatted name, size;

    if (!snapshot->n_gpus)
        printf("GPU %s", format_size_short(snapshot->used).text);
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        fputs(i ? ", " : "", stdout);
        print_gpu_briefly(snapshot->gpus[i], snapshot->n_gpus > 1);
    }
    if (listing->count)
        printf(", %s %s",
               display_fit(column_cell(key, listing->rows, &name), BRIEF_NAME_WIDTH).text,
               column_cell(COLUMN_PSS, listing->rows, &size));
    putchar('\n');
}
