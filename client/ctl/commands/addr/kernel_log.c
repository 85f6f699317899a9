#include "client/ctl/commands/addr/kernel_log.h"

#include "common/text.h"
#include "common/util.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define HEX "([0-9a-fA-F]{1,16})([^0-9a-zA-Z]|$)"

enum {
    GROUPS_MAX = 5,
    PAGE_SHIFT = 12,
};

enum pattern {
    PATTERN_PCI,
    PATTERN_START,
    PATTERN_PROCESS,
    PATTERN_XID,
    PATTERN_FIRST_ADDRESS,
};

/* In those that give an address, it is the first group. After `_`, the second has its lower bits.
 */
static const struct {
    const char *clue; /* in every line that matches, and far quicker to look for */
    const char *expression;
    int base;
    unsigned shift;
    bool continues; /* the GPU was named on an earlier line */
} forms[] = {
    [PATTERN_PCI] = {".", " ([0-9a-f]{4,8}:[0-9a-f]{2}:[0-9a-f]{2}\\.[0-7]):", 0, 0, false},
    [PATTERN_START] = {"fault", "page fault \\(|GPU fault detected", 0, 0, false},
    [PATTERN_PROCESS] = {" thread ",
                         "(for process|in process|Process) (.*) ?pid ([0-9]{1,9}) thread ", 0, 0,
                         false},
    [PATTERN_XID] = {"Xid (",
                     "Xid \\(PCI:([0-9a-fA-F]{4,8}:[0-9a-fA-F]{2}:[0-9a-fA-F]{2})[.0-7]*\\): "
                     "[0-9]+(, pid=([0-9]{1,9}), name=([^,]*))?",
                     0, 0, false},
    /* amdgpu; and amdgpu before Vega, which gives the number of the page */
    {"in page ", "in page starting at address 0x" HEX, 16, 0, false},
    {"VM fault", "VM fault \\(.*\\) at page ([0-9]{1,12}),", 10, PAGE_SHIFT, false},
    /* msm */
    {"iova=", "fault: [^:]*iova= *" HEX, 16, 0, false},
    /* xe */
    {"Faulted Address", "Faulted Address: 0x" HEX, 16, 0, true},
    /* panthor and panfrost */
    {"Unhandled Page", "Unhandled Page fault in AS[0-9]+ at VA 0x" HEX, 16, 0, false},
    /* RADV, on the program's standard error */
    {"radv: GPUVM", "radv: GPUVM fault detected at address 0x" HEX, 16, 0, false},
    /* NVIDIA, which gives the upper and the lower 32 bits */
    {"faulted @", "faulted @ 0x([0-9a-fA-F]{1,8})_([0-9a-fA-F]{8})", 16, 32, true},
};

_Static_assert(ARRAY_SIZE(forms) <= LOG_PATTERNS_MAX, "struct kernel_log has room for each form");

int kernel_log_init(struct kernel_log *log)
{
    *log = (struct kernel_log){0};
    for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
        if (regcomp(&log->patterns[i], forms[i].expression, REG_EXTENDED) != 0) {
            while (i-- > 0)
                regfree(&log->patterns[i]);
            return -ENOMEM;
        }
    }
    return 0;
}

void kernel_log_clear(struct kernel_log *log)
{
    for (size_t i = 0; i < ARRAY_SIZE(forms); i++)
        regfree(&log->patterns[i]);
}

static bool log_match(const struct kernel_log *log, size_t pattern, const char *line,
                      regmatch_t groups[GROUPS_MAX])
{
    return strstr(line, forms[pattern].clue) &&
           regexec(&log->patterns[pattern], line, GROUPS_MAX, groups, 0) == 0;
}

static void group_copy(char *out, size_t size, const char *line, regmatch_t group)
{
    snprintf(out, size, "%.*s", (int)(group.rm_eo - group.rm_so), line + group.rm_so);
}

/* What has been told so far of that GPU's fault. Past the limit, GPUs share the last place. */
static struct fault *log_pending(struct kernel_log *log, const char *pci)
{
    for (size_t i = 0; i < log->pending_count; i++)
        if (strcmp(log->pending[i].pci, pci) == 0)
            return &log->pending[i];

    log->pending_count += log->pending_count < LOG_GPUS_MAX;
    struct fault *fault = &log->pending[log->pending_count - 1];
    *fault = (struct fault){0};
    snprintf(fault->pci, sizeof(fault->pci), "%s", pci);
    return fault;
}

static void fault_forget_process(struct fault *fault)
{
    fault->pid = 0;
    fault->process[0] = '\0';
}

static void fault_read_process(struct fault *fault, const char *line, regmatch_t name,
                               regmatch_t pid)
{
    char raw[LOG_NAME_SIZE];

    name.rm_eo -= name.rm_eo > name.rm_so && line[name.rm_eo - 1] == ' ';
    group_copy(raw, sizeof(raw), line, name);
    text_clean(fault->process, sizeof(fault->process), raw);
    fault->pid = (uint32_t)strtoul(line + pid.rm_so, NULL, 10);
}

/* NVIDIA names the GPU without its function, and the process on the same line. */
static void log_read_xid(struct kernel_log *log, const char *line, const regmatch_t *groups)
{
    snprintf(log->last_pci, sizeof(log->last_pci), "%.*s.0",
             (int)(groups[1].rm_eo - groups[1].rm_so), line + groups[1].rm_so);

    struct fault *pending = log_pending(log, log->last_pci);
    fault_forget_process(pending);
    if (groups[2].rm_so >= 0)
        fault_read_process(pending, line, groups[4], groups[3]);
}

bool kernel_log_read(struct kernel_log *log, const char *line, struct fault *fault)
{
    regmatch_t groups[GROUPS_MAX];
    char pci[LOG_PCI_SIZE] = "";

    if (log_match(log, PATTERN_PCI, line, groups)) {
        group_copy(pci, sizeof(pci), line, groups[1]);
        memcpy(log->last_pci, pci, sizeof(pci));
    }
    if (log_match(log, PATTERN_START, line, groups))
        fault_forget_process(log_pending(log, pci));
    if (log_match(log, PATTERN_PROCESS, line, groups))
        fault_read_process(log_pending(log, pci), line, groups[2], groups[3]);
    if (log_match(log, PATTERN_XID, line, groups))
        log_read_xid(log, line, groups);

    for (size_t i = PATTERN_FIRST_ADDRESS; i < ARRAY_SIZE(forms); i++) {
        if (!log_match(log, i, line, groups))
            continue;
        struct fault *pending = log_pending(log, forms[i].continues ? log->last_pci : pci);
        *fault = *pending;
        fault->address = strtoull(line + groups[1].rm_so, NULL, forms[i].base) << forms[i].shift;
        if (line[groups[1].rm_eo] == '_' && forms[i].shift)
            fault->address |= strtoull(line + groups[2].rm_so, NULL, forms[i].base);
        fault_forget_process(pending);
        return true;
    }
    return false;
}
