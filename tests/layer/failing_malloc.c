/*
 * For LD_PRELOAD: refuses FAILING_MALLOC_COUNT of the layer's own allocations, starting with
 * number FAILING_MALLOC_FIRST, and says "refused" on stderr. Everybody else's succeed.
 */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))

static bool refuses(void *caller)
{
    static atomic_ullong calls;
    struct dl_find_object found;
    if (_dl_find_object(caller, &found) != 0 ||
        !strstr(found.dlfo_link_map->l_name, "libVkLayer_vkmem"))
        return false;
    const char *first = getenv("FAILING_MALLOC_FIRST"), *count = getenv("FAILING_MALLOC_COUNT");
    /* Before the first, the difference wraps round to a huge one. */
    if (!first || !count || ++calls - strtoull(first, NULL, 10) >= strtoull(count, NULL, 10))
        return false;
    if (write(STDERR_FILENO, "refused\n", 8) < 0)
        abort();
    errno = ENOMEM;
    return true;
}

#define REFUSE_OR_FORWARD(function, ...)                                                           \
    static __typeof__(&(function)) _Atomic next;                                                   \
    if (!next)                                                                                     \
        next = dlsym(RTLD_NEXT, #function);                                                        \
    return refuses(__builtin_return_address(0)) ? NULL : next(__VA_ARGS__)

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): glibc's are reserved
EXPORTED void *malloc(size_t size)
{
    REFUSE_OR_FORWARD(malloc, size);
}

EXPORTED void *calloc(size_t count, size_t size)
{
    REFUSE_OR_FORWARD(calloc, count, size);
}

EXPORTED void *realloc(void *memory, size_t size)
{
    REFUSE_OR_FORWARD(realloc, memory, size);
}

EXPORTED char *strdup(const char *text)
{
    REFUSE_OR_FORWARD(strdup, text);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
