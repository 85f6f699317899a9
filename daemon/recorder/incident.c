#include "daemon/recorder/incident.h"

#include "daemon/ledger/block.h"

#include <stdlib.h>
#include <string.h>

#define NS_PER_MINUTE (60 * NS_PER_S)
/* A sample that begins later than this after a failure says too little about it. */
#define SAMPLE_DELAY_MAX (5 * NS_PER_S)

enum {
    ROWS_PER_MINUTE = 16,
    SCENES_PER_SECOND = 16, /* of all programs together */
    UNSAMPLED_MAX = 64,
};

/* Lasts while it is its trail's last, or has a scene. */
struct incident {
    struct list link;    /* on `unsampled` */
    struct scene *scene; /* while it is there */
    uint64_t time;       /* CLOCK_MONOTONIC */
    bool is_last, is_changed, has_stored_scene;
    int64_t scene_second; /* the latest in which it had its turn for a scene */
    struct history_failure row;
    char names[HISTORY_HOLDERS_MAX][TEXT_SIZE];
};

void incidents_init(struct incidents *incidents, const struct ledger *ledger,
                    struct history *history)
{
    *incidents = (struct incidents){.ledger = ledger, .history = history};
    list_init(&incidents->unsampled);
}

static void incidents_put(struct incidents *incidents, struct incident *incident)
{
    history_put_failure(incidents->history, &incident->row);
    incident->is_changed = false;
}

void incidents_flush(struct incidents *incidents, struct incident_trail *trail)
{
    if (trail->last && trail->last->is_changed)
        incidents_put(incidents, trail->last);
}

void incident_trail_clear(struct incident_trail *trail)
{
    if (trail->last && trail->last->scene)
        trail->last->is_last = false;
    else
        free(trail->last);
    trail->last = NULL;
}

static void incidents_drop_scene(struct incidents *incidents, struct incident *incident)
{
    list_remove(&incident->link);
    incidents->unsampled_count--;
    free(incident->scene);
    incident->scene = NULL;
    if (!incident->is_last)
        free(incident);
}

static void incident_list_holders(struct incident *incident)
{
    const struct scene *scene = incident->scene;
    struct history_failure *row = &incident->row;

    row->gpu_used = scene->gpu_used;
    row->holder_count = 0;
    for (size_t i = 0; i < scene->count && row->holder_count < HISTORY_HOLDERS_MAX; i++) {
        const struct party *party = &scene->parties[i];
        if (party->figures.gpu != scene->gpu || !party->figures.pss)
            continue;

        char *name = memcpy(incident->names[row->holder_count], party->name, TEXT_SIZE);
        row->holders[row->holder_count++] = (struct history_holder){
            .pid = party->pid,
            .uid = party->uid,
            .name = name,
            .source = party->source,
            .pss = party->figures.pss,
            .rss = (int64_t)party->figures.rss,
            .other = party->figures.other,
            .estimated = party->figures.estimated,
            .device_local = party->figures.device_local,
            .host = party->figures.host,
        };
    }
}

/* On a GPU whose heaps are all of one class, all its memory is one pool, whatever the kernel calls
 * it. */
static enum scene_order order_choose(const struct gpu *gpu, int32_t heap)
{
    if (heap < 0 || (uint32_t)heap >= gpu->info.heap_count)
        return SCENE_BY_PSS;

    const bool device_local = gpu->info.heaps[heap].device_local;
    for (uint32_t i = 0; i < gpu->info.heap_count; i++) {
        if (gpu->info.heaps[i].device_local != device_local)
            return device_local ? SCENE_BY_DEVICE_LOCAL : SCENE_BY_HOST;
    }
    return SCENE_BY_PSS;
}

static struct history_failure failure_describe(const struct stake *stake,
                                               const struct change *failure)
{
    const struct gpu *gpu = stake->gpu;
    const int32_t heap = failure->heap; // NOLINT(bugprone-signed-char-misuse): it is a number
    const struct unused unused = process_unused(stake->process, stake);
    const bool has_heap = heap >= 0 && (uint32_t)heap < gpu->info.heap_count;
    /* A program may fail before its own layer has asked. */
    const uint64_t budget = has_heap && !failure->budget ? gpu->budgets[heap] : failure->budget;

    return (struct history_failure){
        .run = figures_run_key(program_of(stake->process)),
        .count = failure->count,
        .gpu = gpu->id,
        .heap = heap,
        .size = failure->size,
        .device_local = has_heap ? gpu->info.heaps[heap].device_local : HISTORY_UNKNOWN,
        .heap_size = has_heap ? (int64_t)gpu->info.heaps[heap].size : HISTORY_UNKNOWN,
        .heap_used = has_heap ? (int64_t)gpu->heaps[heap].value : HISTORY_UNKNOWN,
        .budget = budget ? (int64_t)budget : HISTORY_UNKNOWN,
        .unused = unused.known ? (int64_t)unused.bytes : HISTORY_UNKNOWN,
        .unused_is_bound = unused.upper_bound,
        .by_class = order_choose(gpu, heap) != SCENE_BY_PSS,
    };
}

/* Scenes are large, so a crowd of failures gets only a few. */
static bool incidents_admit_scene(struct incidents *incidents, int64_t time)
{
    if (moment_second(time) > incidents->scene_second) {
        incidents->scene_second = moment_second(time);
        incidents->scenes = 0;
    }
    return incidents->scenes++ < SCENES_PER_SECOND;
}

static void incidents_put_scene(struct incidents *incidents, const struct scene *scene,
                                int64_t time)
{
    scene_put_totals(incidents->ledger, incidents->history, time);
    scene_put(scene, incidents->history, time);
}

/* A retry loop makes one row a minute; failures that differ get a few rows, then fold too. */
static bool trail_folds(const struct incident_trail *trail, const struct gpu *gpu,
                        const struct change *failure, int64_t time)
{
    if (!trail->last || time - trail->minute >= NS_PER_MINUTE)
        return false;

    const struct history_failure *row = &trail->last->row;
    return trail->rows == ROWS_PER_MINUTE ||
           (row->gpu == gpu->id && row->heap == failure->heap && row->size == failure->size);
}

static void incident_fold(struct incident *incident, const struct change *failure, int64_t time)
{
    incident->row.count = count_add(incident->row.count, failure->count);
    incident->row.last_time = moment_max(incident->row.last_time, time);
    incident->is_changed = true;
}

bool incidents_count(struct incidents *incidents, struct incident_trail *trail,
                     const struct gpu *gpu, const struct change *failure)
{
    const int64_t time = history_time(incidents->history, failure->time);

    if (!trail_folds(trail, gpu, failure, time) || moment_second(time) > trail->last->scene_second)
        return false;
    incident_fold(trail->last, failure, time);
    return true;
}

/* The time of a row's last repeat is shown too, so its second has a scene as well. */
static void incidents_repeat(struct incidents *incidents, struct incident *incident,
                             const struct gpu *gpu, const struct change *failure, int64_t time)
{
    struct scene scene;

    incident_fold(incident, failure, time);
    incident->scene_second = moment_second(time);
    if (!incidents_admit_scene(incidents, time))
        return;
    incident->row.last_scene = time;
    incidents_put(incidents, incident);
    scene_take(&scene, incidents->ledger, gpu, SCENE_BY_PSS);
    incidents_put_scene(incidents, &scene, time);
}

/* Makes it the trail's last. NULL without memory. */
static struct incident *incidents_begin(struct incidents *incidents, struct incident_trail *trail,
                                        int64_t time)
{
    struct incident *incident = calloc(1, sizeof(*incident));
    struct scene *scene = malloc(sizeof(*scene));
    if (!incident || !scene) {
        free(incident);
        free(scene);
        return NULL;
    }

    if (time - trail->minute >= NS_PER_MINUTE) {
        trail->minute = time;
        trail->rows = 0;
    }
    incidents_flush(incidents, trail);
    incident_trail_clear(trail);
    trail->last = incident;
    trail->rows++;
    incident->is_last = true;
    incident->scene = scene;
    incident->scene_second = moment_second(time);

    if (incidents->unsampled_count == UNSAMPLED_MAX)
        incidents_drop_scene(incidents,
                             container_of(incidents->unsampled.next, struct incident, link));
    list_append(&incidents->unsampled, &incident->link);
    incidents->unsampled_count++;
    return incident;
}

void incidents_add(struct incidents *incidents, struct incident_trail *trail,
                   const struct stake *stake, const struct change *failure)
{
    int64_t time = history_time(incidents->history, failure->time);

    if (trail_folds(trail, stake->gpu, failure, time)) {
        incidents_repeat(incidents, trail->last, stake->gpu, failure, time);
        return;
    }

    /* The time is the row's key. */
    time = trail->last ? moment_max(time, trail->last->row.time + 1) : time;
    struct incident *incident = incidents_begin(incidents, trail, time);
    if (!incident)
        return;
    incident->time = failure->time;
    incident->row = failure_describe(stake, failure);
    incident->row.time = incident->row.last_time = time;
    scene_take(incident->scene, incidents->ledger, stake->gpu,
               order_choose(stake->gpu, incident->row.heap));
    incident_list_holders(incident);
    incidents_put(incidents, incident);

    incident->has_stored_scene = incidents_admit_scene(incidents, time);
    if (incident->has_stored_scene)
        incidents_put_scene(incidents, incident->scene, time);
}

void incidents_expire(struct incidents *incidents, uint64_t now)
{
    list_for_each (struct incident, incident, &incidents->unsampled, link) {
        if (incident->time + SAMPLE_DELAY_MAX < now)
            incidents_drop_scene(incidents, incident);
    }
}

static void incidents_resample_one(struct incidents *incidents, struct incident *incident,
                                   uint64_t began)
{
    scene_resample(incident->scene, incidents->ledger);
    incident_list_holders(incident);
    incident->row.sampled = moment_max(history_time(incidents->history, began), incident->row.time);
    incidents_put(incidents, incident);
    if (incident->has_stored_scene)
        scene_put(incident->scene, incidents->history, incident->row.time);
}

void incidents_resample(struct incidents *incidents, uint64_t began)
{
    list_for_each (struct incident, incident, &incidents->unsampled, link) {
        if (incident->time > began)
            continue;
        if (incident->time + SAMPLE_DELAY_MAX >= began)
            incidents_resample_one(incidents, incident, began);
        incidents_drop_scene(incidents, incident);
    }
}
