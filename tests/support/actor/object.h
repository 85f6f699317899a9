/* What the commands that make objects share. */
#pragma once

#include "tests/support/actor/actor.h"

/* object_add() if `result` is a success. Returns `result`. */
VkResult object_add_if_made(struct call *call, const struct object *object, VkResult result);

VkResult object_set_name(const struct object *object, const char *name);
