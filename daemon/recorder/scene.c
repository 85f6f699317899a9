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

static bool scene_has_room_for(const struct scene *scene, const struct history_run_sample *figures)
{
    return scene->count < SCENE_PARTIES_MAX ||
           scene_puts_before(scene, figures, &scene->parties[scene->count - 1].figures);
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

/* On the scene's GPU. NULL if the run has none there. */
static struct party *scene_find(struct scene *scene, const struct stake *stake)
{
    const int64_t run = figures_run_key(program_of(stake->process));

    for (struct party *party = scene->parties; party < scene->parties + scene->count; party++) {
        if (party->figures.run == run && party->figures.gpu == scene->gpu)
            return party;
    }
    return NULL;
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

static int64_t scene_sum_unlisted(struct scene *scene, const struct gpu *gpu)
{
    int64_t sum = 0;

    list_for_each (struct stake, stake, &gpu->stakes, gpu_link)
        sum += stake->other_pss && !scene_find(scene, stake) ? stake->other_pss : 0;
    return sum;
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
            const struct history_run_sample figures = figures_of_stake(ledger, stake);
            if (!scene_has_room_for(scene, &figures))
                continue;

            const struct party party = party_of(ledger, stake);
            scene_insert(scene, &party);
        }
    }
    scene->unlisted = scene_sum_unlisted(scene, gpu);
}

/* Returns by how much the scene's totals grow. */
static int64_t scene_resample_party(struct scene *scene, struct party *listed,
                                    struct sampled_part now)
{
    struct party party = *listed;

    /* With the same rss, pss has changed only by what the other holders have done since. */
    if (party.sampled.rss == now.rss)
        return 0;
    figures_resample(&party.figures, party.sampled, now);

    const int64_t growth = (int64_t)(party.figures.pss - listed->figures.pss);
    scene->count--;
    memmove(listed, listed + 1, (size_t)(scene->parties + scene->count - listed) * sizeof(*listed));
    scene_insert(scene, &party);
    return growth;
}

/* What its layer counted at the failure was nothing, or too little for the scene. */
static void scene_add_newcomer(struct scene *scene, struct party party)
{
    party.figures = (struct history_run_sample){
        .run = party.figures.run, .gpu = party.figures.gpu, .internal = HISTORY_UNKNOWN};
    figures_resample(&party.figures, (struct sampled_part){0}, party.sampled);
    scene_insert(scene, &party);
}

void scene_resample(struct scene *scene, const struct ledger *ledger)
{
    list_for_each (struct gpu, gpu, &ledger->gpus, link) {
        if (gpu->id != scene->gpu)
            continue;

        int64_t growth = scene_sum_unlisted(scene, gpu) - scene->unlisted;
        list_for_each (struct stake, stake, &gpu->stakes, gpu_link) {
            struct party *party = scene_find(scene, stake);
            growth += party ? scene_resample_party(scene, party, figures_sampled(stake)) : 0;
        }
        /* Only now, since a newcomer can push a party out. */
        list_for_each (struct stake, stake, &gpu->stakes, gpu_link) {
            if (stake->other && !scene_find(scene, stake))
                scene_add_newcomer(scene, party_of(ledger, stake));
        }
        scene->used += (uint64_t)growth;
        scene->gpu_used += (uint64_t)growth;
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
