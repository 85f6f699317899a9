/*
 * Finds the descendants that the daemon cannot tell us about: those that use Vulkan without the
 * layer or out of the daemon's reach, and those that outlive the command.
 *
 * The first kind is found by looking, which is a help and no proof. The kernel gives notice when
 * some program reads Vulkan's manifests. That is the time to list the processes, and to watch those
 * closely that have the loader. The longer one has been idle, the less often it is looked at.
 */
#pragma once

#include "client/ctl/report/outcome.h"

#include <stdbool.h>

struct descendant_monitor;

/*
 * Call it when our environment is as the command will get it.
 * If `eager`, it has the kernel tell when Vulkan's manifests, those in `layers` too, are read.
 */
int descendant_monitor_new(struct descendant_monitor **out, bool eager, const char *layers);
void descendant_monitor_free(struct descendant_monitor *monitor);

/* As descendants_exclude(). */
void descendant_monitor_exclude(struct descendant_monitor *monitor, pid_t child);

/*
 * Whether the command may use a GPU in a way that only a scanner sees: it has loaded a driver that
 * is not Vulkan's, or has run for a while without a Vulkan device.
 */
bool descendant_monitor_wants_scanner(const struct descendant_monitor *monitor);

/* The next look is due when this descriptor, which may be -1, is readable, or after the pause. */
int descendant_monitor_fd(const struct descendant_monitor *monitor);
int descendant_monitor_pause_ms(const struct descendant_monitor *monitor);

void descendant_monitor_look(struct descendant_monitor *monitor);

/* Lists them anew. Returns how many are left, or a negative errno value. */
int descendant_monitor_count(struct descendant_monitor *monitor);

/* Whether any of them is doing something. */
bool descendant_monitor_sees_work(const struct descendant_monitor *monitor);

/* Adds the processes that the outcome's report misses, as of the last count, to its blind spots. */
void descendant_monitor_add_blind_spots(const struct descendant_monitor *monitor,
                                        struct outcome *outcome);
