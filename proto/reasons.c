#include "proto/reasons.h"

#include "common/text.h"
#include "common/util.h"

#include <stdio.h>

#define NOTHING_RECORDED "nothing was recorded at that time: "

enum {
    SENTENCE_SIZE = 1024
};

void reply_refuse(Wire__Reply *reply, struct arena *arena, Wire__Status status, const char *format,
                  ...)
{
    const uint32_t id = reply->id;
    char sentence[SENTENCE_SIZE], clean[SENTENCE_SIZE];

    TEXT_FORMAT(sentence, format);
    text_clean(clean, sizeof(clean), sentence);

    wire__reply__init(reply);
    reply->id = id;
    reply->status = status;
    reply->error = arena_string(arena, clean);
}

static struct reason date_of(int64_t time, bool local)
{
    const time_t seconds = (time_t)(time / NS_PER_S);
    struct reason date = {"an unknown time"};
    struct tm parts;

    if ((local ? localtime_r : gmtime_r)(&seconds, &parts))
        strftime(date.text, sizeof(date.text), local ? "%F %T" : "%FT%TZ", &parts);
    return date;
}

struct reason reason_for_gap(const Wire__Gap *gap, bool local_time)
{
    struct reason reason;

    if (gap->since)
        snprintf(reason.text, sizeof(reason.text),
                 NOTHING_RECORDED "%s from %.40s to %.40s; give a time outside that gap",
                 gap->suspended ? "the machine was suspended" : "vkmemd was not recording",
                 date_of(gap->since, local_time).text, date_of(gap->until, local_time).text);
    else
        snprintf(reason.text, sizeof(reason.text),
                 NOTHING_RECORDED "history begins at %.40s; give a later time",
                 date_of(gap->until, local_time).text);
    return reason;
}
