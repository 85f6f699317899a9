#include "daemon/scanner/sources/census.h"

#include "daemon/scanner/base/capture.h"
#include "daemon/scanner/base/machine.h"

#include <stdlib.h>
#include <string.h>

void census_init(struct census *census)
{
    *census = (struct census){0};
    snprintf(census->proc, sizeof(census->proc), "%s/proc", machine_root);
    map_init(&census->holders);
    map_init(&census->clients);
}

void census_clear(struct census *census)
{
    census_begin(census, 0);
    census_drop_unseen(census);
    map_clear(&census->holders);
    map_clear(&census->clients);
    gpus_clear(&census->gpus);
}

void holder_release(struct holder *holder)
{
    while (!list_is_empty(&holder->claims)) {
        struct claim *claim = container_of(list_shift(&holder->claims), struct claim, holder_link);
        list_remove(&claim->client_link);
        free(claim);
    }
    buffers_clear(&holder->buffers);
    holder->claim_count = 0;
    holder->is_seen = holder->incomplete = false;
}

void census_begin(struct census *census, uint64_t now)
{
    census->began = census->searched_since = now;
    census->has_silent_client = false;
    buffers_clear(&census->unheld);
    census->unheld_state = UNHELD(UNLISTED);
    map_for_each (struct holder, holder, &census->holders)
        holder_release(holder);
    map_for_each (struct client, client, &census->clients) {
        buffers_clear(&client->handles);
        client->table = (struct handle_table){0};
        client->has_table = client->has_changed = false;
    }
}

void census_drop_unseen(struct census *census)
{
    map_for_each (struct client, client, &census->clients) {
        if (client->owner && !client->owner->is_seen)
            client->owner = NULL;
        if (list_is_empty(&client->claims)) {
            buffers_clear(&client->handles);
            free(client->text);
            map_remove(&census->clients, client->entry.key);
        }
    }
    map_for_each (struct holder, holder, &census->holders)
        if (!holder->is_seen)
            map_remove(&census->holders, holder->pid);
}

struct holder *census_holder(struct census *census, uint32_t pid)
{
    struct holder *holder = map_obtain(&census->holders, pid, sizeof(*holder));

    /* One that has not been seen in this sample is new, or has been released. */
    if (holder && !holder->is_seen) {
        holder->pid = pid;
        holder->is_seen = true;
        list_init(&holder->claims);
    }
    return holder;
}

struct client *census_client(struct census *census, uint64_t key)
{
    struct client *client = map_find(&census->clients, key);

    if (!client && (client = map_obtain(&census->clients, key, sizeof(*client))))
        list_init(&client->claims);
    return client;
}

void holder_claim(struct holder *holder, struct client *client, uint32_t tid, uint32_t fd,
                  dev_t node)
{
    /* The sources go through one process at a time, so a claim of its own would be the last. */
    if (!list_is_empty(&client->claims) &&
        container_of(client->claims.prev, struct claim, client_link)->holder == holder)
        return;
    /* But BPF lists each thread of a process whose first thread has ended. */
    list_for_each (struct claim, known, &holder->claims, holder_link) {
        if (known->client == client) {
            list_remove(&known->client_link);
            list_append(&client->claims, &known->client_link);
            return;
        }
    }

    struct claim *claim = holder->claim_count < HOLDER_CLAIMS_MAX ? malloc(sizeof(*claim)) : NULL;
    if (!claim) {
        holder->incomplete = true;
        return;
    }
    *claim = (struct claim){.holder = holder, .client = client, .tid = tid, .fd = fd, .node = node};
    list_append(&holder->claims, &claim->holder_link);
    list_append(&client->claims, &claim->client_link);
    holder->claim_count++;
}

bool client_may_be_read(const struct client *client)
{
    const struct gpu *gpu = client->gpu;

    return !gpu_wakes_for_fdinfo(gpu) || (!gpu->is_asleep && !(gpu->is_resting && client->read_at));
}

void census_take_reading(struct census *census, struct client *client,
                         const struct client_reading *reading)
{
    const struct drm_fdinfo *info = &reading->info;

    if (client->gpu->is_partition && info->pci[0]) {
        client->gpu->card = gpus_find_pci(&census->gpus, info->pci);
        client->gpu = client->gpu->card ?: client->gpu;
    }
    client->has_changed |=
        client->read_at && memcmp(client->read.total, info->total, sizeof(info->total)) != 0;
    client->read = *info;
    client->read_at = reading->asked_at;
    if (capture_is_recording()) {
        free(client->text);
        client->text = strdup(reading->text);
    }

    struct gpu_identity *identity = &client->gpu->identity;
    identity->shows_device |= info->shows_device;
    identity->shows_host |= info->shows_host;
    identity->tells_resident |= info->tells_resident;
    identity->sources |= info->shows_device || info->shows_host ? SOURCE(FDINFO) : 0;
}

void client_settle(struct client *client)
{
    struct drm_fdinfo *info = &client->info;

    *info = client->read;
    /* Recent kernels leave out the key for what is resident, if none of a client's buffers is. */
    if (client->gpu->identity.tells_resident && !info->tells_resident && info->shows_host &&
        !info->shows_device)
        *info = (struct drm_fdinfo){
            .total[PLACE(HOST)] = info->internal,
            .tells_resident = true,
            .omits_imports = info->omits_imports,
            .incomplete = info->incomplete,
        };

    buffers_settle(&client->handles);
    for (size_t i = 0; info->omits_imports && info->tells_resident && i < client->handles.count;
         i++)
        if (client->handles.items[i].imported)
            info->total[PLACE(HOST)] += client->handles.items[i].size;
    client->gpu->identity.sources |= client->has_table ? SOURCE(BPF) : 0;
}
