/* The text of --help, and guesses at what a mistyped word meant. */
#pragma once

#include "client/ctl/input/command.h"

/* `commands` ends with NULL. */
void help_print_overview(const struct command *const *commands);
void help_print_command(const struct command *command);

/* Set `typed`, offer each candidate, and read `best`, which stays NULL if none is close. */
struct help_guess {
    const char *typed;
    const char *best;
    size_t distance;
};

void help_guess_offer(struct help_guess *guess, const char *candidate);
