#include "daemon/alerts/condition.h"

#include "common/util.h"

#define LASTING (5 * NS_PER_S)
/* The pause after an alert doubles each time, unless the last one was over long ago. */
#define PAUSE_MIN (10 * NS_PER_S)
#define PAUSE_MAX (3600 * NS_PER_S)
#define LONG_AGO (600 * NS_PER_S)

enum {
    CLEAR_DIVISOR = 10, /* a figure is clearly below the threshold by this part of it */
};

bool condition_update(struct condition *condition, uint64_t now, uint64_t value, uint64_t threshold)
{
    condition->past_for += condition->is_past ? now - condition->updated : 0;
    condition->updated = now;
    condition->is_past = value > threshold;
    if (value < threshold - threshold / CLEAR_DIVISOR) {
        condition->past_for = 0;
        condition->has_alerted = false;
    }
    if (condition_deadline(condition) > now)
        return false;

    const uint64_t pause = now - condition->quiet_until < LONG_AGO ? 2 * condition->pause : 0;
    condition->pause = min_u64(max_u64(pause, PAUSE_MIN), PAUSE_MAX);
    condition->quiet_until = now + condition->pause;
    condition->has_alerted = true;
    return true;
}

uint64_t condition_deadline(const struct condition *condition)
{
    if (!condition->is_past || condition->has_alerted)
        return UINT64_MAX;
    return max_u64(condition->updated + excess_u64(LASTING, condition->past_for),
                   condition->quiet_until);
}
