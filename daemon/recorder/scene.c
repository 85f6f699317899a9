#include "daemon/recorder/scene.h"

#include <string.h>

/* Memory of unknown place may be of the class that ran out, so it counts. */
static uint64_t scene_weigh(const struct scene *scene, const struct history_run_sample *figures)
{
    if (scene->order == SCENE_BY_PSS)
        return figures->pss;

    const int64_t elsewhere = scene->order == SCENE_BY_HOST ? figures->device_local : figures->host;
    return figures->rss - (uint64_t)moment_max(elsewhere, 0);
}

static bool scene_puts_before(const struct scene *scene, const struct history_run_sample *a,
                              const struct history_run_sample *b)
{
    if ((a->gpu == scene->gpu) != (b->gpu == scene->gpu))
        return a->gpu == scene->gpu;
    if (scene_weigh(scene, a) != scene_weigh(scene, b))
        return scene_weigh(scene, a) > scene_weigh(scene, b);
    return a->pss > b->pss;
}

/* Keeps the parties in order. In a full scene, the last gives way. */
static void scene_insert(struct scene *scene, const struct party *party)
{
    size_t place = scene->count;

    if (scene->count < SCENE_PARTIES_MAX)
        scene->count++;
    for (;
         place > 0 && scene_puts_before(scene, &party->figures, &scene->parties[place - 1].figures);
         place--) {
        if (place < SCENE_PARTIES_MAX)
            scene->parties[place] = scene->parties[place - 1];
    }
    if (place < SCENE_PARTIES_MAX)
        scene->parties[place] = *party;
}

/* Moves a run's party on the scene's GPU to `party`. False if it has none. */
static bool scene_extract(struct scene *scene, int64_t run, struct party *party)
{
    for (struct party *each = scene->parties; each < scene->parties + scene->count; each++) {
        if (each->figures.run == run && each->figures.gpu == scene->gpu) {
            *party = *each;
            scene->count--;
            memmove(each, each + 1, (size_t)(scene->parties + scene->count - each) * sizeof(*each));
            return true;
        }
    }
    return false;
}

static struct party party_of(const struct ledger *ledger, const struct stake *stake)
{
    const struct program *program = program_of(stake->process);
    struct party party = {
        .figures = figures_of_stake(ledger, stake),
        .sampled = figures_sampled(stake),
        .pid = program->process.pid,
        .uid = program->process.uid,
        .source = program_source(program),
    };

    memcpy(party.name, program->name, sizeof(party.name));
    return party;
}

void scene_take(struct scene *scene, const struct ledger *ledger, const struct gpu *gpu,
                enum scene_order order)
{
    scene->gpu = gpu->id;
    scene->order = order;
    scene->used = ledger->used.value;
    scene->gpu_used = gpu->used.value;
    scene->count = 0;
    list_for_each (struct process, process, &ledger->processes, link) {
        for (const struct stake *stake = process->stakes; stake; stake = stake->next) {
            const struct party party = party_of(ledger, stake);
            scene_insert(scene, &party);
        }
    }
}

/* A process that held nothing on that GPU at the time. */
static struct party party_emptied(struct party party)
{
    party.figures = (struct history_run_sample){
        .run = party.figures.run, .gpu = party.figures.gpu, .internal = HISTORY_UNKNOWN};
    party.sampled = (struct sampled_part){0};
    return party;
}

static void scene_resample_party(struct scene *scene, const struct party *now)
{
    struct party party;

    if (!scene_extract(scene, now->figures.run, &party)) {
        if (!now->sampled.rss)
            return;
        /* One that is too small for the scene was in its totals all along. */
        if (scene->count == SCENE_PARTIES_MAX &&
            !scene_puts_before(scene, &now->figures, &scene->parties[scene->count - 1].figures))
            return;
        party = party_emptied(*now);
    }
    /* With the same rss, pss has changed only by what the other holders have done since. */
    if (party.sampled.rss != now->sampled.rss) {
        const uint64_t pss = party.figures.pss;

        figures_resample(&party.figures, party.sampled, now->sampled);
        scene->used += party.figures.pss - pss;
        scene->gpu_used += party.figures.pss - pss;
    }
    scene_insert(scene, &party);
}

void scene_resample(struct scene *scene, const struct ledger *ledger)
{
    list_for_each (struct process, process, &ledger->processes, link) {
        for (const struct stake *stake = process->stakes; stake; stake = stake->next) {
            if (stake->gpu->id == scene->gpu) {
                const struct party now = party_of(ledger, stake);
                scene_resample_party(scene, &now);
            }
        }
    }
}

static void put_total(struct history *history, int64_t time, int32_t gpu, int32_t heap,
                      uint64_t used)
{
    history_put_sample(
        history, &(struct history_sample){.scene = time, .gpu = gpu, .heap = heap, .used = used});
}

void scene_put(const struct scene *scene, struct history *history, int64_t time)
{
    put_total(history, time, HISTORY_ALL, HISTORY_ALL, scene->used);
    put_total(history, time, (int32_t)scene->gpu, HISTORY_ALL, scene->gpu_used);
    for (size_t i = 0; i < scene->count; i++) {
        struct history_run_sample sample = scene->parties[i].figures;
        sample.scene = time;
        history_put_run_sample(history, &sample);
    }
}

void scene_put_totals(const struct ledger *ledger, struct history *history, int64_t time)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        if (gpu->used.value)
            put_total(history, time, (int32_t)gpu->id, HISTORY_ALL, gpu->used.value);
        for (uint32_t heap = 0; heap < gpu->info.heap_count; heap++) {
            if (gpu->heaps[heap].value)
                put_total(history, time, (int32_t)gpu->id, (int32_t)heap, gpu->heaps[heap].value);
        }
    }
}
