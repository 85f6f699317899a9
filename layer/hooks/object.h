/* Debug names, and the creation and destruction of the objects that can carry one. */
#pragma once

#include "layer/table/table.h"

/*
 * A name leaves its handle before the object is destroyed, as the handle may be reused at once;
 * but it ends afterwards, so that the daemon can name what was unbound and freed.
 */

/* Needs the table's lock. NULL if the object has no name. */
static inline struct record *object_take_name(const struct device *device, VkObjectType type,
                                              uint64_t handle)
{
    struct record *name = device->named ? table_find(device, RECORD_NAME, type, handle) : NULL;
    if (name)
        table_forget_handle(name);
    return name;
}

/* Takes the table's lock. */
static inline void object_drop_name(struct record *name)
{
    if (name) {
        table_lock();
        table_retire(name);
        table_unlock();
    }
}
