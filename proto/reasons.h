/* Reasons that travel both as a code and as a sentence, which is for people and older clients. */
#pragma once

#include "proto/arena.h"
#include "query.pb-c.h"

#include <string.h>

/* For SOURCE_CODE_UNTRIED. Version 1.1 sends only this sentence, so it must never change. */
#define REASON_UNTRIED "this build of the driver has not been tried with its memory report"
#define reason_is_untried(code, sentence)                                                          \
    ((code) == WIRE__SOURCE_CODE__SOURCE_CODE_UNTRIED || strcmp(sentence, REASON_UNTRIED) == 0)

/* Makes a reply an error, and drops all else but its id. The sentence need not be clean. */
void reply_refuse(Wire__Reply *reply, struct arena *arena, Wire__Status status, const char *format,
                  ...) __attribute__((format(printf, 4, 5)));

/* For any structure that has a `reply` and an `arena`. */
#define query_refuse(query, ...) reply_refuse(&(query)->reply, &(query)->arena, __VA_ARGS__)

struct reason {
    char text[256];
};

/* For Reply.unrecorded. Either form of its times is one that vkmemctl takes back. */
struct reason reason_for_gap(const Wire__Gap *gap, bool local_time);
