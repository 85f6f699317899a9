/*
 * The process that asks NVML, the library of NVIDIA's own driver. It is apart from the scanner so
 * that the library has no capability, and can hang or crash without stopping anything else.
 *
 * It answers in lines of text, which go into a capture as they are. An ERROR is one of NVML's
 * numbers, and a TEXT runs to the end of its line.
 *
 *     gpu INDEX                      what follows is of that GPU
 *     name TEXT, pci TEXT, uuid TEXT
 *     instance ID                    what follows is of a MIG instance of it
 *     memory TOTAL USED [RESERVED]   without RESERVED, USED includes that
 *     no-memory ERROR
 *     process PID BYTES ID           BYTES may be "unknown"; ID is its GPU instance
 *     listed                         each list of processes has been read
 *     fault TEXT                     something has failed
 *     skipped                        it was not asked about
 */
#pragma once

#include <stdbool.h>

enum {
    NVML_GPUS_MAX = 64,
    NVML_USES_MAX = 4096, /* on one GPU */
    NVML_ANSWER_SIZE = 4 * 1024 * 1024,
    NVML_ERROR_NOT_SUPPORTED = 3,
};

/* In memory that both share. It is the helper's from a question until the answer. */
struct nvml_answer {
    bool skip[NVML_GPUS_MAX]; /* set by the scanner: leave that GPU alone */
    bool is_absent;           /* the library is not installed */
    bool is_dead;             /* the helper has given up, for the fault in `text` */
    char text[NVML_ANSWER_SIZE];
};

/* For each byte from `channel`, fills in `answer` and sends a byte back. */
_Noreturn void nvml_helper_main(int channel, struct nvml_answer *answer);
