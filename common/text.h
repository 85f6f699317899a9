/* Strings: making other people's safe to store and to show, formatting, and taking apart. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/*
 * Copies `text` as valid UTF-8 with nothing that a terminal would act on: control characters,
 * direction overrides and invalid bytes become "\x1b" and the like. Cuts between characters to
 * fit `size`, which counts the terminator. Cleaning clean text changes nothing.
 */
void text_clean(char *out, size_t size, const char *text);

/* In a function whose last parameters are `format, ...`: prints those into the array `out`. */
#define TEXT_FORMAT(out, format)                                                                   \
    do {                                                                                           \
        va_list arguments_;                                                                        \
        va_start(arguments_, format);                                                              \
        vsnprintf(out, sizeof(out), format, arguments_);                                           \
        va_end(arguments_);                                                                        \
    } while (0)

/* Whether `*text` starts with `prefix`; if so, moves past it. */
bool text_take(const char **text, const char *prefix);

/* Takes a decimal number from the start of `*text`, and moves past it. False if it is too large. */
bool text_take_number(const char **text, uint64_t *number);

/* Copies with "#" for each number, decimal or after "0x". `out` needs as much room as `text`. */
void text_mask_numbers(char *out, const char *text);

/* Copies UTF-8 in lower case, cut between characters to fit `size`. Invalid bytes stay. */
void casefold(char *out, size_t size, const char *text);
