#include "layer/sender/stacks.h"

#include "layer/base/stack.h"
#include "proto/frame.h"

/* A frame of a stack takes at most 12 bytes on the wire, and a module little more than its path. */
enum {
    MODULES_MAX = 4,
    STACKS_MAX = 32,
    FRAMES_MAX = 4 * STACK_DEPTH_MAX,
};

/* The latest of each to have been sent, or NULL. */
static const struct stack_module *sent_module;
static const struct stack *sent_stack;

static struct {
    Wire__Stacks all;
    Wire__Module modules[MODULES_MAX], *module_pointers[MODULES_MAX];
    Wire__Stack stacks[STACKS_MAX], *stack_pointers[STACKS_MAX];
    uint32_t frame_modules[FRAMES_MAX];
    uint64_t frame_offsets[FRAMES_MAX];
} stage;

void stacks_rewind(void)
{
    sent_module = NULL;
    sent_stack = NULL;
}

static const struct stack_module *unsent_module(void)
{
    return sent_module ? sent_module->next : stack_first_module();
}

static const struct stack *unsent_stack(void)
{
    return sent_stack ? sent_stack->next : stack_first();
}

static void stage_modules(void)
{
    stage.all.first_module = unsent_module()->number;
    while (stage.all.n_modules < MODULES_MAX && unsent_module()) {
        const size_t index = stage.all.n_modules++;
        Wire__Module *staged = stage.module_pointers[index] = &stage.modules[index];

        sent_module = unsent_module();
        wire__module__init(staged);
        staged->path = (char *)sent_module->path;
        staged->build_id.data = (uint8_t *)sent_module->build_id;
        staged->build_id.len = sent_module->build_id_size;
    }
}

static void stage_stacks(void)
{
    size_t frames = 0;

    stage.all.first_stack = unsent_stack()->number;
    /* A stack that came meanwhile must wait for its modules. */
    while (stage.all.n_stacks < STACKS_MAX && unsent_stack() && !unsent_module() &&
           frames + unsent_stack()->depth <= FRAMES_MAX) {
        const size_t index = stage.all.n_stacks++;
        Wire__Stack *staged = stage.stack_pointers[index] = &stage.stacks[index];

        sent_stack = unsent_stack();
        wire__stack__init(staged);
        staged->truncated = sent_stack->truncated;
        staged->n_modules = staged->n_offsets = sent_stack->depth;
        staged->modules = &stage.frame_modules[frames];
        staged->offsets = &stage.frame_offsets[frames];
        for (size_t i = 0; i < sent_stack->depth; i++, frames++) {
            stage.frame_modules[frames] = sent_stack->frames[i].module;
            stage.frame_offsets[frames] = sent_stack->frames[i].offset;
        }
    }
}

size_t stacks_encode(uint8_t *out)
{
    if (!unsent_stack())
        return 0;

    wire__stacks__init(&stage.all);
    stage.all.modules = stage.module_pointers;
    stage.all.stacks = stage.stack_pointers;
    if (unsent_module())
        stage_modules();
    else
        stage_stacks();

    Wire__Batch batch = WIRE__BATCH__INIT;
    batch.stacks = &stage.all;
    Wire__Message message = WIRE__MESSAGE__INIT;
    message.body_case = WIRE__MESSAGE__BODY_BATCH;
    message.batch = &batch;
    return frame_pack(&message.base, out);
}
