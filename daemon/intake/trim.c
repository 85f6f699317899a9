/*
 * malloc_trim() cannot be stopped, and takes about 15 ms for each 100 MiB that it releases. So the
 * large stretches of free memory are first allocated, and released by hand, a few in each turn of
 * the loop. That leaves it little to do.
 */
#include "daemon/intake/trim.h"

#include "daemon/base/slice.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    TRIM_DELAY_MS = 5000,
    TRIM_DELAY_MAX_MS = 30000,
    TRIM_RECORDS_MIN = 1000,
    PIECE_SIZE = 512 * 1024,
};

struct trim_piece {
    struct trim_piece *next;
    uint8_t bytes[PIECE_SIZE];
};

static void trim_release_piece(struct trim *trim)
{
    const size_t page_size = (size_t)getpagesize();
    struct trim_piece *piece = malloc(sizeof(*piece));

    if (!piece)
        return;
    piece->next = trim->pieces;
    trim->pieces = piece;
    madvise(piece->bytes + (page_size - (uintptr_t)piece->bytes % page_size),
            PIECE_SIZE - page_size, MADV_DONTNEED);
}

static void trim_free_pieces(struct trim *trim)
{
    while (trim->pieces) {
        struct trim_piece *piece = trim->pieces;
        trim->pieces = piece->next;
        free(piece);
    }
}

static void trim_on_timer(uv_timer_t *timer)
{
    struct trim *trim = container_of(timer, struct trim, timer);
    struct slice slice = slice_begin();

    if (!trim->pieces_left) {
        trim->most_records = trim->records;
        trim->pieces_left = mallinfo2().fordblks / PIECE_SIZE;
    }
    for (; trim->pieces_left; trim->pieces_left--) {
        if (slice_spend(&slice, SLICE_STEPS_PER_READING)) {
            uv_timer_start(timer, trim_on_timer, 1, 0);
            return;
        }
        trim_release_piece(trim);
    }
    trim_free_pieces(trim);
    malloc_trim(0);
}

void trim_soon(struct trim *trim)
{
    const uint64_t now = uv_now(trim->timer.loop);

    if (!uv_is_active((uv_handle_t *)&trim->timer))
        trim->wanted_since = now;
    if (!trim->pieces_left && now + TRIM_DELAY_MS <= trim->wanted_since + TRIM_DELAY_MAX_MS)
        uv_timer_start(&trim->timer, trim_on_timer, TRIM_DELAY_MS, 0);
}

void trim_note_records(struct trim *trim, uint64_t records)
{
    trim->records = records;
    trim->most_records = max_u64(trim->most_records, records);
    if (records + TRIM_RECORDS_MIN < trim->most_records / 4 * 3 &&
        !uv_is_active((uv_handle_t *)&trim->timer))
        trim_soon(trim);
}

void trim_open(struct trim *trim, uv_loop_t *loop)
{
    /* Left alone, glibc raises this to 32 MiB, and then copies a large table that is to grow. */
    mallopt(M_MMAP_THRESHOLD, 2 * PIECE_SIZE);
    mallopt(M_TRIM_THRESHOLD, 4 * PIECE_SIZE);

    *trim = (struct trim){0};
    uv_timer_init(loop, &trim->timer);
}

void trim_close(struct trim *trim)
{
    trim_free_pieces(trim);
    uv_close((uv_handle_t *)&trim->timer, NULL);
}
