/*
 * A process image that has, or had, GPU memory. It outlives the connections that tell of it, and
 * lasts until its exit has had its turn in the sequencer.
 */
#pragma once

#include "daemon/base/identity.h"
#include "daemon/ledger/core/state.h"
#include "daemon/server/user.h"

struct program {
    struct process process;
    struct user *user;
    uint64_t token; /* the same for one process image, whichever daemon sees it */
    uint64_t started;
    char name[TEXT_SIZE], application[TEXT_SIZE], engine[TEXT_SIZE];
    struct identity identity;
    bool resources_refused; /* and that has been logged */
    bool disconnecting;     /* its records are ending because their source did */
};

static inline struct program *program_of(const struct process *process)
{
    return container_of(process, struct program, process);
}

/* "driver", "api" or "mixed"; "kernel" if it has never had a device. */
static inline const char *program_source(const struct program *program)
{
    static const char *const names[2][2] = {{"kernel", "api"}, {"driver", "mixed"}};
    return names[program->process.used_driver_source][program->process.used_api_source];
}

/* The live program of that pid that has a device or sampled memory, or NULL. */
static inline struct program *program_find(const struct ledger *ledger, uint32_t pid)
{
    list_for_each (struct process, process, &ledger->processes, link)
        if (process->pid == pid && process_is_present(process))
            return program_of(process);
    return NULL;
}
