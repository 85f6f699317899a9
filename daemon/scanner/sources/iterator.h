/* Takes the census through the BPF program in bpf/, which also reads the DRM handle tables. */
#pragma once

#include "daemon/scanner/sources/census.h"

enum {
    ITERATOR_FAULT_SIZE = 160
};

struct iterator;

/* Needs CAP_BPF and CAP_PERFMON. If it cannot be done, returns NULL and says why in `fault`. */
struct iterator *iterator_load(char fault[ITERATOR_FAULT_SIZE]);

void iterator_free(struct iterator *iterator);

/*
 * Call it after census_begin(). It needs no privilege. After a failure, it is of no more use.
 * With `may_skip`, a process that seems to have opened nothing is searched only every 10 s.
 */
bool iterator_run(struct iterator *iterator, struct census *census, bool may_skip,
                  char fault[ITERATOR_FAULT_SIZE]);

/* Adds every dma-buf of the machine to `list`. False if the kernel has no iterator for that. */
bool iterator_list_dmabufs(struct iterator *iterator, struct census *census, struct buffers *list);
