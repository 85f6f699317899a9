#include "client/ctl/commands/run/child.h"

#include "common/util.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    EXIT_CANNOT_RUN = 126,
    EXIT_NOT_FOUND = 127,
    GRACE_IDLE_MS = 100,
    GRACE_MAX_MS = 2000,
};

/* Not those that stop a process: the shell waits for us, so we must stop along with the command. */
static const int relayed[] = {SIGHUP,  SIGINT,  SIGQUIT, SIGABRT,  SIGUSR1, SIGUSR2,
                              SIGPIPE, SIGALRM, SIGTERM, SIGWINCH, SIGPWR};

struct child {
    pid_t pid;
    int status; /* as from waitpid(); -1 while it runs */
    int signals;
    bool interrupted;
    sigset_t inherited_mask;
    sighandler_t inherited_on_child;
};

static int child_prepare(struct child *child)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    for (size_t i = 0; i < ARRAY_SIZE(relayed); i++)
        sigaddset(&signals, relayed[i]);
    for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
        sigaddset(&signals, number);

    *child = (struct child){.status = -1, .inherited_on_child = signal(SIGCHLD, SIG_DFL)};
    sigprocmask(SIG_BLOCK, &signals, &child->inherited_mask);
    child->signals = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
    return child->signals < 0 ? -errno : 0;
}

/* In the new process. */
static void child_restore_signals(const struct child *child)
{
    close(child->signals);
    signal(SIGCHLD, child->inherited_on_child);
    sigprocmask(SIG_SETMASK, &child->inherited_mask, NULL);
}

/* Returns a pid, or a negative errno value. Not posix_spawn, which cannot keep SIGCHLD ignored. */
static pid_t child_start(const struct child *child, char *const argv[], int *exec_error)
{
    int news[2];
    if (pipe2(news, O_CLOEXEC) < 0)
        return -errno;

    pid_t pid = fork();
    if (pid == 0) {
        child_restore_signals(child);
        execvp(argv[0], argv);
        const int error = -errno;
        (void)!write(news[1], &error, sizeof(error));
        _exit(error == -ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
    }
    if (pid < 0)
        pid = -errno;
    close(news[1]);
    if (read(news[0], exec_error, sizeof(*exec_error)) != sizeof(*exec_error))
        *exec_error = 0;
    close(news[0]);
    return pid;
}

/* A second Ctrl-C means "now" to many programs, so none must arrive twice. */
static bool child_has_seen(pid_t pid, const struct signalfd_siginfo *info)
{
    if (info->ssi_code != SI_KERNEL)
        return info->ssi_pid == (uint32_t)pid;
    /* A terminal signals a whole group, but tells only its session's leader of a hang-up. */
    if (info->ssi_signo == SIGALRM || (info->ssi_signo == SIGHUP && getsid(0) == getpid()))
        return false;
    return getpgid(pid) == getpgrp();
}

static bool asks_to_end(int number)
{
    struct sigaction action;
    return (number == SIGHUP || number == SIGINT || number == SIGQUIT || number == SIGTERM) &&
           sigaction(number, NULL, &action) == 0 && action.sa_handler != SIG_IGN;
}

/* Waits once, for a signal, `other_fd` or the time limit; passes signals on, and reaps. */
static void child_attend(struct child *child, int other_fd, int timeout_ms)
{
    struct pollfd sources[] = {{child->signals, POLLIN, 0}, {other_fd, POLLIN, 0}};
    struct signalfd_siginfo info;
    int how;

    poll(sources, ARRAY_SIZE(sources), timeout_ms);
    while (read(child->signals, &info, sizeof(info)) == sizeof(info)) {
        const int number = (int)info.ssi_signo;
        child->interrupted |= asks_to_end(number);
        if (number != SIGCHLD && child->status < 0 && !child_has_seen(child->pid, &info))
            kill(child->pid, number);
    }
    for (pid_t ended; (ended = waitpid(-1, &how, WNOHANG)) > 0;)
        if (ended == child->pid && child->status < 0)
            child->status = how;
}

int child_leave_others_behind(void)
{
    const pid_t self = getpid();
    struct child child;
    siginfo_t info;

    if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WALL) < 0)
        return 0;
    const int error = child_prepare(&child);
    if (error)
        return error;

    child.pid = fork();
    if (child.pid < 0)
        return -errno;
    if (child.pid == 0) {
        child_restore_signals(&child);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        return getppid() == self ? 0 : -ESRCH;
    }
    while (child.status < 0)
        child_attend(&child, -1, -1);
    _exit(exit_status_of(child.status));
}

static void child_follow(struct child *child, const struct following *following)
{
    struct descendant_monitor *monitor = following->monitor;

    while (child->status < 0 ||
           (following->waits && !child->interrupted && descendant_monitor_count(monitor) > 0)) {
        child_attend(child, descendant_monitor_fd(monitor), descendant_monitor_pause_ms(monitor));
        descendant_monitor_look(monitor);
        following->after_look(following->context);
    }
}

/* A command may tell a process to end and not wait for it, as xvfb-run does with its server. */
static void child_give_grace(struct child *child, struct descendant_monitor *monitor)
{
    const uint64_t began = clock_ns(CLOCK_MONOTONIC);
    uint64_t worked = began;

    while (descendant_monitor_count(monitor) > 0) {
        const uint64_t now = clock_ns(CLOCK_MONOTONIC);
        worked = descendant_monitor_sees_work(monitor) ? now : worked;
        if (now - worked > GRACE_IDLE_MS * NS_PER_MS || now - began > GRACE_MAX_MS * NS_PER_MS)
            return;
        child_attend(child, -1, GRACE_IDLE_MS / 10);
        descendant_monitor_look(monitor);
    }
}

int child_run(char *const argv[], const struct following *following, int *status)
{
    struct child child;
    int exec_error = 0;

    *status = -1;
    const int error = child_prepare(&child);
    if (error)
        return error;

    /* An orphan that has also cleared its environment is then still known as our descendant. */
    prctl(PR_SET_CHILD_SUBREAPER, 1);

    child.pid = child_start(&child, argv, &exec_error);
    if (child.pid > 0) {
        child_follow(&child, following);
        child_give_grace(&child, following->monitor);
    }
    close(child.signals);
    *status = child.status;
    return child.pid < 0 ? child.pid : exec_error;
}
