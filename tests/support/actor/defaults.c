/* Tables for the files that have none of their own. */
#include "tests/support/actor/actor.h"

typedef VkResult command(struct call *call);

__attribute__((weak)) command memory_allocate;
__attribute__((weak)) command memory_fill;
__attribute__((weak)) command memory_wrap_host;
__attribute__((weak)) command memory_export;
__attribute__((weak)) command memory_import;
__attribute__((weak)) command memory_fail;
__attribute__((weak)) command memory_storm;
__attribute__((weak)) command resource_buffer;
__attribute__((weak)) command resource_image;
__attribute__((weak)) command resource_sparse;
__attribute__((weak)) command resource_pipeline;
__attribute__((weak)) command resource_command_pool;
__attribute__((weak)) command resource_descriptor_pool;
__attribute__((weak)) command resource_query_pool;
__attribute__((weak)) command resource_swapchain;
__attribute__((weak)) command object_name;
__attribute__((weak)) command object_free;

__attribute__((weak)) const struct command memory_commands[] = {
    {"allocate", memory_allocate, 2, "LABEL SIZE [exportable] [heap=N]",
     "Replies with the handle."},
    {"fill", memory_fill, 3, "LABEL COUNT SIZE [exportable] [heap=N]", "Allocates many."},
    {"host", memory_wrap_host, 2, "LABEL SIZE", "Imports host memory."},
    {"export", memory_export, 1, "LABEL [PATH]",
     "Exports a descriptor, and hands it to the actor that imports from PATH."},
    {"import", memory_import, 2, "LABEL PATH", "Waits for an export to PATH, and imports it."},
    {"fail", memory_fail, 1, "SIZE [count=N] [heap=N] [abort]",
     "Makes allocations that must fail; replies with the result, or aborts at once."},
    {"storm", memory_storm, 2, "COUNT SIZE [threads=N] [forks=N]",
     "Allocates and frees COUNT times on each thread, and for as long as the forks take;\n"
     "    replies with the number of allocations, and the CPU and wall time in nanoseconds."},
    {0},
};

__attribute__((weak)) const struct command resource_commands[] = {
    {"buffer", resource_buffer, 4, "LABEL SIZE MEMORY OFFSET",
     "Makes and binds a buffer; replies with its GPU address, or 0x0."},
    {"image", resource_image, 4, "LABEL WIDTH MEMORY OFFSET", "Makes and binds a square image."},
    {"sparse", resource_sparse, 3, "LABEL PAGES MEMORY",
     "Makes a sparse buffer, given `sparse`; unbinds all of it, and binds each page."},
    {"pipeline", resource_pipeline, 1, "LABEL", "Compiles a compute pipeline."},
    {"command-pool", resource_command_pool, 1, "LABEL", "Makes one, and records a buffer in it."},
    {"descriptor-pool", resource_descriptor_pool, 1, "LABEL", "Makes one."},
    {"query-pool", resource_query_pool, 1, "LABEL", "Makes one."},
    {"swapchain", resource_swapchain, 2, "LABEL WIDTH",
     "Makes a square one with no window, given `present`. Names its images LABEL, and\n"
     "    replies with their number."},
    {0},
};

__attribute__((weak)) const struct command object_commands[] = {
    {"name", object_name, 1, "LABEL TEXT", "Sets a debug name. TEXT may hold \\xNN."},
    {"free", object_free, 1, "LABEL", "Frees or destroys all objects with the label."},
    {0},
};
