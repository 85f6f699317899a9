/* Chooses and sorts the rows of an answer, in slices. */
#pragma once

#include "daemon/base/slice.h"
#include "daemon/query/query.h"

/* The higher `key` ranks first; of equal keys the lower `tie`, and then the lower `item`. */
struct rank {
    uint64_t key, tie;
    uint64_t item; /* the caller's: a cursor or an index */
};

/* The first `limit` of all that it is offered. */
struct ranking {
    size_t limit;
    struct rank *ranks; /* in order, once ranking_sort() has returned true */
    size_t count, sorted;
    uint64_t offered;
};

static inline bool rank_precedes(const struct rank *a, const struct rank *b)
{
    return a->key != b->key   ? a->key > b->key
           : a->tie != b->tie ? a->tie < b->tie
                              : a->item < b->item;
}

/*
 * Keeps the first `wanted` items, or `most` if that is less or `wanted` is 0. It is unusable if the
 * arena has failed.
 */
struct ranking ranking_new(struct arena *arena, uint32_t wanted, uint32_t most);

void ranking_admit(struct ranking *ranking, const struct rank *rank);

static inline void ranking_offer(struct ranking *ranking, struct rank rank)
{
    ranking->offered++;
    if (ranking->count < ranking->limit || (ranking->count && rank_precedes(&rank, ranking->ranks)))
        ranking_admit(ranking, &rank);
}

/* After the last offer. Returns false if the slice was over first. */
bool ranking_sort(struct ranking *ranking, struct slice *slice);

/* The larger first, and then the older. `cursor` is as records_next() left it for this record. */
static inline struct rank rank_of_record(const struct record *record, uint64_t cursor)
{
    return (struct rank){record->size, record->since, cursor};
}

/* The record that such a rank stands for, or NULL if that has ended. */
static inline const struct record *record_of_rank(const struct process *process,
                                                  const struct rank *rank)
{
    uint64_t cursor = rank->item - 1;
    const struct record *record = records_next(process, &cursor);

    return record && cursor == rank->item && record->size == rank->key && record->since == rank->tie
               ? record
               : NULL;
}
