#include "proto/figures.h"

#include "common/util.h"

#include <string.h>

Wire__Bytes *bytes_new(struct arena *arena, int64_t figure)
{
    Wire__Bytes *bytes = figure < 0 ? NULL : arena_message(arena, &wire__bytes__descriptor);
    if (bytes)
        bytes->value = (uint64_t)figure;
    return bytes;
}

int64_t bytes_value(const Wire__Bytes *bytes)
{
    return bytes ? (int64_t)min_u64(bytes->value, INT64_MAX) : FIGURE_UNKNOWN;
}

void field_set(struct arena *arena, void *message, const ProtobufCFieldDescriptor *field,
               int64_t number)
{
    void *member = (char *)message + field->offset;

    switch (field->type) {
    case PROTOBUF_C_TYPE_MESSAGE:
        *(Wire__Bytes **)member = bytes_new(arena, number);
        break;
    case PROTOBUF_C_TYPE_BOOL:
        *(protobuf_c_boolean *)member = number != 0;
        break;
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_UINT64:
        *(int64_t *)member = number;
        break;
    default:
        *(int32_t *)member = (int32_t)number;
    }
}

/* NULL if the message lacks that figure. */
static const ProtobufCFieldDescriptor *field_find(const ProtobufCMessageDescriptor *type,
                                                  enum figure figure, enum figure_field kind)
{
    const uint8_t number = figure_table[figure].fields[kind];

    if (!number)
        return NULL;
    /* Where the numbers have no gaps, no search is needed. */
    if (number <= type->n_fields && type->fields[number - 1].id == number)
        return &type->fields[number - 1];
    return protobuf_c_message_descriptor_get_field(type, number);
}

Wire__Usage *usage_new(struct arena *arena, const struct figures *figures)
{
    const ProtobufCMessageDescriptor *type = &wire__usage__descriptor;
    Wire__Usage *usage = arena_message(arena, type);

    for (enum figure figure = 0; usage && figure < FIGURE_COUNT; figure++) {
        const ProtobufCFieldDescriptor *field = field_find(type, figure, FIELD_USAGE);
        if (field && (figure_is_known(figures, figure) || field->type != PROTOBUF_C_TYPE_UINT64))
            field_set(arena, usage, field, figures->of[figure]);
        if (figure_is_bound(figures, figure))
            field_set(arena, usage, field_find(type, figure, FIELD_USAGE_BOUND), true);
    }
    return usage;
}

static int64_t field_get(const void *message, const ProtobufCFieldDescriptor *field)
{
    if (!field)
        return FIGURE_UNKNOWN;

    const void *member = (const char *)message + field->offset;
    switch (field->type) {
    case PROTOBUF_C_TYPE_MESSAGE:
        return bytes_value(*(const Wire__Bytes *const *)member);
    case PROTOBUF_C_TYPE_BOOL:
        return *(const protobuf_c_boolean *)member;
    case PROTOBUF_C_TYPE_SINT64:
        return *(const int64_t *)member;
    default:
        return (int64_t)min_u64(*(const uint64_t *)member, INT64_MAX);
    }
}

static struct figures figures_of_message(const void *message,
                                         const ProtobufCMessageDescriptor *type,
                                         enum figure_field kind)
{
    struct figures figures = {.bounds = 0};

    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        figures.of[figure] = field_get(message, field_find(type, figure, kind));
    return figures;
}

struct figures figures_of_usage(const Wire__Usage *usage)
{
    const ProtobufCMessageDescriptor *type = &wire__usage__descriptor;
    struct figures figures = figures_of_message(usage, type, FIELD_USAGE);

    figures.of[FIGURE_PRIVATE] = figures.of[FIGURE_RSS] - figures.of[FIGURE_SHARED];
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        if (field_get(usage, field_find(type, figure, FIELD_USAGE_BOUND)) > 0)
            figures.bounds |= FIGURE_BIT(figure);
    return figures;
}

struct figures figures_of_holder(const Wire__Holder *holder)
{
    return figures_of_message(holder, &wire__holder__descriptor, FIELD_HOLDER);
}

struct figures figures_of_run_peaks(const Wire__Run *run)
{
    return figures_of_message(run, &wire__run__descriptor, FIELD_RUN_PEAK);
}

bool process_has_used_vulkan(const Wire__Process *process)
{
    return strcmp(process->source, "kernel") != 0 || process->allocations || process->failures;
}

bool process_size_is_unknown(const Wire__Process *process)
{
    return process->incomplete && !process->usage->rss && strcmp(process->source, "kernel") == 0;
}

struct figures process_figures(const Wire__Process *process, const Wire__Usage *usage)
{
    return process_size_is_unknown(process) ? figures_unknown() : figures_of_usage(usage);
}

const Wire__Usage usage_none = WIRE__USAGE__INIT;

const Wire__Usage *process_usage_on(const Wire__Process *process, uint32_t gpu)
{
    for (size_t i = 0; i < process->n_gpus; i++)
        if (process->gpus[i]->gpu == gpu)
            return process->gpus[i]->usage;
    return &usage_none;
}

char *process_group_key(const Wire__Process *process, Wire__Grouping by)
{
    switch (by) {
    case WIRE__GROUPING__GROUPING_USER:
        return "";
    case WIRE__GROUPING__GROUPING_UNIT:
        return process->unit;
    case WIRE__GROUPING__GROUPING_CONTAINER:
        return process->container;
    case WIRE__GROUPING__GROUPING_POD:
        return process->pod;
    case WIRE__GROUPING__GROUPING_JOB:
        return process->job;
    default:
        return process->name;
    }
}

void group_add_process(Wire__Group *group, struct figures *sum, Wire__Grouping by,
                       const Wire__Process *process)
{
    const struct figures figures = figures_of_usage(process->usage);

    if (by == WIRE__GROUPING__GROUPING_USER)
        group->uid = process->uid;
    else if (by == WIRE__GROUPING__GROUPING_UNIT)
        group->unit = process->unit;
    else
        group->key = process_group_key(process, by);
    group->processes++;
    group->without_vulkan += !process_has_used_vulkan(process);
    group->allocations = count_add(group->allocations, process->allocations);
    group->failures = count_add(group->failures, process->failures);
    group->incomplete |= process->incomplete;
    figures_add(sum, &figures);
}
