#include "daemon/scanner/sampler.h"

#include "common/timed_read.h"
#include "daemon/scanner/sources/saved_census.h"
#include "daemon/scanner/status.h"
#include "daemon/scanner/tally.h"

#include <stdlib.h>
#include <unistd.h>

/* How long a sample waits for NVML. A later answer brings on a sample of its own. */
#define NVML_PATIENCE (250 * NS_PER_MS)
#define URGENT_NVML_PATIENCE NS_PER_S
#define CAPTURE_NVML_PATIENCE (30 * NS_PER_S)

void sampler_init(struct sampler *sampler)
{
    *sampler = (struct sampler){0};
    census_init(&sampler->census);
    map_init(&sampler->walk.processes);
    map_init(&sampler->inventory.dmabufs);
    map_init(&sampler->mappings.processes);
}

void sampler_clear(struct sampler *sampler)
{
    iterator_free(sampler->iterator);
    walk_clear(&sampler->walk);
    map_clear(&sampler->inventory.dmabufs);
    mappings_clear(&sampler->mappings);
    kfd_clear(&sampler->kfd);
    nvml_clear(&sampler->nvml);
    census_clear(&sampler->census);
}

bool sampler_has_bpf(const struct sampler *sampler)
{
    return sampler->iterator || capture_find("scanner", "method", "bpf");
}

/* ---- The census ---- */

/* False if it has gone, if its pid may have been another's in this sample, or if it is hidden. */
static bool sampler_identify(const struct sampler *sampler, struct holder *holder)
{
    if (capture_is_replaying())
        return holder->is_named;

    const int folder = process_open(sampler->census.proc, holder->pid);
    if (folder < 0)
        return false;
    const uint64_t start_ticks = holder->identity.start_ticks;
    const bool exists = process_read_identity(folder, &holder->identity);
    close(folder);
    if (holder->identity.start_ticks != start_ticks) {
        holder->names.name[0] = '\0';
        holder->is_named = false;
    }

    const uint64_t cpu_time = process_cpu_time(holder->pid);
    holder->has_run = !cpu_time || cpu_time != holder->cpu_time;
    holder->cpu_time = cpu_time;
    return exists && !process_began_after(&holder->identity, sampler->census.began) &&
           (sampler->reads_all_users || holder->identity.uid == geteuid());
}

static bool sampler_find_holders(struct sampler *sampler, enum walk_depth depth)
{
    struct census *census = &sampler->census;
    struct inventory *inventory = &sampler->inventory;

    inventory_list(inventory, census, sampler->iterator);
    if (!sampler->iterator)
        walk_run(&sampler->walk, census, depth);
    else if (!iterator_run(sampler->iterator, census, depth == WALK_SOME, sampler->bpf_fault))
        return false;
    mappings_run(&sampler->mappings, census, inventory, inventory_take_census(inventory, census));
    inventory_settle(inventory, census, sampler->iterator, sampler->reads_all_users);
    return true;
}

static bool sampler_ask_machine(struct sampler *sampler, struct sample_options options)
{
    struct census *census = &sampler->census;

    for (size_t i = 0; options.is_urgent && i < census->gpus.count; i++)
        census->gpus.items[i]->is_resting = false;
    nvml_ask(&sampler->nvml, &census->gpus, census->began);
    if (!sampler_find_holders(sampler, options.depth))
        return false;
    nvml_collect(&sampler->nvml, &census->gpus,
                 capture_is_recording() ? CAPTURE_NVML_PATIENCE
                 : options.is_urgent    ? URGENT_NVML_PATIENCE
                                        : NVML_PATIENCE);
    return true;
}

static bool sampler_take_census(struct sampler *sampler, struct sample_options options)
{
    struct census *census = &sampler->census;
    struct nvml_readings *readings = &sampler->nvml.readings;

    census_begin(census, clock_ns(CLOCK_MONOTONIC));
    gpus_refresh(&census->gpus, census->began);
    if (capture_is_replaying()) {
        saved_census_read(census);
        nvml_readings_take(readings, capture_find("nvml", "answer", "") ?: "", &census->gpus,
                           census->began);
    } else if (!sampler_ask_machine(sampler, options)) {
        return false;
    }
    kfd_read(&sampler->kfd, census);
    for (size_t i = 0; i < readings->count; i++)
        for (size_t j = 0; j < readings->items[i].use_count; j++)
            census_holder(census, readings->items[i].uses[j].pid);

    map_for_each (struct holder, holder, &census->holders)
        if (holder->is_seen && !sampler_identify(sampler, holder))
            holder_release(holder);
    census_drop_unseen(census);
    return true;
}

/* ---- Who owns what ---- */

static bool client_may_hold_memory(const struct client *client)
{
    const struct handle_table *table = &client->table;

    return sum_places(client->info.total) || table->private_bytes || table->dmabuf_bytes ||
           table->nameless_bytes || client->info.incomplete ||
           (!client->read_at && !client->has_table);
}

static void census_settle(struct census *census)
{
    map_for_each (struct client, client, &census->clients) {
        client_settle(client);
        /* An empty client has no owner yet: whoever opened it may be about to hand it on. */
        if (client_may_hold_memory(client)) {
            owner_choose(client, census->proc);
            client->gpu->is_used = true;
        } else {
            client->owner = NULL;
        }
    }
    map_for_each (struct holder, holder, &census->holders) {
        for (size_t i = 0; i < holder->buffers.count; i++) {
            struct buffer *buffer = &holder->buffers.items[i];
            struct gpu *exporter = gpus_find_node(&census->gpus, buffer->node);
            if (exporter) {
                buffer->gpu = exporter->number;
                exporter->is_used = true;
            }
        }
    }
}

/* ---- The figures ---- */

static void sampler_count(const struct sampler *sampler, struct holder *holder, struct tally *tally,
                          struct map *allocated)
{
    const struct nvml_readings *readings = &sampler->nvml.readings;

    kfd_correct_clients(&sampler->kfd, holder);
    tally_count(tally, holder, &sampler->census);
    for (size_t i = 0; i < sampler->kfd.use_count; i++) {
        const struct kfd_use *use = &sampler->kfd.uses[i];
        if (use->pid == holder->pid)
            tally_add_kfd(tally, use->node->gpu,
                          kfd_bytes_on(&sampler->kfd, holder->pid, use->node->gpu));
    }
    for (size_t i = 0; i < readings->count; i++) {
        const struct nvml_use *use = nvml_reading_find(&readings->items[i], holder->pid);
        if (use &&
            (capture_is_replaying() || !process_began_after(&holder->identity, use->asked_at)))
            tally_add_nvml(tally, readings->items[i].gpu, use, allocated);
    }
}

static void sampler_report_holder(const struct sampler *sampler, struct holder *holder,
                                  struct report *report, struct map *allocated)
{
    struct tally tally;

    sampler_count(sampler, holder, &tally, allocated);
    /* Reading names can hang, so they wait until the process has something to report. */
    holder->is_named &= !holder->has_run;
    if (!tally_is_empty(&tally)) {
        if (!holder->is_named)
            holder->is_named =
                process_read_names(sampler->census.proc, holder->pid, &holder->names);
        report_add(report, holder, &tally);
    }
    buffers_clear(&tally.buffers);
}

static int holder_compare_youngest_first(const void *left, const void *right)
{
    const struct holder *a = *(struct holder *const *)left, *b = *(struct holder *const *)right;

    return compare_u64(b->identity.start_ticks, a->identity.start_ticks)
               ?: compare_u64(b->pid, a->pid);
}

/*
 * NVML does not say which holder of a dma-buf has allocated it. That is taken to be the youngest,
 * since a program starts after the compositor to which it hands its window.
 */
static void sampler_report_holders(const struct sampler *sampler, struct report *report)
{
    const struct map *holders = &sampler->census.holders;
    struct holder **sorted =
        report_needs(calloc(list_length(&holders->entries) + 1, sizeof(*sorted)));
    struct map allocated;
    size_t count = 0;

    map_init(&allocated);
    map_for_each (struct holder, holder, holders)
        sorted[count++] = holder;
    qsort(sorted, count, sizeof(*sorted), holder_compare_youngest_first);
    for (size_t i = 0; i < count; i++)
        sampler_report_holder(sampler, sorted[i], report, &allocated);
    map_clear(&allocated);
    free(sorted);
}

bool sampler_run(struct sampler *sampler, struct report *report, struct sample_options options)
{
    struct census *census = &sampler->census;

    if (!sampler_take_census(sampler, options)) {
        iterator_free(sampler->iterator);
        sampler->iterator = NULL;
        return false;
    }
    census_settle(census);
    if (capture_is_recording())
        saved_census_write(census);

    report_begin(report, census);
    sampler_report_holders(sampler, report);
    if (census->unheld.count)
        report_add(report, &(const struct holder){0},
                   &(const struct tally){.began = census->began, .buffers = census->unheld});
    timed_reads_end_sample();
    report_end(report, status_describe(&report->arena, census, &sampler->kfd, &sampler->nvml),
               sampler->nvml.readings.fault, options.even_if_empty);
    return true;
}
