/* Why history is not reaching the disk: the cause, and the remedy. */
#pragma once

#include <stdbool.h>

enum {
    FAULT_SIZE = 512,
};

/* All three are empty if all is well. */
struct fault_words {
    char text[FAULT_SIZE];  /* "PATH: CAUSE; REMEDY" */
    char cause[FAULT_SIZE]; /* "PATH: CAUSE" */
    char remedy[FAULT_SIZE];
};

struct fault {
    const char *path; /* of the database; borrowed */
    struct fault_words words;
    bool is_logged;
};

void fault_set(struct fault *fault, const char *cause, const char *remedy);

/*
 * From a negative errno, which it returns. -EPROTO stands for another program's database, and
 * -EPROTONOSUPPORT for a newer version's.
 */
int fault_set_system(struct fault *fault, int error);

void fault_set_sqlite(struct fault *fault, int error, const char *message);

/* Logs only when a fault begins and when it ends. */
void fault_log(struct fault *fault);

/* Whether a negative errno is one that waiting will not mend. */
bool fault_is_permanent(int error);
