/* vkmemd's command line. */
#pragma once

#include "daemon/alerts/monitor.h"
#include "daemon/history/history.h"
#include "daemon/server/server.h"

#include <limits.h>

enum {
    EXIT_USAGE = 2
};

struct options {
    const char *sockets[SERVER_LISTENERS_MAX];
    size_t socket_count;
    struct history_options history; /* its path is NULL if none was given */
    struct alert_options alerts;
};

enum options_result {
    OPTIONS_RUN,
    OPTIONS_DONE,
    OPTIONS_WRONG
};

/* Prints the help, the version, or what is wrong. */
enum options_result options_parse(struct options *options, int argc, char **argv);

/* Chooses where history goes by default, and makes that folder. Returns 0, or logs why not. */
int options_default_database(char path[PATH_MAX]);
