#include "daemon/query/ranking.h"

enum {
    STEPS_PER_SIFT = 16,
};

struct ranking ranking_new(struct arena *arena, uint32_t wanted, uint32_t most)
{
    const size_t limit = wanted && wanted < most ? wanted : most;
    return (struct ranking){.limit = limit,
                            .ranks = arena_array(arena, limit, sizeof(struct rank))};
}

/* Until it is sorted, a ranking is a binary heap with the last in rank at its root. */
static void heap_replace_root(struct rank *heap, size_t count, struct rank rank)
{
    size_t place = 0;

    for (size_t child; (child = 2 * place + 1) < count; place = child) {
        child += child + 1 < count && rank_precedes(&heap[child], &heap[child + 1]);
        if (!rank_precedes(&rank, &heap[child]))
            break;
        heap[place] = heap[child];
    }
    heap[place] = rank;
}

void ranking_admit(struct ranking *ranking, const struct rank *rank)
{
    if (ranking->count == ranking->limit) {
        heap_replace_root(ranking->ranks, ranking->count, *rank);
        return;
    }

    struct rank *heap = ranking->ranks;
    size_t place = ranking->count++;
    for (; place > 0 && rank_precedes(&heap[(place - 1) / 2], rank); place = (place - 1) / 2)
        heap[place] = heap[(place - 1) / 2];
    heap[place] = *rank;
}

bool ranking_sort(struct ranking *ranking, struct slice *slice)
{
    while (ranking->sorted < ranking->count) {
        if (slice_spend(slice, STEPS_PER_SIFT))
            return false;
        const size_t left = ranking->count - ++ranking->sorted;
        const struct rank last = ranking->ranks[0];
        heap_replace_root(ranking->ranks, left, ranking->ranks[left]);
        ranking->ranks[left] = last;
    }
    return true;
}
