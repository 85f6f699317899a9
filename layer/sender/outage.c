#include "layer/sender/outage.h"

#include "proto/outage.h"

#include <limits.h>
#include <stdio.h>
#include <sys/shm.h>
#include <unistd.h>

enum {
    TABLES_MAX = 8
};

static struct attachment {
    int id;
    struct outage_table *table;
    struct outage *entry; /* or NULL */
} attachments[TABLES_MAX];
static size_t attachment_count;
static bool is_set;

void outage_forget(void)
{
    for (size_t i = 0; i < attachment_count; i++)
        attachments[i].entry = NULL;
    is_set = false;
}

static struct outage_table *table_attach(int id, const uint64_t *tokens, size_t token_count)
{
    struct shmid_ds segment;

    if (shmctl(id, IPC_STAT, &segment) < 0 || segment.shm_segsz != sizeof(struct outage_table))
        return NULL;
    struct outage_table *table = shmat(id, NULL, 0);
    if ((intptr_t)table == -1)
        return NULL;
    for (size_t i = 0; i < token_count; i++)
        if (table->token == tokens[i])
            return table;
    shmdt(table);
    return NULL;
}

void outage_attach(uint64_t id, const uint64_t *tokens, size_t token_count)
{
    if (id > INT_MAX || attachment_count == TABLES_MAX)
        return;
    for (size_t i = 0; i < attachment_count; i++)
        if (attachments[i].id == (int)id)
            return;

    struct outage_table *table = table_attach((int)id, tokens, token_count);
    if (table)
        attachments[attachment_count++] = (struct attachment){(int)id, table, NULL};
}

static struct outage *table_enter(struct outage_table *table, const char *name)
{
    for (struct outage *entry = table->outages; entry < table->outages + OUTAGES_MAX; entry++) {
        uint32_t nobody = 0;
        if (atomic_compare_exchange_strong(&entry->pid, &nobody, (uint32_t)getpid())) {
            snprintf(entry->name, sizeof(entry->name), "%s", name);
            return entry;
        }
    }
    table->overflows++;
    return NULL;
}

void outage_set(bool unsent, const char *name)
{
    if (unsent == is_set)
        return;
    is_set = unsent;
    for (struct attachment *each = attachments; each < attachments + attachment_count; each++) {
        if (each->entry)
            each->entry->pid = 0;
        each->entry = unsent ? table_enter(each->table, name) : NULL;
    }
}
