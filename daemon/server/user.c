#include "daemon/server/user.h"

#include "daemon/base/log.h"

#include <inttypes.h>
#include <sys/resource.h>

enum {
    REFUSAL_MEMORY_MS = 2000,
    /* A program takes two: its connection and its pidfd. */
    USER_DESCRIPTORS_MAX = 4096,
    OWN_DESCRIPTORS = 32,
};

/* One user may take two thirds of the descriptors at most, however few there are. */
static uint32_t users_share_descriptors(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return USER_DESCRIPTORS_MAX;
    const uint64_t spare = max_u64(limit.rlim_cur, OWN_DESCRIPTORS + 12) - OWN_DESCRIPTORS;
    return (uint32_t)min_u64(spare / 3 * 2, USER_DESCRIPTORS_MAX);
}

void users_init(struct users *users)
{
    *users = (struct users){.descriptors_max = users_share_descriptors()};
    map_init(&users->by_uid);
}

struct user *users_obtain(struct users *users, uint32_t uid)
{
    struct user *user = map_obtain(&users->by_uid, uid, sizeof(*user));
    if (user)
        user->uid = uid;
    return user;
}

static bool refusal_is_recent(uint64_t time)
{
    return time && clock_ns(CLOCK_MONOTONIC) - time < REFUSAL_MEMORY_MS * NS_PER_MS;
}

bool user_is_refused(const struct user *user)
{
    return refusal_is_recent(user->refused_at);
}

bool users_are_refused(const struct users *users)
{
    return refusal_is_recent(users->refused_at);
}

void user_refuse(struct users *users, struct user *user, const char *resource)
{
    if (!user_is_refused(user))
        log_limited("uid %" PRIu32 " is past the limit on %s; its figures are incomplete",
                    user->uid, resource);
    users->refused_at = user->refused_at = clock_ns(CLOCK_MONOTONIC);
    users->refusals++;
}
