/*
 * The one reader of the files of /proc, which serves for those of /sys too. Only
 * proc_read_whole() allocates, so the layer may use the rest. Reading a process's cmdline, environ
 * or maps can block for as long as that process is stuck, and so can its stat if it is stuck in
 * exec. The other files cannot.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/*
 * Reads as much as fits into `text`, with a terminator. `path` is a printf format, and is taken
 * from `folder` as by openat(). Returns the length, or a negative errno value with `text` empty.
 */
ssize_t proc_read(char *text, size_t size, int folder, const char *path, ...)
    __attribute__((format(printf, 4, 5)));

/* A whole file of any size, for free(), with a terminator after its `*size` bytes; or NULL. */
char *proc_read_whole(uint32_t pid, const char *name, size_t *size);

/* What /proc/PID/stat says. All of it is zero if the process is gone. */
struct proc_stat {
    uint32_t pid, parent;
    char name[64];
    char state;           /* 'R' if it runs or wants to, 'D' if it waits for a disk, and so on */
    uint64_t start_ticks; /* since the boot */
};

struct proc_stat proc_parse_stat(const char *text);
struct proc_stat proc_read_stat(uint32_t pid);

/* What /proc/PID/status says, which never blocks. All of it is zero if the process is gone. */
struct proc_status {
    char state; /* as above */
    uint32_t parent, threads;
    uint64_t mapped_kib; /* the size of its address space */
};

struct proc_status proc_read_status(uint32_t pid);

/* What a process's time namespace adds to CLOCK_MONOTONIC; 0 if it is gone. Pid 0 is the caller. */
int64_t proc_read_clock_offset(uint32_t pid);

enum {
    BOOT_ID_SIZE = 40
};

/* With its newline; "" if it is unknown. */
void proc_read_boot_id(char id[BOOT_ID_SIZE]);
