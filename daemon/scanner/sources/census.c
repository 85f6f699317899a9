#include "daemon/scanner/sources/census.h"

#include <stdlib.h>
#include <string.h>

static uint64_t holder_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct holder, node)->pid);
}

static uint64_t client_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct client, node)->key);
}

void census_init(struct census *census, const char *proc, const char *sys)
{
    *census = (struct census){.proc = proc, .gpus = {.proc = proc, .sys = sys}};
    hash_init(&census->holders_by_pid, holder_hash);
    hash_init(&census->clients_by_key, client_hash);
    list_init(&census->holders);
    list_init(&census->clients);
}

void census_clear(struct census *census)
{
    census_begin(census, 0);
    census_sweep(census);
    hash_clear(&census->holders_by_pid);
    hash_clear(&census->clients_by_key);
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
    census->began = now;
    list_for_each (struct holder, holder, &census->holders, link)
        holder_release(holder);
    list_for_each (struct client, client, &census->clients, link) {
        buffers_clear(&client->handles);
        client->table = (struct handle_table){0};
        client->has_table = client->has_changed = false;
    }
}

void census_sweep(struct census *census)
{
    list_for_each (struct client, client, &census->clients, link) {
        if (client->owner && !client->owner->is_seen)
            client->owner = NULL;
        if (!list_is_empty(&client->claims))
            continue;
        hash_remove(&census->clients_by_key, &client->node, client_hash(&client->node));
        list_remove(&client->link);
        buffers_clear(&client->handles);
        free(client);
    }
    list_for_each (struct holder, holder, &census->holders, link) {
        if (holder->is_seen)
            continue;
        hash_remove(&census->holders_by_pid, &holder->node, holder_hash(&holder->node));
        list_remove(&holder->link);
        free(holder);
    }
}

struct holder *census_find_holder(const struct census *census, uint32_t pid)
{
    hash_for_each_match (struct holder, holder, &census->holders_by_pid, hash_mix(0, pid), node)
        if (holder->pid == pid)
            return holder;
    return NULL;
}

struct client *census_find_client(const struct census *census, uint64_t key)
{
    hash_for_each_match (struct client, client, &census->clients_by_key, hash_mix(0, key), node)
        if (client->key == key)
            return client;
    return NULL;
}

struct holder *census_holder(struct census *census, uint32_t pid)
{
    struct holder *holder = census_find_holder(census, pid);
    if (!holder) {
        if (!(holder = calloc(1, sizeof(*holder))))
            return NULL;
        holder->pid = pid;
        list_init(&holder->claims);
        list_append(&census->holders, &holder->link);
        hash_insert(&census->holders_by_pid, &holder->node, holder_hash(&holder->node));
    }
    holder->is_seen = true;
    return holder;
}

struct client *census_client(struct census *census, uint64_t key)
{
    struct client *client = census_find_client(census, key);
    if (!client && (client = calloc(1, sizeof(*client)))) {
        client->key = key;
        list_init(&client->claims);
        list_append(&census->clients, &client->link);
        hash_insert(&census->clients_by_key, &client->node, client_hash(&client->node));
    }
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
    return !client->gpu->facts.asleep && !(client->gpu->is_resting && client->read_at);
}

void client_set_info(struct client *client, const struct drm_fdinfo *info, uint64_t began)
{
    client->has_changed |=
        client->read_at && memcmp(client->info.total, info->total, sizeof(info->total)) != 0;
    client->info = *info;
    client->read_at = began;
}
