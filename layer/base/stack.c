#include "layer/base/stack.h"

#include "layer/base/fork.h"

#include <errno.h>
#include <execinfo.h>
#include <link.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    STACKS_MAX = UINT16_MAX,
    MODULES_MAX = 1024,
    BYTES_MAX = 16 * 1024 * 1024,
    OWN_FRAME = UINT32_MAX, /* in place of a module's number */
};

static struct {
    pthread_mutex_t lock; /* for adding; no other is taken inside it, but for malloc's */
    _Atomic(struct stack_module *) modules;
    struct stack_module *last_module;
    _Atomic(struct stack *) stacks;
    struct stack *last_stack;
    struct hash index;
    size_t bytes;
} known;

atomic_bool stack_is_ordered;

/* A stack while it is being taken. */
struct trace {
    void *addresses[STACK_DEPTH_MAX];
    struct stack_frame frames[STACK_DEPTH_MAX];
    size_t depth, placed;
    bool truncated;
};

struct build_id {
    const uint8_t *bytes;
    uint32_t size;
};

static uint64_t stack_node_hash(const struct hash_node *node)
{
    return container_of(node, struct stack, node)->hash;
}

void stack_init(void)
{
    stack_is_ordered = false;
    memset(&known, 0, sizeof(known));
    pthread_mutex_init(&known.lock, NULL);
    hash_init(&known.index, stack_node_hash);
}

const struct stack_module *stack_first_module(void)
{
    return known.modules;
}

const struct stack *stack_first(void)
{
    return known.stacks;
}

static bool library_holds(const struct dl_phdr_info *library, uintptr_t address)
{
    for (size_t i = 0; i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD &&
            address - library->dlpi_addr - segment->p_vaddr < segment->p_memsz)
            return true;
    }
    return false;
}

static size_t align_up(size_t size, size_t alignment)
{
    return (size + alignment - 1) / alignment * alignment;
}

static struct build_id notes_find_build_id(const uint8_t *notes, size_t size, size_t alignment)
{
    for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= size;) {
        ElfW(Nhdr) note;
        memcpy(&note, notes + at, sizeof(note));
        if (note.n_namesz > size || note.n_descsz > size)
            break;
        const size_t body = align_up(at + sizeof(note) + note.n_namesz, alignment);
        if (body + note.n_descsz > size)
            break;
        if (note.n_type == NT_GNU_BUILD_ID && note.n_namesz == sizeof(ELF_NOTE_GNU) &&
            memcmp(notes + at + sizeof(note), ELF_NOTE_GNU, sizeof(ELF_NOTE_GNU)) == 0 &&
            note.n_descsz <= STACK_BUILD_ID_MAX)
            return (struct build_id){notes + body, note.n_descsz};
        at = align_up(body + note.n_descsz, alignment);
    }
    return (struct build_id){0};
}

static struct build_id library_build_id(const struct dl_phdr_info *library)
{
    struct build_id id = {0};

    for (size_t i = 0; i < library->dlpi_phnum && !id.size; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        const uintptr_t start = library->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_NOTE && library_holds(library, start))
            // NOLINTNEXTLINE(performance-no-int-to-ptr): the linker gives addresses as numbers
            id = notes_find_build_id((const uint8_t *)start, segment->p_memsz,
                                     segment->p_align == 8 ? 8 : 4);
    }
    return id;
}

/* The linker's name is empty for the program, and may be relative to a folder that it has left. */
static char *mapped_path(uintptr_t address)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char *line = NULL;
    char *path = NULL;
    size_t capacity = 0;

    while (maps && !path && getline(&line, &capacity, maps) > 0) {
        char *rest;
        const uint64_t start = strtoull(line, &rest, 16);
        const char *name = strchr(rest, '/');
        if (name && start <= address && address < strtoull(rest + 1, NULL, 16))
            path = strndup(name, strcspn(name, "\n"));
    }
    free(line);
    if (maps)
        fclose(maps);
    return path;
}

static uint32_t module_find(uint64_t identity)
{
    for (const struct stack_module *module = known.modules; module; module = module->next)
        if (module->identity == identity)
            return module->number;
    return 0;
}

static uint32_t module_add(uint64_t identity, const char *path, struct build_id id)
{
    const uint32_t number = known.last_module ? known.last_module->number + 1 : 1;
    const size_t length = strnlen(path, STACK_PATH_MAX);
    struct stack_module *module =
        number <= MODULES_MAX ? calloc(1, sizeof(*module) + length + 1) : NULL;
    if (!module)
        return 0;

    module->identity = identity;
    module->number = number;
    module->build_id_size = id.size;
    if (id.size)
        memcpy(module->build_id, id.bytes, id.size);
    memcpy(module->path, path, length);
    *(known.last_module ? &known.last_module->next : &known.modules) = module;
    known.last_module = module;
    return number;
}

/* `address` lies in the library. Returns 0 if there is no room. */
static uint32_t module_intern(const struct dl_phdr_info *library, uintptr_t address)
{
    const char *name = library->dlpi_name ?: "";
    const struct build_id id = library_build_id(library);
    const uint64_t identity = hash_bytes(hash_bytes(0, name, strlen(name)), id.bytes, id.size);

    uint32_t number = module_find(identity);
    if (number)
        return number;
    char *path = mapped_path(address);
    pthread_mutex_lock(&known.lock);
    number = module_find(identity) ?: module_add(identity, path ?: name, id);
    pthread_mutex_unlock(&known.lock);
    free(path);
    return number;
}

/* Gives the frames that lie in one library their module. Stops the walk when all have one. */
static int trace_place(struct dl_phdr_info *library, size_t size, void *data)
{
    struct trace *trace = data;
    uint32_t module = 0;

    (void)size;
    for (size_t i = 0; i < trace->depth; i++) {
        /* A call that never returns may be its module's last instruction. */
        const uintptr_t call = (uintptr_t)trace->addresses[i] - 1;
        if (trace->frames[i].module || !library_holds(library, call))
            continue;
        if (!module)
            module = library_holds(library, (uintptr_t)&known) ? OWN_FRAME
                                                               : module_intern(library, call);
        trace->frames[i].module = module;
        trace->frames[i].offset -= module ? library->dlpi_addr : 0;
        trace->placed++;
    }
    return trace->placed == trace->depth;
}

static void trace_take(struct trace *trace)
{
    trace->depth = (size_t)backtrace(trace->addresses, STACK_DEPTH_MAX);
    trace->truncated = trace->depth == STACK_DEPTH_MAX;
    trace->placed = 0;
    for (size_t i = 0; i < trace->depth; i++)
        trace->frames[i] = (struct stack_frame){.offset = (uintptr_t)trace->addresses[i]};
    dl_iterate_phdr(trace_place, trace);

    /* What comes before the layer's first frame is the unwinder, or a sanitizer's wrapper of it. */
    size_t kept = 0;
    bool reached = false;
    for (size_t i = 0; i < trace->depth; i++) {
        if (trace->frames[i].module == OWN_FRAME)
            reached = true;
        else if (reached)
            trace->frames[kept++] = trace->frames[i];
    }
    trace->depth = kept;
}

static bool trace_equals(const struct trace *trace, const struct stack *stack)
{
    bool equal = trace->depth == stack->depth && trace->truncated == stack->truncated;
    for (size_t i = 0; equal && i < trace->depth; i++)
        equal = trace->frames[i].offset == stack->frames[i].offset &&
                trace->frames[i].module == stack->frames[i].module;
    return equal;
}

static uint32_t stack_intern(const struct trace *trace)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < trace->depth; i++)
        hash = hash_mix(hash + trace->frames[i].module, trace->frames[i].offset);
    hash_for_each_match (struct stack, stack, &known.index, hash, node)
        if (stack->hash == hash && trace_equals(trace, stack))
            return stack->number;

    const size_t size = sizeof(struct stack) + trace->depth * sizeof(struct stack_frame);
    const bool room = known.index.count < STACKS_MAX && known.bytes + size <= BYTES_MAX;
    struct stack *stack = room ? calloc(1, size) : NULL;
    if (!stack)
        return 0;

    stack->hash = hash;
    stack->number = (uint32_t)known.index.count + 1;
    stack->depth = (uint16_t)trace->depth;
    stack->truncated = trace->truncated;
    memcpy(stack->frames, trace->frames, trace->depth * sizeof(struct stack_frame));
    hash_insert(&known.index, &stack->node, hash);
    known.bytes += size;
    *(known.last_stack ? &known.last_stack->next : &known.stacks) = stack;
    known.last_stack = stack;
    return stack->number;
}

uint32_t stack_capture(void)
{
    const int error = errno;
    uint32_t number = 0;
    int cancel_state;
    struct trace trace;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    trace.depth = 0;
    if (fork_guard_enter())
        trace_take(&trace);
    fork_guard_leave();
    if (trace.depth) {
        pthread_mutex_lock(&known.lock);
        number = stack_intern(&trace);
        pthread_mutex_unlock(&known.lock);
    }
    pthread_setcancelstate(cancel_state, NULL);
    errno = error;
    return number;
}
