/*
 * The process's live objects. This table is the truth, and the daemon holds a copy.
 *
 * One lock guards the table, the journal and the shares; every function in this folder needs it
 * held, unless it says otherwise. Nothing calls Vulkan, or waits, while holding it.
 */
#pragma once

#include "layer/table/share.h"

/* Starts from nothing: when the layer is loaded, and in the child of a fork. Takes no lock. */
void table_init(void);

void table_lock(void);
void table_unlock(void);

/* May give up: for exit(), which a signal handler may call from inside the lock. */
bool table_lock_within(uint32_t ms);

/*
 * A blank record, to fill and then insert. NULL if the device is not being counted, or if memory
 * ran out, in which case the process's figures are marked as incomplete.
 */
struct record *table_new(struct device *device, enum record_kind kind, VkObjectType type,
                         uint64_t handle);

/* A resource that is in the table, but unknown to the daemon until journal_change(). Or NULL. */
struct record *table_new_resource(struct device *device, enum record_kind kind, uint64_t handle);
struct record *table_add_plane(const struct record *image);

/* Enters a record in the indexes that its flags ask for, counts it, and queues it. */
void table_insert(struct record *record);

/* To change anything but a record's range: withdraw it, change it, and insert it again. */
void table_withdraw(struct record *record);

/* Makes a record that is not inserted shareable, if it was not, and adds `file` to it. */
void table_share(struct record *record, struct file_identity file);

/* Ends a record. It must not be used again. */
void table_retire(struct record *record);

/* Leaves a record alive, but frees its handle for another object. */
void table_forget_handle(struct record *record);

/* The newest record of that kind for a handle. */
struct record *table_find(const struct device *device, enum record_kind kind, VkObjectType type,
                          uint64_t handle);
struct record *table_find_resource(const struct device *device, enum record_kind kind,
                                   uint64_t handle);

/* The memory that a release with this id ends. */
struct record *table_find_release(const struct device *device, uint64_t id, bool imported);

/*
 * The range of a driver's handle at `address`. If no placed range is there, it gives one at any
 * address. Adds to `*count`, if given, how many that handle has on that device.
 */
struct record *table_find_range(const struct device *likely_device, enum record_kind kind,
                                uint64_t driver_handle, uint64_t address, uint32_t *count);

/* The live records of a device, in no order. `visit` may change or retire any of them. */
void table_visit(const struct device *device, void (*visit)(struct record *record));

/* Counts the memory that the program still holds on a device as leaked. */
void table_mark_leaks(const struct device *device);

/* Ends all records on a device, and its own. */
void table_end_device(struct device *device);
