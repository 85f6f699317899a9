/* Reads a command line by the declaration of its command. */
#pragma once

#include "client/ctl/input/command.h"

/*
 * Parses the words of `invocation->command`; argv[0] is its name. Returns true if it is to run;
 * otherwise help or an error has been printed, and `*status` is the exit status.
 */
bool parser_read(struct invocation *invocation, int argc, char **argv, int *status);
