/* This process's entries in the tables of proto/outage.h. For one thread at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* In the child of a fork: the entries stay the parent's. */
void outage_forget(void);

/* Attaches the segment `id`, if it is the table of one of these tokens and is not attached yet. */
void outage_attach(uint64_t id, const uint64_t *tokens, size_t token_count);

/* Takes an entry in each table, or gives them back. Makes no system call if nothing changes. */
void outage_set(bool unsent, const char *name);
