/* Finds the GPU page faults in the kernel's log, as dmesg or journalctl print it, or in a game's.
 */
#pragma once

#include <regex.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    LOG_PCI_SIZE = 20,
    LOG_NAME_SIZE = 64,
    LOG_GPUS_MAX = 32,
    LOG_PATTERNS_MAX = 12,
};

struct fault {
    uint64_t address;
    char pci[LOG_PCI_SIZE];      /* empty: not told */
    uint32_t pid;                /* 0: not told */
    char process[LOG_NAME_SIZE]; /* clean text */
};

struct kernel_log {
    regex_t patterns[LOG_PATTERNS_MAX];
    /* A fault takes several lines, and those of different GPUs may alternate. */
    struct fault pending[LOG_GPUS_MAX];
    size_t pending_count;
    char last_pci[LOG_PCI_SIZE]; /* for a line that continues the one before */
};

/* Returns 0 or -ENOMEM. */
int kernel_log_init(struct kernel_log *log);
void kernel_log_clear(struct kernel_log *log);

/* Takes the next line. Returns true if it completes a fault. */
bool kernel_log_read(struct kernel_log *log, const char *line, struct fault *fault);
