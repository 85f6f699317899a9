/*
 * Loads the BPF program, which is built into the scanner. That happens in a child process, since
 * the kernel's type information (BTF) takes several times the memory that the scanner needs.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Descriptors, which the caller closes. */
struct loaded {
    int batch;   /* a map, for mmap() */
    int files;   /* this and the next are links, for bpf_iter_create() */
    int dmabufs; /* -1: the kernel has no such iterator */
};

/* If it fails, `fault` says why. */
bool loader_run(struct loaded *loaded, char *fault, size_t fault_size);
