#include "daemon/scanner/base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

ssize_t file_read(char *text, size_t size, int folder, const char *path, ...)
{
    char name[PATH_MAX];
    va_list arguments;

    va_start(arguments, path);
    vsnprintf(name, sizeof(name), path, arguments);
    va_end(arguments);

    text[0] = '\0';
    const int fd = openat(folder, name, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    /* The kernel makes these files in one piece, so one read gives all that fits. */
    ssize_t length = read(fd, text, size - 1);
    if (length < 0)
        length = -errno;
    else
        text[length] = '\0';
    close(fd);
    return length;
}

bool file_read_number(uint64_t *number, const char *path, const char *name)
{
    char text[32];
    const char *rest = text;

    file_read(text, sizeof(text), AT_FDCWD, "%s/%s", path, name);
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
