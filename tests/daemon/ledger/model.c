#include "tests/daemon/ledger/model.h"

#define for_each_object(object, model)                                                             \
    for (const struct model_object *(object) = (model)->objects;                                   \
         (object) < (model)->objects + (model)->object_count; (object)++)

bool model_is_alive(const struct model *model, const struct model_object *object)
{
    for (size_t i = 0; i < model->reference_count; i++)
        if (model->references[i].object == object)
            return true;
    return false;
}

uint64_t model_used(const struct model *model, int32_t gpu, int32_t heap)
{
    uint64_t sum = 0;

    for_each_object (object, model)
        if ((gpu < 0 || object->gpu == gpu) && (heap < 0 || object->heap == heap) &&
            model_is_alive(model, object))
            sum += object->size;
    return sum;
}

/* The largest size that the process has reported for it; 0 if it is no holder. */
static uint64_t model_held(const struct model *model, const struct process *process,
                           const struct model_object *object, bool with_hidden)
{
    uint64_t size = 0;

    for (size_t i = 0; i < model->reference_count; i++)
        if (model->references[i].object == object && model->references[i].process == process &&
            (with_hidden || !model->references[i].hidden))
            size = max_u64(size, model->references[i].reported.size);
    return size;
}

uint64_t model_group_used(const struct model *model, const struct process_set *group)
{
    uint64_t sum = 0;

    for_each_object (object, model) {
        bool held = false;
        list_for_each (struct process, process, &rig.ledger->processes, link)
            held |= process->sets[0] == group && model_held(model, process, object, false);
        sum += held ? object->size : 0;
    }
    return sum;
}

enum place model_place(const struct model_object *object)
{
    return object->spilled ? PLACE_SPILLED : object->heap ? PLACE_HOST : PLACE_DEVICE;
}

uint64_t model_placed(const struct model *model, const struct process *process, uint32_t gpu,
                      enum place place)
{
    uint64_t sum = 0;

    for_each_object (object, model)
        if (object->gpu == gpu && model_place(object) == place)
            sum += model_held(model, process, object, true);
    return sum;
}

struct sums model_figures(const struct model *model, const struct process *process)
{
    struct sums sum = {0};

    for_each_object (object, model) {
        const uint64_t size = model_held(model, process, object, true);
        if (!size)
            continue;

        uint64_t holders = 1, lower_pids = 0;
        list_for_each (struct process, other, &rig.ledger->processes, link) {
            if (other != process && model_held(model, other, object, true)) {
                holders++;
                lower_pids += other->pid < process->pid;
            }
        }
        sum.rss += size;
        sum.other += size - model_held(model, process, object, false);
        sum.shared += holders > 1 ? size : 0;
        sum.pss += object->size / holders + (lower_pids < object->size % holders);
    }
    return sum;
}
