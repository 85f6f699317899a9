/* The layer's own debug messenger, and keeping the program's from noticing it. */
#pragma once

#include "layer/base/dispatch.h"

/*
 * Chooses whom to ask for a messenger. `below` starts at the next layer; `unwrapped` says that all
 * of them know the instance by the same handle.
 */
void messenger_prepare(struct instance *instance, const VkLayerInstanceLink *below, bool unwrapped);

/* Creates the messenger, unless it exists. It then lasts until messenger_stop(). */
bool messenger_start(struct instance *instance);
void messenger_stop(struct instance *instance);
