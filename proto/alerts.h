/* An alert in words, which are the same in the journal, in vkmemctl and in libvkmem. */
#pragma once

#include "history.pb-c.h"

#include <stdbool.h>

/* "failure", "full" and so on; "unknown" for a kind that a later version has added. */
const char *alert_kind_name(Wire__AlertKind kind);

/* Whether it is about a process and its user, and not about a GPU as a whole. */
bool alert_has_process(const Wire__Failure *alert);

struct alert_sentence {
    char text[512];
};

/* One line without a full stop. `user` is what to call the alert's user. */
struct alert_sentence alert_describe(const Wire__Failure *alert, const char *user);
