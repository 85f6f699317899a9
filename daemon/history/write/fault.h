/* Why history is not reaching the disk, as a sentence with the cause and the remedy. */
#pragma once

#include <stdbool.h>

enum {
    FAULT_SIZE = 512,
};

struct fault {
    const char *path;      /* of the database; borrowed */
    char text[FAULT_SIZE]; /* "" if all is well */
    bool is_logged;
};

/* The text is "PATH: CAUSE; REMEDY". Clients take all after its last semicolon for the remedy. */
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
