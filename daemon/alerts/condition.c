#include "daemon/alerts/condition.h"

#include "common/util.h"

#define LASTING (5 * NS_PER_S)
/* The calm that is needed doubles with each alert, until there has been a calm of this length. */
#define LONG_CALM (600 * NS_PER_S)

enum {
    CLEAR_DIVISOR = 10, /* a figure is clear once it is below the threshold by this part of it */
    STREAK_MAX = 6,
};

bool condition_update(struct condition *condition, uint64_t now, uint64_t value, uint64_t threshold)
{
    const uint64_t clear_for = condition->clear_since ? now - condition->clear_since : 0;

    if (clear_for >= condition->calm)
        condition->calm = 0;
    if (clear_for >= LONG_CALM)
        condition->streak = 0;

    if (value < threshold - threshold / CLEAR_DIVISOR) {
        condition->clear_since = condition->clear_since ?: now;
        condition->began = 0;
        return false;
    }
    condition->clear_since = 0;
    if (value <= threshold || condition->calm)
        return false;

    condition->began = condition->began ?: now;
    if (now - condition->began < LASTING)
        return false;
    condition->began = 0;
    condition->calm = (uint64_t)LASTING << condition->streak;
    condition->streak += condition->streak < STREAK_MAX;
    return true;
}

uint64_t condition_deadline(const struct condition *condition, uint64_t now)
{
    return condition->began && condition->began + LASTING > now ? condition->began + LASTING
                                                                : UINT64_MAX;
}
