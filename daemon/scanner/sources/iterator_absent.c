/* Stands in for iterator.c where the build has no clang or no libbpf. */
#include "daemon/scanner/sources/iterator.h"

#include <stdio.h>

struct iterator *iterator_load(char fault[ITERATOR_FAULT_SIZE])
{
    snprintf(fault, ITERATOR_FAULT_SIZE, "vkmem-scanner was built without clang or libbpf");
    return NULL;
}

void iterator_free(struct iterator *iterator)
{
    (void)iterator;
}

bool iterator_run(struct iterator *iterator, struct census *census, bool may_skip,
                  char fault[ITERATOR_FAULT_SIZE])
{
    (void)iterator;
    (void)census;
    (void)may_skip;
    return iterator_load(fault) != NULL;
}

bool iterator_list_dmabufs(struct iterator *iterator, struct census *census, struct buffers *list)
{
    (void)iterator;
    (void)census;
    (void)list;
    return false;
}
