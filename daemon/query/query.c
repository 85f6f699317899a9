#include "daemon/query/query.h"

#include <inttypes.h>
#include <stdlib.h>

void *query_begin_progress(struct query *query, size_t size, void (*release)(void *progress))
{
    query->progress = calloc(1, size);
    query->progress_free = query->progress ? release : NULL;
    query->arena.failed |= !query->progress;
    return query->progress;
}

bool query_may_see(struct query *query, uint32_t uid, uint32_t pid)
{
    if (peer_may_see(&query->connection->peer, uid))
        return true;
    query_refuse(query, WIRE__STATUS__STATUS_DENIED,
                 "permission denied: process %" PRIu32 " is another user's; "
                 "ask as that user, as root, or from the vkmem group",
                 pid);
    return false;
}

struct program *query_find_program(struct query *query, uint32_t pid)
{
    struct program *program = program_find(query->intake->ledger, pid);
    if (program)
        return query_may_see(query, program->uid, pid) ? program : NULL;
    query_refuse(query, WIRE__STATUS__STATUS_NOT_FOUND,
                 "no process %" PRIu32 " has a Vulkan device; `vkmemctl top` lists those that do",
                 pid);
    return NULL;
}
