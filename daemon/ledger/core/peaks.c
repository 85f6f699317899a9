/*
 * A meter has one `high`, so that a change costs the same however many readers there are. Whoever
 * reads it starts it anew, and first leaves what it had with each of the other readers.
 */
#include "daemon/base/side_table.h"
#include "daemon/ledger/core/state.h"

/* What one reader has yet to see of one meter. */
struct missed {
    struct map_entry entry;
    uint64_t high;
    bool changed;
};

void peak_reader_open(struct peak_reader *reader, struct ledger *ledger)
{
    reader->ledger = ledger;
    map_init(&reader->missed);
    list_append(&ledger->peak_readers, &reader->link);
}

void peak_reader_close(struct peak_reader *reader)
{
    list_remove(&reader->link);
    map_clear(&reader->missed);
}

/* False without memory. */
static bool peak_reader_pass_on(const struct peak_reader *reader, const struct meter *meter)
{
    list_for_each (struct peak_reader, other, &reader->ledger->peak_readers, link) {
        if (other == reader)
            continue;
        struct missed *missed = side_table_obtain(&other->missed, meter, sizeof(*missed));
        if (!missed)
            return false;
        missed->high = max_u64(missed->high, meter->high);
        missed->changed |= meter->changed;
    }
    return true;
}

struct meter peak_reader_read(struct peak_reader *reader, const struct meter *meter)
{
    const struct missed *missed = side_table_find(&reader->missed, meter);
    struct meter reading = *meter;

    if (missed) {
        reading.high = max_u64(reading.high, missed->high);
        reading.changed |= missed->changed;
        side_table_remove(&reader->missed, meter);
    }
    /* Without memory the meter stays as it is, so a peak is seen twice and never lost. */
    if (peak_reader_pass_on(reader, meter))
        *(struct meter *)meter = (struct meter){.value = meter->value, .high = meter->value};
    return reading;
}

void peaks_forget_meter(const struct ledger *ledger, const struct meter *meter)
{
    list_for_each (struct peak_reader, reader, &ledger->peak_readers, link)
        side_table_remove(&reader->missed, meter);
}
