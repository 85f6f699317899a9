#include "tests/support/internal.h"

#include "proto/address.h"

#include <sys/wait.h>
#include <unistd.h>

static struct process *latest;

static bool accepts_connections(const char *address)
{
    int fd = address_connect(address);
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

struct process *daemon_start_program(const char *program, const char *const arguments[])
{
    const char *address = getenv("VKMEM_SOCKET");
    assert_non_null(address);
    struct arguments all = {0};
    arguments_add(&all, ARGV(program, "--db", harness_path("history.db")));
    arguments_add(&all, arguments);
    latest = process_startv(all.values);
    child_of(latest)->ending = ENDING_TERMINATE;

    struct patience patience = patience_begin(HARNESS_PATIENCE_MS);
    while (!accepts_connections(address)) {
        if (process_has_ended(latest) || !patience_pause(&patience)) {
            process_describe(latest);
            harness_fail("the daemon did not come up");
        }
    }
    return latest;
}

struct process *daemon_startv(const char *const arguments[])
{
    return daemon_start_program(VKMEMD, arguments);
}

struct process *daemon_start(void)
{
    return daemon_startv((const char *const[]){NULL});
}

void daemon_stop(void)
{
    process_signal(latest, SIGTERM);
    assert_status(latest, 0);
}

void daemon_kill(void)
{
    process_signal(latest, SIGKILL);
    assert_status(latest, 128 + SIGKILL);
}

void daemon_freeze(void)
{
    siginfo_t info;
    process_signal(latest, SIGSTOP);
    assert_int_equal(waitid(P_PID, latest->pid, &info, WSTOPPED | WEXITED | WNOWAIT), 0);
    assert_int_equal(info.si_code, CLD_STOPPED);
}

void daemon_thaw(void)
{
    process_signal(latest, SIGCONT);
}

void daemon_describe(void)
{
    if (latest)
        process_describe(latest);
}

void daemon_forget(void)
{
    latest = NULL;
}
