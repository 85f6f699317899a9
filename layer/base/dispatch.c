#include "layer/base/dispatch.h"

#include "layer/base/lock.h"

#include <string.h>
#include <sys/mman.h>

_Atomic(struct slot *) dispatch_instances, dispatch_devices;

/* Of a slot that has been used before, only the first `cleared` bytes are made new. */
static struct slot *slot_claim(_Atomic(struct slot *) *head, size_t size, size_t cleared)
{
    for (struct slot *slot = *head; slot; slot = slot->next) {
        if (!atomic_exchange(&slot->claimed, true)) {
            /* Those who walk all devices look at released ones too, under this lock. */
            lock_take(&layer_lock);
            memset(slot + 1, 0, cleared - sizeof(*slot));
            lock_release(&layer_lock);
            return slot;
        }
    }

    /* Not malloc: with no slot the layer could not even pass calls on. */
    struct slot *slot =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slot == MAP_FAILED)
        return NULL;
    slot->claimed = true;
    slot->next = *head;
    do
        slot->number = slot->next ? slot->next->number + 1 : 0;
    while (!atomic_compare_exchange_weak(head, &slot->next, slot));
    return slot;
}

struct instance *dispatch_claim_instance(void)
{
    return (struct instance *)slot_claim(&dispatch_instances, sizeof(struct instance),
                                         sizeof(struct instance));
}

struct device *dispatch_claim_device(void)
{
    return (struct device *)slot_claim(&dispatch_devices, sizeof(struct device),
                                       offsetof(struct device, supply));
}

void dispatch_publish(struct slot *list, struct slot *slot, const void *handle)
{
    struct slot *stale = dispatch_find(list, handle);
    if (stale)
        dispatch_release(stale);
    slot->key = *(const void *const *)handle;
}

void dispatch_release(struct slot *slot)
{
    slot->key = NULL;
    slot->claimed = false;
}
