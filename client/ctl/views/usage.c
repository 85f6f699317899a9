#include "client/ctl/views/usage.h"

#include "client/ctl/input/period.h"
#include "client/ctl/output/cells.h"
#include "client/ctl/output/display.h"
#include "client/ctl/output/table.h"
#include "client/ctl/views/group.h"

#include <inttypes.h>

#define BYTE_SECONDS_PER_GIB_HOUR (3600.0 * 1024 * 1024 * 1024)

/* Nanoseconds. */
static uint64_t gaps_length(Wire__Gap *const *gaps, size_t count, bool suspended_only)
{
    uint64_t length = 0;

    for (size_t i = 0; i < count; i++)
        if (gaps[i]->suspended || !suspended_only)
            length += (uint64_t)(gaps[i]->until - gaps[i]->since);
    return length;
}

/* As a part of the time that was asked about. */
static double usage_share(const Wire__UsageRows *usage, uint64_t ns)
{
    const uint64_t whole = (uint64_t)(usage->until - usage->since);

    return whole ? (double)min_u64(ns, whole) / (double)whole : 0;
}

static void row_write(const Wire__UsageRow *row, Wire__Grouping by, cell_writer *write, void *out)
{
    const bool is_run = by == WIRE__GROUPING__GROUPING_NONE;
    const bool has_user = is_run || by == WIRE__GROUPING__GROUPING_USER;

    if (is_run)
        write(out, &(struct cell){"pid", .number = row->pid});
    if (by != WIRE__GROUPING__GROUPING_USER)
        write(out,
              &(struct cell){is_run ? "name" : group_by_name(by), CELL_TEXT, .text = row->key});
    if (has_user) {
        write(out, &(struct cell){"uid", .number = row->uid});
        write(out, &(struct cell){"user", CELL_TEXT, .text = format_user(row->uid).text});
    }
    if (is_run) {
        write(out, &(struct cell){"started", CELL_TIME, .number = row->started});
        write(out, &(struct cell){"ended", CELL_TIME, .number = row->ended});
    } else {
        write(out, &(struct cell){"runs", .number = (int64_t)row->runs});
    }
    write(out, &(struct cell){"byte_seconds", .number = (int64_t)row->byte_seconds});
    write(out, &(struct cell){"seconds", .number = (int64_t)row->seconds});
    write(out,
          &(struct cell){"mean", .number = row->seconds ? (int64_t)row->mean : FIGURE_UNKNOWN});
    write(out, &(struct cell){"peak", .number = (int64_t)row->peak});
    write(out, &(struct cell){"growth", .number = (int64_t)row->growth});
    write(out, &(struct cell){"growth_seconds", .number = (int64_t)row->growth_seconds});
    write(out, &(struct cell){"sampled", CELL_FLAG, .number = row->sampled});
    write(out, &(struct cell){"incomplete", CELL_FLAG, .number = row->incomplete});
}

static void put_row(struct emitter *out, const Wire__UsageRow *row, Wire__Grouping by)
{
    row_write(row, by, cell_put_json, out);
}

void usage_put(struct emitter *out, const Wire__UsageRows *usage, Wire__Grouping by)
{
    emitter_time(out, "since", usage->since);
    emitter_time(out, "until", usage->until);
    emitter_json(out, "covered", json_real(usage_share(usage, usage->recorded)));
    emitter_json(out, "suspended",
                 json_real(usage_share(usage, gaps_length(usage->gaps, usage->n_gaps, true))));
    emitter_json(
        out, "unscanned",
        json_real(usage_share(usage, gaps_length(usage->unscanned, usage->n_unscanned, false))));
    EMITTER_OBJECTS(out, "rows", usage->rows, usage->n_rows, put_row, by);
    emitter_number(out, "omitted", usage->omitted, true);
    emitter_boolean(out, "restricted", usage->coverage && usage->coverage->restricted, true);
}

void usage_print_csv(const Wire__UsageRows *usage, Wire__Grouping by)
{
    row_write(&(Wire__UsageRow)WIRE__USAGE_ROW__INIT, by, cell_put_csv,
              &(struct csv_row){stdout, true, false});
    putchar('\n');
    for (size_t i = 0; i < usage->n_rows; i++) {
        row_write(usage->rows[i], by, cell_put_csv, &(struct csv_row){stdout, false, false});
        putchar('\n');
    }
}

/* It rounds to neither 0% nor 100% unless that is as good as true. */
static struct formatted usage_percent(const Wire__UsageRows *usage, uint64_t ns)
{
    const double percent = 100 * usage_share(usage, ns);

    if (ns && percent < 1)
        return format_text("under 1%%");
    return format_text(percent > 99 && percent < 99.95 ? "%.1f%%" : "%.0f%%", percent);
}

void usage_print_coverage(FILE *out, const Wire__UsageRows *usage)
{
    const char *prefix = out == stderr ? "vkmemctl: " : "";
    const uint64_t suspended = gaps_length(usage->gaps, usage->n_gaps, true);
    const uint64_t unscanned = gaps_length(usage->unscanned, usage->n_unscanned, false);

    display_paragraph(out, display_columns(out), "%sHistory covers %s of the time from %s to %s.",
                      prefix, usage_percent(usage, usage->recorded).text,
                      format_time(usage->since).text, format_time(usage->until).text);
    if (suspended)
        fprintf(out, "%sThe machine was suspended for %s, which counts as no use.\n", prefix,
                format_duration(suspended).text);
    if (unscanned >= NS_PER_S)
        fprintf(out, "%sFor %s only Vulkan was counted, since no scanner was running.\n", prefix,
                format_duration(unscanned).text);
    period_explain_coverage(out, usage->coverage, "runs");
}

static void row_add(struct table *table, const Wire__UsageRow *row, Wire__Grouping by)
{
    const double hours = (double)row->byte_seconds / BYTE_SECONDS_PER_GIB_HOUR;

    if (by == WIRE__GROUPING__GROUPING_NONE)
        table_addf(table, "%" PRIu32, row->pid);
    if (by == WIRE__GROUPING__GROUPING_NONE || by == WIRE__GROUPING__GROUPING_USER)
        table_add(table, format_user(row->uid).text);
    if (by != WIRE__GROUPING__GROUPING_USER)
        table_add(table, row->key);
    if (by != WIRE__GROUPING__GROUPING_NONE)
        table_addf(table, "%" PRIu64, row->runs);
    table_add(table, format_duration(row->seconds * NS_PER_S).text);
    if (row->byte_seconds && hours < 0.005)
        table_add(table, MARK_AT_MOST "0.01");
    else
        table_addf(table, "%s%.2f", row->incomplete ? MARK_AT_LEAST : "", hours);
    table_add(table, row->seconds ? format_size_short(row->mean).text : "");
    table_add(table, format_size_short(row->peak).text);
    if (row->growth)
        table_addf(table, "+%s in %s", format_size_short(row->growth).text,
                   format_duration(row->growth_seconds * NS_PER_S).text);
    else
        table_add(table, "none");
}

static int usage_print_table(const Wire__UsageRows *usage, Wire__Grouping by)
{
    static const struct table_column figures[] = {
        {"TIME", true, 0}, {"GIB-HOURS", true, 0}, {"MEAN", true, 0},
        {"PEAK", true, 0}, {"GROWTH", true, 0},
    };
    struct table_column columns[3 + ARRAY_SIZE(figures)];
    struct table table = {.columns = columns};

    if (by == WIRE__GROUPING__GROUPING_NONE) {
        columns[table.column_count++] = (struct table_column){"PID", true, 0};
        columns[table.column_count++] = (struct table_column){"USER", false, 6};
        columns[table.column_count++] = (struct table_column){"NAME", false, 10};
    } else {
        columns[table.column_count++] =
            (struct table_column){column_get(group_column(by)).title, false, 12};
        columns[table.column_count++] = (struct table_column){"RUNS", true, 0};
    }
    for (size_t i = 0; i < ARRAY_SIZE(figures); i++)
        columns[table.column_count++] = figures[i];
    for (size_t i = 0; i < usage->n_rows; i++)
        row_add(&table, usage->rows[i], by);
    return table_print(&table, stdout);
}

int usage_print(const Wire__UsageRows *usage, Wire__Grouping by)
{
    const int error = usage->n_rows ? usage_print_table(usage, by) : 0;

    if (!usage->n_rows)
        printf("No run%s is on record in that time.\n",
               usage->coverage && usage->coverage->restricted ? " of yours" : "");
    if (usage->omitted)
        printf("and %" PRIu64 " more; -n shows more of them\n", usage->omitted);
    putchar('\n');
    usage_print_coverage(stdout, usage);
    return error;
}
