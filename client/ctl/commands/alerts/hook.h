/* Runs the user's command for an alert. */
#pragma once

#include "history.pb-c.h"

/*
 * Runs `command` through sh, and waits for it. All that a program could have chosen, such as its
 * name, is only in variables and on standard input. A failure is told on stderr.
 */
void hook_run(const char *command, const Wire__Failure *alert);
