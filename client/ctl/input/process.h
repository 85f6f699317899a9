/*
 * The processes that a value_process names: by pid, or by all or part of the name of the program
 * or of the script that it runs, in any case.
 */
#pragma once

#include "client/ctl/input/command.h"

/* Whether any item of `list` names the process; true if none was given. `command` may be "". */
bool process_matches(const struct value *list, uint32_t pid, const char *name, const char *command);

/*
 * The one process that `wanted` names. A pid is taken as it is. A name is looked up among the live
 * processes, where a whole name wins over a part of one. Returns 0, or an exit status after saying
 * that nothing matches, or listing the several that do.
 */
int process_find(const struct invocation *invocation, const struct value *wanted, uint32_t *pid);
