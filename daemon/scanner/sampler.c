#include "daemon/scanner/sampler.h"

#include "daemon/scanner/tally.h"

#include <unistd.h>

void sampler_init(struct sampler *sampler, const char *proc, const char *sys)
{
    *sampler = (struct sampler){0};
    census_init(&sampler->census, proc, sys);
    map_init(&sampler->walk.processes);
}

void sampler_clear(struct sampler *sampler)
{
    iterator_free(sampler->iterator);
    walk_clear(&sampler->walk);
    nvml_clear(&sampler->nvml);
    census_clear(&sampler->census);
}

static void sampler_add_nvml_holders(struct sampler *sampler)
{
    for (size_t i = 0; i < NVML_GPUS_MAX; i++)
        for (size_t j = 0; j < sampler->nvml.readings[i].use_count; j++)
            census_holder(&sampler->census, sampler->nvml.readings[i].uses[j].pid);
}

static void sampler_add_nvml_uses(const struct sampler *sampler, const struct holder *holder,
                                  struct tally *tally)
{
    for (size_t i = 0; i < NVML_GPUS_MAX; i++) {
        const struct nvml_reading *reading = &sampler->nvml.readings[i];
        for (size_t j = 0; j < reading->use_count; j++) {
            const struct nvml_use *use = &reading->uses[j];
            if (use->pid != holder->pid ||
                process_began_after(&holder->identity, reading->asked_at))
                continue;
            if (use->bytes > BYTES_MAX)
                tally->incomplete = true;
            else
                tally_add_nvml(tally, reading->gpu, use->bytes, reading->asked_at);
        }
    }
}

/* False if it has gone, if its pid may have been another's in this sample, or if it is hidden. */
static bool sampler_identify(const struct sampler *sampler, struct holder *holder)
{
    const int folder = process_open(sampler->census.proc, holder->pid);
    if (folder < 0)
        return false;
    const bool exists = process_read_identity(folder, &holder->identity);
    close(folder);

    const uint64_t cpu_time = process_cpu_time(holder->pid);
    holder->has_run = !cpu_time || cpu_time != holder->cpu_time;
    holder->cpu_time = cpu_time;
    return exists && !process_began_after(&holder->identity, sampler->census.began) &&
           (sampler->reads_all_users || holder->identity.uid == geteuid());
}

static void sampler_report_holder(const struct sampler *sampler, struct holder *holder,
                                  struct report *report)
{
    struct tally tally;

    tally_count(&tally, holder, &sampler->census);
    sampler_add_nvml_uses(sampler, holder, &tally);
    /* Reading names takes a thread, so they wait until the process has something to report. */
    holder->is_named &= !holder->has_run;
    if (!tally_is_empty(&tally)) {
        if (!holder->is_named)
            holder->is_named =
                process_read_names(sampler->census.proc, holder->pid, &holder->names);
        report_add(report, holder, &tally);
    }
    buffers_clear(&tally.buffers);
}

static bool client_holds_memory(const struct client *client)
{
    const struct handle_table *table = &client->table;
    return sum_places(client->info.total) || table->private_bytes || table->dmabuf_bytes ||
           table->nameless_bytes;
}

static bool sampler_take_census(struct sampler *sampler, struct sample_options options)
{
    struct census *census = &sampler->census;

    census_begin(census, clock_ns(CLOCK_MONOTONIC));
    gpus_refresh(&census->gpus, census->began);
    for (size_t i = 0; options.is_urgent && i < census->gpus.count; i++)
        census->gpus.items[i]->is_resting = false;

    nvml_ask(&sampler->nvml, &census->gpus, census->began);
    if (!sampler->iterator)
        walk_run(&sampler->walk, census, options.depth);
    else if (!iterator_run(sampler->iterator, census, sampler->bpf_fault))
        return false;
    nvml_collect(&sampler->nvml, &census->gpus, options.is_urgent);
    sampler_add_nvml_holders(sampler);
    return true;
}

bool sampler_run(struct sampler *sampler, struct report *report, struct sample_options options)
{
    struct census *census = &sampler->census;

    if (!sampler_take_census(sampler, options)) {
        iterator_free(sampler->iterator);
        sampler->iterator = NULL;
        return false;
    }
    map_for_each (struct holder, holder, &census->holders)
        if (holder->is_seen && !sampler_identify(sampler, holder))
            holder_release(holder);
    census_drop_unseen(census);

    map_for_each (struct client, client, &census->clients) {
        /* An empty client has no owner yet: whoever opened it may be about to hand it on. */
        if (client_holds_memory(client) || client->info.incomplete) {
            owner_choose(client, census->proc);
            client->gpu->is_used = true;
        } else {
            client->owner = NULL;
        }
    }

    report_begin(report, census);
    map_for_each (struct holder, holder, &census->holders)
        sampler_report_holder(sampler, holder, report);
    report_end(report, sampler->nvml.fault, options.even_if_empty);
    return true;
}
