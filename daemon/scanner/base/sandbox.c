#include "daemon/scanner/base/sandbox.h"

#include "common/util.h"

#include <errno.h>
#include <linux/bpf.h>
#include <seccomp.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/socket.h>

enum {
    IOCTL_TYPE_MASK = 0xff00,
    IOCTL_TYPE_DRM = 'd' << 8,
};

static const cap_value_t reading_capabilities[] = {CAP_SYS_PTRACE, CAP_DAC_READ_SEARCH};

/* A list of what is refused, and not of what is allowed: nobody knows which calls NVML makes. */
static const char *const refused_calls[] = {
    /* What CAP_SYS_PTRACE allows besides reading /proc. */
    "ptrace",
    "process_vm_readv",
    "process_vm_writev",
    "process_madvise",
    "pidfd_getfd",
    "perf_event_open",
    "userfaultfd",
    /* What CAP_DAC_READ_SEARCH allows besides. */
    "open_by_handle_at",
    /* Ways around the rest: a ring can make sockets, and root's next program gets privileges. */
    "io_uring_setup",
    "execve",
    "execveat",
};

#ifdef __SANITIZE_ADDRESS__
/* The search for leaks at exit uses ptrace. */
__attribute__((visibility("default"))) int __lsan_is_turned_off(void);
int __lsan_is_turned_off(void)
{
    return prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1 && prctl(PR_GET_SECCOMP) > 0;
}
#endif

/* Returns how many of them it has, or a negative errno value. */
static int keep_capabilities(const cap_value_t *wanted, size_t count)
{
    cap_t before = cap_get_proc(), after = cap_init();
    int kept = 0;

    for (size_t i = 0; before && after && i < count; i++) {
        cap_flag_value_t has = CAP_CLEAR;
        cap_get_flag(before, wanted[i], CAP_PERMITTED, &has);
        cap_set_flag(after, CAP_PERMITTED, 1, &wanted[i], has);
        cap_set_flag(after, CAP_EFFECTIVE, 1, &wanted[i], has);
        kept += has == CAP_SET;
    }
    /* With none left to inherit, the ambient ones go too. */
    if (!before || !after || cap_set_proc(after) < 0)
        kept = -errno;
    cap_free(before);
    cap_free(after);
    return kept;
}

static int refuse_calls(void)
{
    const uint32_t refuse = SCMP_ACT_ERRNO(EPERM);

    scmp_filter_ctx filter = seccomp_init(SCMP_ACT_ALLOW);
    if (!filter)
        return -ENOMEM;
    int error =
        seccomp_rule_add(filter, refuse, SCMP_SYS(socket), 1, SCMP_A0(SCMP_CMP_NE, AF_UNIX));
    if (!error)
        error = seccomp_rule_add(filter, refuse, SCMP_SYS(bpf), 1,
                                 SCMP_A0(SCMP_CMP_NE, BPF_ITER_CREATE));
    /* KFD shows its GPUs only if the unit allows DRM's nodes. This makes the nodes useless. */
    if (!error)
        error = seccomp_rule_add(filter, refuse, SCMP_SYS(ioctl), 1,
                                 SCMP_A1(SCMP_CMP_MASKED_EQ, IOCTL_TYPE_MASK, IOCTL_TYPE_DRM));
    for (size_t i = 0; !error && i < ARRAY_SIZE(refused_calls); i++)
        error = seccomp_rule_add(filter, refuse, seccomp_syscall_resolve_name(refused_calls[i]), 0);
    /* This sets no_new_privs as well. */
    if (!error)
        error = seccomp_load(filter);
    seccomp_release(filter);
    return error;
}

int sandbox_enter(bool *reads_all_users)
{
    const int kept = keep_capabilities(reading_capabilities, ARRAY_SIZE(reading_capabilities));
    *reads_all_users = kept == ARRAY_SIZE(reading_capabilities);
    return kept < 0 ? kept : refuse_calls();
}

int sandbox_drop_capabilities(void)
{
    return keep_capabilities(NULL, 0);
}
