/*
 * A process image that has, or had, GPU memory. It outlives the connections that tell of it, and
 * lasts until its exit has had its turn in the sequencer.
 */
#pragma once

#include "common/naming.h"
#include "common/text.h"
#include "daemon/base/identity.h"
#include "daemon/base/side_table.h"
#include "daemon/ledger/api/ledger.h"
#include "daemon/server/user.h"

struct program {
    struct process *process; /* its figures in the ledger */
    uint32_t pid, uid;
    struct user *user;
    uint64_t token; /* the same for one process image, whichever daemon sees it */
    uint64_t started;
    char name[TEXT_SIZE], application[TEXT_SIZE], engine[TEXT_SIZE];
    struct identity identity;
    struct connection *takes_orders; /* its layer's, if that does; see layers_order_stacks() */
    uint32_t stack_orders;
    bool resources_refused; /* and that has been logged */
    bool disconnecting;     /* its records are ending because their source did */

    /* While the rest of those records are swept away, between other work. */
    struct list sweep_link;
    uint64_t disconnected_at;
    uint64_t exited_at; /* 0: its exit has yet to come */
};

static inline struct program *program_of(const struct process *process)
{
    return process_owner(process);
}

static inline struct program *record_program(const struct record *record)
{
    return program_of(record_process(record));
}

/* Whether a peer may see its command line: only one who could read it in /proc. */
static inline bool program_shows_command_to(const struct program *program, uint32_t uid)
{
    return program->identity.command_is_public || uid == program->uid || uid == 0;
}

/* Its name, with any script that it runs if that user may see its command line. */
static inline void program_label(const struct program *program, uint32_t uid, char out[TEXT_SIZE])
{
    char label[TEXT_SIZE];

    naming_label(label, sizeof(label), program->name,
                 program_shows_command_to(program, uid) ? program->identity.command : NULL);
    text_clean(out, TEXT_SIZE, label);
}

/* The live program of that pid that has a device or sampled memory, or NULL. */
static inline struct program *program_find(const struct ledger *ledger, uint32_t pid)
{
    ledger_for_each_process (process, ledger)
        if (program_of(process)->pid == pid && process_status(process).present)
            return program_of(process);
    return NULL;
}
