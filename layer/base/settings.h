/* What the environment asks of the layer. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum source_choice {
    SOURCE_AUTO,
    SOURCE_DRIVER,
    SOURCE_API
};

struct settings {
    bool active; /* false: another copy of the layer does the counting */
    bool addresses;
    bool resources;
    bool stacks;
    enum source_choice source;

    /* See proto/simulation.h. A 0 asks for nothing. */
    uint64_t vram, fail_allocation;
    bool overcommit;
};

struct settings settings_read(void);

/* A line on stderr if VKMEM_DEBUG is set; otherwise nothing. */
void debug(const char *format, ...) __attribute__((format(printf, 1, 2)));
