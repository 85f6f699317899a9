/* The ways in which a process can wait, split and end, and the liberties that it can take. */
#include "tests/support/actor/actor.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#define OWN_PAIRS 128 /* enough to take every number that a library may have had */
#define SIGNAL_GRACE_MS 50
#define SANDBOX_RULE(call, action)                                                                 \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), BPF_STMT(BPF_RET | BPF_K, action)

static int own_pairs[OWN_PAIRS][2];

static VkResult process_clock(struct call *call)
{
    call_reply(call, "%" PRIu64, clock_ns(CLOCK_MONOTONIC));
    return VK_SUCCESS;
}

static VkResult process_sleep(struct call *call)
{
    poll(NULL, 0, (int)call_number(call, 0));
    return VK_SUCCESS;
}

static VkResult process_fork(struct call *call)
{
    pid_t pid = fork();
    if (pid < 0)
        die("cannot fork: %s", strerror(errno));
    if (pid == 0) {
        /* With no events asked for, only a hang-up ends this: the input stays the parent's. */
        poll(&(struct pollfd){.fd = STDIN_FILENO}, 1, -1);
        _exit(0);
    }
    call_reply(call, "%d", pid);
    return VK_SUCCESS;
}

static VkResult process_exec(struct call *call)
{
    execvp(call->words[0], call->words);
    die("cannot run %s: %s", call->words[0], strerror(errno));
}

static VkResult process_abort(struct call *call)
{
    abort();
}

static VkResult process_quit(struct call *call)
{
    exit(call->words[0] ? (int)call_number(call, 0) : 0);
}

static VkResult process_vanish(struct call *call)
{
    if (call_flag(call, "quick"))
        quick_exit(0);
    if (call_flag(call, "killed"))
        raise(SIGKILL);
    _exit(0);
}

static VkResult process_close(struct call *call)
{
    struct rlimit limit;

    closefrom(STDERR_FILENO + 1);
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = call_flag(call, "for-good") ? STDERR_FILENO + 1 : limit.rlim_max;
    return setrlimit(RLIMIT_NOFILE, &limit) == 0 ? VK_SUCCESS : VK_ERROR_UNKNOWN;
}

static ssize_t write_slowly(void *unused, const char *bytes, size_t size)
{
    usleep(100 * 1000);
    return (ssize_t)size;
}

/* Streams are flushed after every exit handler and destructor has run. */
static VkResult process_linger(struct call *call)
{
    fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_slowly}));
    return VK_SUCCESS;
}

static VkResult process_exit_late(struct call *call)
{
    return atexit(device_destroy_all) == 0 ? VK_SUCCESS : VK_ERROR_OUT_OF_HOST_MEMORY;
}

/* One byte waits at each end, so that reading shows as well as writing. */
static VkResult process_reopen(struct call *call)
{
    closefrom(STDERR_FILENO + 1);
    for (int i = 0; i < OWN_PAIRS; i++)
        if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, own_pairs[i]) < 0 ||
            write(own_pairs[i][0], "x", 1) != 1 || write(own_pairs[i][1], "x", 1) != 1)
            die("cannot open sockets: %s", strerror(errno));
    return VK_SUCCESS;
}

static VkResult process_inspect(struct call *call)
{
    for (int i = 0; i < 2 * OWN_PAIRS; i++) {
        char bytes[16];
        int fd = own_pairs[i / 2][i % 2];
        struct pollfd hung_up = {fd, POLLRDHUP};
        if (recv(fd, bytes, sizeof(bytes), MSG_PEEK) != 1 || poll(&hung_up, 1, 0) != 0)
            die("somebody has meddled with descriptor %d", fd);
    }
    return VK_SUCCESS;
}

static VkResult process_take_signal(struct call *call)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    kill(getpid(), SIGUSR1);
    poll(NULL, 0, SIGNAL_GRACE_MS);
    return sigwaitinfo(&set, NULL) == SIGUSR1 ? VK_SUCCESS : VK_ERROR_UNKNOWN;
}

void process_enter_sandbox(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        SANDBOX_RULE(SYS_socket, SECCOMP_RET_ERRNO | EPERM),
        SANDBOX_RULE(SYS_connect, SECCOMP_RET_ERRNO | EPERM),
        SANDBOX_RULE(SYS_getsockopt, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_setsockopt, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_getpeername, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_getcpu, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_membarrier, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_sched_setscheduler, SECCOMP_RET_KILL_PROCESS),
        SANDBOX_RULE(SYS_timerfd_create, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {ARRAY_SIZE(rules), rules};

    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) < 0)
        die("cannot enter a sandbox: %s", strerror(errno));
}

static VkResult process_sandbox(struct call *call)
{
    process_enter_sandbox();
    return VK_SUCCESS;
}

const struct command process_commands[] = {
    {"clock", process_clock, 0, "", "Replies with CLOCK_MONOTONIC in nanoseconds."},
    {"sleep", process_sleep, 1, "MILLISECONDS", "Waits."},
    {"fork", process_fork, 0, "", "Replies with the pid of a child that lives until input ends."},
    {"reopen", process_reopen, 0, "", "Closes all descriptors, and opens sockets in their place."},
    {"inspect", process_inspect, 0, "", "Fails if those have been written to, read or closed."},
    {"signal", process_take_signal, 0, "",
     "Blocks SIGUSR1, raises it and takes it. It dies if another thread takes it first."},
    {"sandbox", process_sandbox, 0, "",
     "Like Chromium's, forbids new sockets, and kills for some calls."},
    {"exec", process_exec, 1, "PROGRAM [ARGUMENT]...", "Does not reply."},
    {"abort", process_abort, 0, "", "Does not reply."},
    {"quit", process_quit, 0, "[STATUS]", "Exits without freeing or destroying anything."},
    {"vanish", process_vanish, 0, "[quick|killed]", "Ends by _exit(), quick_exit() or SIGKILL."},
    {"close", process_close, 0, "[for-good]",
     "Closes all descriptors but the first three. With `for-good`, none can be opened until the\n  "
     "  next `close`."},
    {"linger", process_linger, 0, "", "Has the very end of its exit take 100 ms."},
    {"atexit", process_exit_late, 0, "", "Has an exit handler free and destroy everything."},
    {0},
};
