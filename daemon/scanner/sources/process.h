/* What /proc tells of a process, apart from its descriptors. */
#pragma once

#include "common/naming.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct process_identity {
    uint32_t uid;
    uint64_t start_ticks;
    bool is_broker; /* its job is to keep other programs' devices open */
};

struct process_names {
    char name[256];
    char command[NAMING_COMMAND_SIZE];
};

/* Whether a name in /proc is a number, such as a pid or a descriptor. */
bool process_parse_id(const char *name, uint32_t *id);

/* Calls `visit` for each process in /proc, or each thread in a `task` folder. False if they cannot
 * be listed. */
typedef void process_visitor(void *context, uint32_t pid);
bool processes_list(const char *proc, process_visitor *visit, void *context);

/*
 * Opens /proc/PID. All that is read through it is of that process, or fails, even if the pid is
 * used again. Returns a descriptor, or a negative errno value.
 */
int process_open(const char *proc, uint32_t pid);

/* False if the process has gone. */
bool process_read_identity(int folder, struct process_identity *identity);

/* Takes all but the uid from the text of /proc/PID/stat. */
bool process_parse_stat(const char *text, struct process_identity *identity);

/* Whether it began after `time` on CLOCK_MONOTONIC, and so is not what had its pid then. */
bool process_began_after(const struct process_identity *identity, uint64_t time);

/* The CPU time of all its threads, which stands still while it does nothing; 0 if unknown. */
uint64_t process_cpu_time(uint32_t pid);

/* False if it is stuck or ending. `names` then stay or, if empty, get the kernel's short name. */
bool process_read_names(const char *proc, uint32_t pid, struct process_names *names);

/* Whether it has mapped memory through that DRM node, as a client's user does. */
bool process_maps_node(const char *proc, uint32_t pid, dev_t node);
