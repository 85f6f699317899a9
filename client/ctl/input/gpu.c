#include "client/ctl/input/gpu.h"

static bool is_named_by(const struct value *item, const Wire__Gpu *gpu)
{
    struct value address;

    if (!(item->number & VALUE_PCI))
        return item->number == gpu->id;
    return value_parse(&value_gpu, gpu->pci, &address) == 0 && address.number == item->number;
}

bool gpu_matches(const struct value *list, const Wire__Gpu *gpu)
{
    value_for_each (item, list)
        if (is_named_by(item, gpu))
            return true;
    return !list->given;
}

const Wire__Gpu *gpu_choose(const struct value *wanted, const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_gpus; i++)
        if (is_named_by(wanted, snapshot->gpus[i]))
            return snapshot->gpus[i];
    command_fail("the daemon knows no GPU %s. 'vkmemctl top' lists the GPUs", wanted->text);
    return NULL;
}
