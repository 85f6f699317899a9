#include "daemon/measure/steps.h"

#include "common/array.h"

#include <stdio.h>
#include <string.h>

#define STEP_PAUSE_MAX (50 * NS_PER_MS)
#define STEP_DURATION_MAX NS_PER_S

bool step_takes(const struct step *step, uint64_t offset, const struct site *site)
{
    return step->size && step->site == site && offset <= step->latest + STEP_PAUSE_MAX &&
           offset <= step->offset + STEP_DURATION_MAX;
}

bool steps_may_list(const struct steps *steps, const struct step *step)
{
    return step->size &&
           (steps->count < STEPS_MAX || step->size >= steps->all[STEPS_MAX - 1].step.size);
}

static bool listed_step_is_larger(const void *a, const void *b)
{
    return ((const struct listed_step *)a)->step.size > ((const struct listed_step *)b)->step.size;
}

void steps_offer(struct steps *steps, const struct step *step, const char *program)
{
    for (struct listed_step *known = steps->all; known < steps->all + steps->count; known++) {
        if (known->step.size == step->size && known->step.site == step->site &&
            strcmp(known->program, program) == 0) {
            known->step.repeats++;
            return;
        }
    }
    struct listed_step listed = {.step = *step};
    snprintf(listed.program, sizeof(listed.program), "%s", program);
    array_insert_in_order(steps->all, &steps->count, STEPS_MAX, &listed, sizeof(listed),
                          listed_step_is_larger);
}

void steps_report(const struct steps *steps, struct sites *sites, Wire__WatchReport *report,
                  struct arena *arena)
{
    report->steps = arena_messages(arena, &wire__step__descriptor, steps->count);
    for (size_t i = 0; report->steps && i < steps->count; i++) {
        const struct step *step = &steps->all[i].step;
        Wire__Step *out = report->steps[report->n_steps++];

        out->offset = step->offset;
        out->size = step->size;
        out->allocations = step->allocations;
        out->repeats = step->repeats;
        out->pid = step->pid;
        out->program = arena_string(arena, steps->all[i].program);
        out->site = sites_refer(sites, step->site);
    }
}
