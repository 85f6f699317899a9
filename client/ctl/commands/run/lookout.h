/*
 * Looks out for descendants that the daemon cannot tell us about: those that use Vulkan without the
 * layer or out of the daemon's reach, and those that outlive the command. The first kind is found
 * by looking from time to time, most often just after some program has begun to load Vulkan.
 */
#pragma once

#include "client/ctl/commands/run/outcome.h"

struct lookout;

/*
 * Call it when our environment is as the command will get it. We must have no child but `except`.
 * With `eager`, it asks the kernel to tell when Vulkan's manifests, those in `layers` too, are
 * read.
 */
int lookout_new(struct lookout **out, uint32_t except, bool eager, const char *layers);
void lookout_free(struct lookout *lookout);

/* Call lookout_look() when the descriptor, which may be -1, is readable, or the pause is over. */
int lookout_fd(const struct lookout *lookout);
int lookout_pause_ms(const struct lookout *lookout);

/* Returns whether any descendant is left. */
bool lookout_look(struct lookout *lookout);

/* Whether any of them was doing something at the last look. */
bool lookout_saw_work(const struct lookout *lookout);

/* Adds the processes that the outcome's report misses, as of the last look, to its blind spots. */
void lookout_tell(const struct lookout *lookout, struct outcome *outcome);
