/* Reads a JSON file that a person or another tool may have saved. */
#pragma once

#include <jansson.h>

enum {
    JSON_FILE_FAULT_SIZE = 256
};

/*
 * Takes UTF-8, UTF-16 and UTF-32, with a byte-order mark or without, up to 64 MiB. `flags` are for
 * json_loadb(). With NULL, `fault` has the rest of a sentence about the file, such as "is empty".
 */
json_t *json_file_read(const char *path, size_t flags, char fault[JSON_FILE_FAULT_SIZE]);
