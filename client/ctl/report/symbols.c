#include "client/ctl/report/symbols.h"

#include "common/map.h"
#include "common/text.h"
#include "proto/arena.h"

#include <dlfcn.h>
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    SYMBOL_TEXT_SIZE = 512
};

typedef char *demangler(const char *name, char *buffer, size_t *size, int *status);

struct library {
    bool tried;
    Dwfl *session;
    Dwfl_Module *module; /* NULL: its file is gone, or is another one by now */
    struct map answers;  /* by offset */
};

struct answer {
    struct map_entry entry;
    const struct symbol *symbol;
};

struct symbols {
    const Wire__WatchReport *report;
    struct timespec since;
    demangler *demangle; /* or NULL */
    struct arena arena;
    struct library libraries[];
};

struct symbols *symbols_new(const Wire__WatchReport *report, struct timespec since)
{
    struct symbols *symbols =
        calloc(1, sizeof(*symbols) + report->n_modules * sizeof(symbols->libraries[0]));
    if (!symbols)
        return NULL;

    /* With this, libdw would ask a server for what it does not find here. */
    unsetenv("DEBUGINFOD_URLS");
    /* A machine that has C++ programs has this too. */
    void *cxx = dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NODELETE);
    symbols->demangle = cxx ? dlsym(cxx, "__cxa_demangle") : NULL;
    symbols->report = report;
    symbols->since = since;
    for (size_t i = 0; i < report->n_modules; i++)
        map_init(&symbols->libraries[i].answers);
    return symbols;
}

void symbols_free(struct symbols *symbols)
{
    if (!symbols)
        return;
    for (size_t i = 0; i < symbols->report->n_modules; i++) {
        dwfl_end(symbols->libraries[i].session);
        map_clear(&symbols->libraries[i].answers);
    }
    arena_clear(&symbols->arena);
    free(symbols);
}

static bool module_is_same(Dwfl_Module *module, const Wire__Module *reported,
                           const struct stat *file, struct timespec since)
{
    const unsigned char *id;
    GElf_Addr address;

    dwfl_module_getelf(module, &address);
    const int size = dwfl_module_build_id(module, &id, &address);
    if (reported->build_id.len || size > 0)
        return size > 0 && (size_t)size == reported->build_id.len &&
               memcmp(id, reported->build_id.data, reported->build_id.len) == 0;
    return (compare_u64((uint64_t)file->st_ctim.tv_sec, (uint64_t)since.tv_sec)
                ?: compare_u64((uint64_t)file->st_ctim.tv_nsec, (uint64_t)since.tv_nsec)) <= 0;
}

static void library_open(struct library *library, const Wire__Module *reported,
                         struct timespec since)
{
    static const Dwfl_Callbacks callbacks = {
        .find_debuginfo = dwfl_standard_find_debuginfo,
        .section_address = dwfl_offline_section_address,
    };
    struct stat file;

    library->tried = true;
    if (stat(reported->path, &file) < 0 || !S_ISREG(file.st_mode))
        return;
    library->session = dwfl_begin(&callbacks);
    Dwfl_Module *module = library->session
                              ? dwfl_report_elf(library->session, "", reported->path, -1, 0, true)
                              : NULL;
    if (module && dwfl_report_end(library->session, NULL, NULL) == 0 &&
        module_is_same(module, reported, &file, since))
        library->module = module;
}

/* Parameters would make most C++ names longer than a line. */
static void name_drop_parameters(char *name)
{
    int depth = 0;
    for (char *at = strrchr(name, ')'); at && at > name; at--) {
        depth += (*at == ')') - (*at == '(');
        if (depth == 0) {
            *at = '\0';
            return;
        }
    }
}

static struct symbol *symbol_new(struct symbols *symbols, const char *name, const char *file,
                                 uint64_t line)
{
    char raw[SYMBOL_TEXT_SIZE];
    char text[SYMBOL_TEXT_SIZE];
    int status;

    char *plain = symbols->demangle && strncmp(name, "_Z", 2) == 0
                      ? symbols->demangle(name, NULL, NULL, &status)
                      : NULL;
    if (plain)
        name_drop_parameters(plain);
    text_clean(text, sizeof(text), plain ?: name);
    free(plain);

    const size_t size = strlen(text) + 1;
    struct symbol *symbol = arena_array(&symbols->arena, 1, sizeof(*symbol) + size);
    if (!symbol)
        return NULL;
    memcpy(symbol->name, text, size);

    snprintf(raw, sizeof(raw), line ? "%s:%" PRIu64 : "%s", basename(file), line);
    text_clean(text, sizeof(text), raw);
    symbol->location = arena_string(&symbols->arena, text);
    symbol->caller = NULL;
    return symbol;
}

/* A place in the source; with no line, `file` is the module. */
struct source_location {
    const char *file;
    uint64_t line;
};

static const char *function_name(Dwarf_Die *function)
{
    Dwarf_Attribute attribute;
    return dwarf_formstring(dwarf_attr_integrate(function, DW_AT_linkage_name, &attribute)
                                ?: dwarf_attr_integrate(function, DW_AT_name, &attribute));
}

static struct source_location inlined_at(Dwarf_Die *unit, Dwarf_Die *function,
                                         struct source_location unknown)
{
    Dwarf_Attribute attribute;
    Dwarf_Files *files;
    Dwarf_Word index;
    Dwarf_Word line;

    if (dwarf_getsrcfiles(unit, &files, NULL) != 0 ||
        dwarf_formudata(dwarf_attr(function, DW_AT_call_file, &attribute), &index) != 0 ||
        dwarf_formudata(dwarf_attr(function, DW_AT_call_line, &attribute), &line) != 0)
        return unknown;
    const char *file = dwarf_filesrc(files, index, NULL, NULL);
    return file ? (struct source_location){file, line} : unknown;
}

/* Clang writes no table of addresses, and without one libdw does not search. */
static Dwarf_Die *unit_find(Dwfl_Module *module, Dwarf_Addr address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(module, address, bias);
    if (unit && dwarf_haspc(unit, address - *bias) > 0)
        return unit;
    for (unit = NULL; (unit = dwfl_module_nextcu(module, unit, bias));)
        if (dwarf_haspc(unit, address - *bias) > 0)
            return unit;
    return NULL;
}

/* Appends the functions that were inlined at `address`, and moves `location` to their call. */
static const struct symbol **inlined_append(struct symbols *symbols, const struct symbol **tail,
                                            Dwfl_Module *module, Dwarf_Addr address,
                                            struct source_location *location)
{
    const struct source_location unknown = *location;
    Dwarf_Addr bias;
    Dwarf_Die *unit = unit_find(module, address, &bias);
    if (!unit)
        return tail;

    Dwarf_Line *row = dwarf_getsrc_die(unit, address - bias);
    const char *file = row ? dwarf_linesrc(row, NULL, NULL) : NULL;
    int line;
    if (file && dwarf_lineno(row, &line) == 0 && line > 0)
        *location = (struct source_location){file, (uint64_t)line};

    /* The first gives the scopes as they were written, the second as they were compiled. */
    Dwarf_Die *written = NULL;
    Dwarf_Die *scopes = NULL;
    const int count = dwarf_getscopes(unit, address - bias, &written) > 0
                          ? dwarf_getscopes_die(written, &scopes)
                          : 0;
    for (int i = 0; i < count && dwarf_tag(&scopes[i]) != DW_TAG_subprogram; i++) {
        if (dwarf_tag(&scopes[i]) != DW_TAG_inlined_subroutine)
            continue;
        struct symbol *symbol = symbol_new(symbols, function_name(&scopes[i]) ?: "[inlined]",
                                           location->file, location->line);
        if (!symbol)
            break;
        *tail = symbol;
        tail = &symbol->caller;
        *location = inlined_at(unit, &scopes[i], unknown);
    }
    free(written);
    free(scopes);
    return tail;
}

/* In a stripped file, the nearest symbol is seldom the right one. */
static const char *symbol_covering(Dwfl_Module *module, Dwarf_Addr address)
{
    GElf_Off within;
    GElf_Sym symbol;
    const char *name = dwfl_module_addrinfo(module, address, &within, &symbol, NULL, NULL, NULL);
    return name && within < symbol.st_size ? name : NULL;
}

static const struct symbol *symbols_look_up(struct symbols *symbols, struct library *library,
                                            const Wire__Module *reported, uint64_t offset)
{
    if (!library->tried)
        library_open(library, reported, symbols->since);

    /* The address to return to may already belong to the next line. */
    const Dwarf_Addr call = offset - 1;
    const struct symbol *first = NULL;
    const struct symbol **tail = &first;
    struct source_location location = {.file = reported->path};
    const char *name = library->module ? symbol_covering(library->module, call) : NULL;
    char text[SYMBOL_TEXT_SIZE];

    if (library->module)
        tail = inlined_append(symbols, tail, library->module, call, &location);
    if (name) /* less its version, and the marks of a compiler's clones */
        snprintf(text, sizeof(text), "%.*s", (int)strcspn(name, *name == '_' ? "@" : "@."), name);
    else
        snprintf(text, sizeof(text), "%s+0x%" PRIx64, basename(reported->path), offset);
    *tail = symbol_new(symbols, text, name || location.line ? location.file : "", location.line);
    return symbols->arena.failed ? NULL : first;
}

const struct symbol *symbols_find(struct symbols *symbols, uint32_t module, uint64_t offset)
{
    if (module == 0 || module > symbols->report->n_modules)
        return symbol_new(symbols, "[unknown]", "", 0);

    struct library *library = &symbols->libraries[module - 1];
    struct answer *answer = map_obtain(&library->answers, offset, sizeof(*answer));
    if (answer && !answer->symbol)
        answer->symbol =
            symbols_look_up(symbols, library, symbols->report->modules[module - 1], offset);
    return answer ? answer->symbol : NULL;
}
