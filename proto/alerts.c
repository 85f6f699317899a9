#include "proto/alerts.h"

#include "common/format.h"
#include "common/text.h"
#include "common/util.h"

#include <inttypes.h>

static const char *const kind_names[] = {
    [WIRE__ALERT_KIND__ALERT_KIND_FAILURE] = "failure",
    [WIRE__ALERT_KIND__ALERT_KIND_FULL] = "full",
    [WIRE__ALERT_KIND__ALERT_KIND_SPILL] = "spill",
    [WIRE__ALERT_KIND__ALERT_KIND_GROWTH] = "growth",
    [WIRE__ALERT_KIND__ALERT_KIND_USER] = "user",
};

const char *alert_kind_name(Wire__AlertKind kind)
{
    return (size_t)kind < ARRAY_SIZE(kind_names) ? kind_names[kind] : "unknown";
}

bool alert_has_process(const Wire__Failure *alert)
{
    return alert->pid != 0;
}

__attribute__((format(printf, 1, 2))) static struct alert_sentence sentence_of(const char *format,
                                                                               ...)
{
    struct alert_sentence sentence;

    TEXT_FORMAT(sentence.text, format);
    return sentence;
}

struct alert_sentence alert_describe(const Wire__Failure *alert, const char *user)
{
    const struct formatted size = format_size(alert->size);
    const struct alert_sentence process =
        sentence_of("%s (pid %" PRIu32 ")", *alert->name ? alert->name : "?", alert->pid);
    const struct alert_sentence gpu =
        *alert->gpu_name ? sentence_of("GPU %" PRIu32 " (%s)", alert->gpu, alert->gpu_name)
                         : sentence_of("GPU %" PRIu32, alert->gpu);

    switch (alert->kind) {
    case WIRE__ALERT_KIND__ALERT_KIND_FAILURE:
        return sentence_of("%s could not allocate %s on %s", process.text, size.text, gpu.text);
    case WIRE__ALERT_KIND__ALERT_KIND_FULL:
        return sentence_of("%s is %.0f%% full: %s of %s is in use", gpu.text,
                           100.0 * (double)alert->size / (double)max_u64(alert->capacity, 1),
                           size.text, format_size(alert->capacity).text);
    case WIRE__ALERT_KIND__ALERT_KIND_SPILL:
        return sentence_of("%s has spilled out of the VRAM of %s", size.text, gpu.text);
    case WIRE__ALERT_KIND__ALERT_KIND_GROWTH:
        return sentence_of("%s has grown steadily by %s in %s, and may leak", process.text,
                           size.text, format_duration(alert->seconds * NS_PER_S).text);
    case WIRE__ALERT_KIND__ALERT_KIND_USER:
        return sentence_of("User %s holds %s, past the limit of %s; their largest process is %s",
                           user, size.text, format_size(alert->capacity).text, process.text);
    default:
        return sentence_of("There is an alert about %s that this version does not know", gpu.text);
    }
}
