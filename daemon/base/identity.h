/* Where a process belongs and how it was started, as /proc tells it. For the daemon's loop. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Once it has been read, each string is clean text, and "" where the process has no such thing. */
struct identity {
    char *unit;      /* its systemd unit, or else its container */
    char *container; /* the first 12 digits of an id, or the name of an LXC or nspawn container */
    char *pod;       /* the UID of its Kubernetes pod */
    char *job;       /* the number of its Slurm job */
    char *command;
    bool command_is_public; /* any user could read it in /proc; else it is for its user and root */
};

/*
 * Fills an identity that holds nothing. `proc` is where procfs is. The command is never read from
 * there, since that can block for good. Short of memory, it leaves a string empty.
 */
void identity_read_from(struct identity *identity, const char *proc, uint32_t pid,
                        const char *command);

/* The same from /proc, but it looks only once a second at how that is mounted. */
void identity_read(struct identity *identity, uint32_t pid, const char *command);

/* For a command that became known later. */
void identity_set_command(struct identity *identity, const char *command);

/* Frees the strings, and leaves them empty. It also takes a zeroed identity. */
void identity_clear(struct identity *identity);
