/*
 * The figures that tell what a process holds, such as rss and pss. Each is defined once, by its row
 * in figure.c, and sums, columns, JSON, CSV, metrics and history's statements all follow that row.
 * docs/accounting.md says what the figures mean.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The enum's values are never stored or sent, so a new figure may go anywhere. */
enum figure {
    /* These have a column in `top`, in this order. */
    FIGURE_PSS,
    FIGURE_RSS,
    FIGURE_DEVICE_LOCAL,
    FIGURE_HOST,
    FIGURE_SPILLED,
    FIGURE_PRIVATE,
    FIGURE_SHARED,
    FIGURE_OTHER,
    FIGURE_UNUSED,
    FIGURE_INTERNAL,
    /* These have none. */
    FIGURE_ESTIMATED,
    FIGURE_SHAREABLE_PSS,
    FIGURE_COUNT,
    FIGURE_COLUMN_COUNT = FIGURE_ESTIMATED,
};

#define FIGURE_BIT(figure) (UINT32_C(1) << (figure))
#define FIGURE_UNKNOWN INT64_C(-1)

struct figures {
    int64_t of[FIGURE_COUNT]; /* bytes, or FIGURE_UNKNOWN */
    uint32_t bounds;          /* a FIGURE_BIT() for each that is only a bound of the true value */
};

/* How a figure adds up over the processes of a group, when they share memory. */
enum figure_sum {
    SUM_EACH_HOLDER, /* a shared object counts once for each process that holds it */
    SUM_ONCE,        /* it counts once in the group, which only the ledger can work out */
    SUM_OF_SHARES,   /* each process has only its share of it, so the plain sum is exact */
};

enum figure_bound {
    BOUND_NEVER,
    BOUND_LOWER,
    BOUND_UPPER,
};

/* The messages that carry figures. */
enum figure_field {
    FIELD_USAGE,       /* in Usage */
    FIELD_USAGE_BOUND, /* the flag in Usage which says that the figure is only a bound */
    FIELD_HOLDER,      /* in Holder. History then keeps it in the column holders.NAME */
    FIELD_RUN_PEAK,    /* in Run. History then keeps its peak in the column runs.NAME_peak */
    FIELD_KINDS,
};

struct figure_info {
    const char *name;        /* in JSON and options, and of its fields in the protocol */
    const char *heading;     /* of its column */
    const char *help;        /* for that column */
    const char *metric_help; /* of the metric vkmem_process_NAME_bytes; NULL: it has no metric */
    const char *sql_column;  /* in the tables samples and scenes; NULL: history does not keep it */
    enum figure_sum sum;
    enum figure_bound bound;     /* what it is when it is not exact */
    bool layer_only;             /* the scanner tells nothing about it */
    uint8_t fields[FIELD_KINDS]; /* the numbers of its fields; 0: that message lacks it */
};

extern const struct figure_info figure_table[FIGURE_COUNT];

struct figures figures_unknown(void);

static inline bool figure_is_known(const struct figures *figures, enum figure figure)
{
    return figures->of[figure] >= 0;
}

static inline bool figure_is_bound(const struct figures *figures, enum figure figure)
{
    return figure_is_known(figures, figure) && (figures->bounds & FIGURE_BIT(figure));
}

/* A sum is known if any of its parts is. */
void figures_add(struct figures *sum, const struct figures *part);

/*
 * Makes device_local and host unknown if they account for nothing of `whole`, since it would then
 * be false to say that each is zero.
 */
void figures_hide_unplaced(struct figures *figures, uint64_t whole);

/*
 * For output whose order was fixed by a release: fills `order` with the figures of `first`, and
 * then with all the others in the table's order.
 */
void figure_order(enum figure order[FIGURE_COUNT], const enum figure *first, size_t count);
