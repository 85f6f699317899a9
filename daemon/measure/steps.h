/* A measurement's largest steps up: memory that one process added in a short time, from one site.
 */
#pragma once

#include "daemon/measure/sites.h"

enum {
    STEPS_MAX = 10
};

struct step {
    uint64_t offset, latest; /* of its first allocation, and of its last */
    uint64_t size, allocations, repeats;
    struct site *site;
    uint32_t pid;
};

/* Largest first. A zeroed one is empty. */
struct steps {
    size_t count;
    struct listed_step {
        struct step step;
        char program[TEXT_SIZE];
    } all[STEPS_MAX];
};

/* Whether an allocation is a part of the step that its process has begun. */
bool step_takes(const struct step *step, uint64_t offset, const struct site *site);

/* Whether a step is large enough to be worth offering. */
bool steps_may_list(const struct steps *steps, const struct step *step);

/* A step that a program has taken before counts as a repeat of that one. */
void steps_offer(struct steps *steps, const struct step *step, const char *program);

void steps_report(const struct steps *steps, struct sites *sites, Wire__WatchReport *report,
                  struct arena *arena);
