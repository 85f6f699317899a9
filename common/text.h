/* Makes other people's strings safe to store and to show. */
#pragma once

#include <stddef.h>

/*
 * Copies `text` as valid UTF-8 with nothing that a terminal would act on: control characters,
 * direction overrides and invalid bytes become "\x1b" and the like. Cuts between characters to
 * fit `size`, which counts the terminator. Cleaning clean text changes nothing.
 */
void text_clean(char *out, size_t size, const char *text);
