/*
 * A command of vkmemctl. Each lives in its own file, and declares there what it takes: parsing,
 * usage errors and --help all come from that declaration. main.c lists the commands.
 */
#pragma once

#include "client/ctl/input/value.h"
#include "client/ctl/output/emitter.h"
#include "client/lib/connection.h"
#include "proto/arena.h"

#include <stdbool.h>
#include <stdlib.h>

enum {
    EXIT_USAGE = 2,
    COMMAND_OPTIONS_MAX = 20,
    COMMAND_OPERANDS_MAX = 2,
};

struct command_option {
    const char *name;              /* without the dashes */
    char letter;                   /* 0: none */
    const struct value_type *type; /* NULL: a flag */
    const char *help;              /* up to 52 columns */
    /* It may be repeated, and takes items between commas. Else the last counts, with a note. */
    bool list;
};

struct command_operand {
    const struct value_type *type;
    bool optional;
};

/* A command line that has been parsed and checked. */
struct invocation {
    const struct command *command;
    struct value options[COMMAND_OPTIONS_MAX]; /* in the command's order */
    struct value operands[COMMAND_OPERANDS_MAX];
    char **rest; /* with `takes_rest`: one word or more, then NULL */
    bool json;
    const char *socket;            /* --socket, or NULL */
    struct connection *connection; /* to that socket; not yet open; main frees it */
    struct arena arena;            /* holds the items of lists; main clears it */
};

struct command {
    const char *name;
    const char *summary;     /* up to 64 columns, without a full stop */
    const char *usage;       /* what follows the name, as in "[OPTION]... PID" */
    const char *description; /* lines of up to 79 columns; may be NULL */
    const char *example;     /* lines, each a whole command */
    /* Index this by an enum of the command's own. --socket and --help come by themselves. */
    struct command_option options[COMMAND_OPTIONS_MAX];
    struct command_operand operands[COMMAND_OPERANDS_MAX];
    bool json;        /* it takes --json */
    bool takes_rest;  /* options end at the first other word, which begins a command to run */
    int usage_status; /* 0: EXIT_USAGE */
    /* Returns the exit status. main turns an error in writing stdout into a failure. */
    int (*run)(const struct invocation *invocation);
};

/* The options that every command shares. */
enum {
    COMMON_JSON,
    COMMON_SOCKET,
    COMMON_HELP,
    COMMON_COUNT
};
extern const struct command_option command_common_options[COMMON_COUNT];

/* Prints "vkmemctl: " and a cleaned message, without a newline, to stderr. Returns EXIT_FAILURE. */
int command_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Likewise, for what is no failure. */
#define command_note(...) ((void)command_fail(__VA_ARGS__))

/* From now on those messages are also written there, as the items of an array. NULL ends that. */
void command_keep_messages(struct emitter *items);

/* As command_fail(), with a pointer to --help. Returns the usage status. `command` may be NULL. */
int command_usage_error(const struct command *command, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Flushes stdout. Returns false if anything written to it was lost; main prints the reason. */
bool command_flush(void);

/* The errno value of the first failure that command_flush() saw, or 0. */
int command_output_error(void);

/* Prints the document to stdout. Returns the exit status. */
int command_print_json(struct emitter *out);
