#include "daemon/scanner/base/file.h"

#include <fcntl.h>
#include <string.h>

bool file_read_number(uint64_t *number, const char *path, const char *name)
{
    char text[32];
    const char *rest = text;

    proc_read(text, sizeof(text), AT_FDCWD, "%s/%s", path, name);
    return text_take_number(&rest, number);
}

bool text_take_number(const char **text, uint64_t *number)
{
    const char *start = *text;

    for (*number = 0; **text >= '0' && **text <= '9'; ++*text)
        if (__builtin_mul_overflow(*number, 10, number) ||
            __builtin_add_overflow(*number, **text - '0', number))
            return false;
    return *text != start;
}

bool text_take(const char **text, const char *prefix)
{
    const size_t length = strlen(prefix);

    if (strncmp(*text, prefix, length) != 0)
        return false;
    *text += length;
    return true;
}
