/* Chooses the one process that a DRM client counts for, of all that have it open. */
#include "daemon/scanner/tally.h"

/* The signs that a process uses a client, from the weakest. Each outweighs all before it. */
enum sign {
    SIGN_HAS_DMABUFS = 1 << 0,
    SIGN_OPENED_IT = 1 << 1,
    SIGN_MAPS_THE_NODE = 1 << 2,
    SIGN_WAS_THE_OWNER = 1 << 3,
    SIGN_RAN_AS_IT_CHANGED = 1 << 4,
    SIGN_MADE_THE_LAST_CALL = 1 << 5,
    SIGN_IS_NO_BROKER = 1 << 6,
};

static unsigned claim_signs(const struct claim *claim)
{
    const struct holder *holder = claim->holder;
    const struct client *client = claim->client;
    unsigned signs = 0;

    if (!holder->identity.is_broker)
        signs |= SIGN_IS_NO_BROKER;
    if (client->table.pid == holder->pid)
        signs |= client->table.pid_is_opener ? SIGN_OPENED_IT : SIGN_MADE_THE_LAST_CALL;
    if (client->has_changed && holder->has_run)
        signs |= SIGN_RAN_AS_IT_CHANGED;
    if (client->owner == holder)
        signs |= SIGN_WAS_THE_OWNER;
    if (holder->buffers.count)
        signs |= SIGN_HAS_DMABUFS;
    return signs;
}

static bool is_older(const struct holder *a, const struct holder *b)
{
    if (a->identity.start_ticks != b->identity.start_ticks)
        return a->identity.start_ticks < b->identity.start_ticks;
    return a->pid < b->pid;
}

void owner_choose(struct client *client, const char *proc)
{
    /* Reading a process's mappings is costly, so that is done only where it can decide. */
    const unsigned stronger = ~(2U * SIGN_MAPS_THE_NODE - 1);
    unsigned lead = 0;
    size_t leaders = 0;
    list_for_each (struct claim, claim, &client->claims, client_link) {
        const unsigned signs = claim_signs(claim) & stronger;
        leaders = signs > lead ? 1 : leaders + (signs == lead);
        lead = signs > lead ? signs : lead;
    }

    struct holder *best = NULL;
    unsigned best_signs = 0;
    list_for_each (struct claim, claim, &client->claims, client_link) {
        unsigned signs = claim_signs(claim);
        if (leaders > 1 && (signs & stronger) == lead &&
            process_maps_node(proc, claim->holder->pid, claim->node))
            signs |= SIGN_MAPS_THE_NODE;
        /* A forked child shows every sign that its parent does, but is younger. */
        if (!best || signs > best_signs || (signs == best_signs && is_older(claim->holder, best))) {
            best = claim->holder;
            best_signs = signs;
        }
    }
    client->owner = best;
}
