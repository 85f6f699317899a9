/* Text in lower case, for finding a name in any case, in any script and whatever the locale. */
#pragma once

#include <stddef.h>

/* Copies UTF-8, cut between characters to fit `size`. Invalid bytes stay. For any thread. */
void casefold(char *out, size_t size, const char *text);
