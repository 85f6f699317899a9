#include "daemon/server/user.h"

#include "daemon/base/log.h"
#include "daemon/daemon.h"
#include "daemon/query/past_ranges.h"

#include <inttypes.h>
#include <stdlib.h>

enum {
    REFUSAL_MEMORY_MS = 2000
};

static uint64_t user_node_hash(const struct hash_node *node)
{
    return hash_mix(0, container_of(node, struct user, node)->uid);
}

void users_init(struct hash *users)
{
    hash_init(users, user_node_hash);
}

void users_clear(struct hash *users)
{
    past_ranges_expire(users, UINT64_MAX);
    for (size_t bucket = 0; bucket <= users->mask; bucket++)
        hash_for_each_match (struct user, user, users, bucket, node)
            free(user);
    hash_clear(users);
}

struct user *users_obtain(struct hash *users, uint32_t uid)
{
    hash_for_each_match (struct user, user, users, hash_mix(0, uid), node)
        if (user->uid == uid)
            return user;

    struct user *user = calloc(1, sizeof(*user));
    if (!user)
        return NULL;
    user->uid = uid;
    list_init(&user->programs);
    list_init(&user->wrecks);
    hash_insert(users, &user->node, user_node_hash(&user->node));
    return user;
}

bool user_is_refused(const struct user *user)
{
    return user->refused_at &&
           clock_ns(CLOCK_MONOTONIC) - user->refused_at < REFUSAL_MEMORY_MS * NS_PER_MS;
}

void user_refuse(struct daemon *daemon, struct user *user, const char *resource)
{
    if (!user_is_refused(user))
        log_limited("uid %" PRIu32 " is past the limit on %s; its figures are incomplete",
                    user->uid, resource);
    user->refused_at = clock_ns(CLOCK_MONOTONIC);
    daemon->refusals++;
}
