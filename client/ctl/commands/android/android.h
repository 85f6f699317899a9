/*
 * The formats of `vkmemctl android`. Each prints text or JSON and returns the exit status. The
 * snapshot's processes are in order of pid; `pid` is the operand, and may not have been given.
 */
#pragma once

#include "client/ctl/input/command.h"

#include <jansson.h>

typedef int android_format(const struct invocation *invocation, const Wire__Snapshot *snapshot,
                           const struct value *pid);

android_format gpumem_print, dmabuf_print, memtrack_print;

/* Prints and releases `document`. */
int android_print_json(json_t *document);
