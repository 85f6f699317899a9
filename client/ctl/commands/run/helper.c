#include "client/ctl/commands/run/helper.h"

#include "proto/address.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/wait.h>
#include <unistd.h>

#define SCANNER_INTERVAL "200ms"

enum {
    LISTEN_FD = 3, /* where sd_listen_fds() looks */
};

/* It must hold none of our pipes: whoever reads one would wait for the helper too. */
static void arrange_descriptors(int listener, int log)
{
    const int null = open("/dev/null", O_RDONLY);
    int sources[] = {null, log, log, [LISTEN_FD] = listener < 0 ? null : listener};

    /* In two steps, since any of them may now have one of the numbers that they are to get. */
    for (int fd = 0; fd <= LISTEN_FD; fd++)
        sources[fd] = fcntl(sources[fd], F_DUPFD, LISTEN_FD + 1);
    for (int fd = 0; fd <= LISTEN_FD; fd++)
        dup2(sources[fd], fd);
    closefrom(LISTEN_FD + 1);
}

static _Noreturn void become_helper(const char *program, const char *const *argv, int listener,
                                    int log, pid_t parent)
{
    char pid[16];
    sigset_t none;

    /* Ctrl-C is for the command; the helper must still be there for the report. */
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    arrange_descriptors(listener, log);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    snprintf(pid, sizeof(pid), "%d", getpid());
    setenv("LISTEN_PID", pid, 1);
    setenv("LISTEN_FDS", listener < 0 ? "0" : "1", 1);
    /* If we are part of a service, these are meant for the command. */
    unsetenv("LISTEN_FDNAMES");
    unsetenv("NOTIFY_SOCKET");
    unsetenv("WATCHDOG_USEC");

    execv(program, (char *const *)argv);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", program, strerror(errno));
    _exit(EXIT_FAILURE);
}

static int helper_start(struct helper *helper, const char *program, const char *const *argv,
                        int listener)
{
    const pid_t parent = getpid();

    helper->log = memfd_create("vkmem-log", MFD_CLOEXEC);
    helper->pid = helper->log < 0 ? -1 : fork();
    if (helper->pid == 0)
        become_helper(program, argv, listener, helper->log, parent);
    return helper->pid < 0 ? -errno : 0;
}

/*
 * We make the listening socket and hand it over as systemd would. So nobody else can take the
 * address first, and there is no need to wait until the daemon is ready.
 */
int helper_start_daemon(struct helper *helper, const char *program)
{
    static const char *const argv[] = {"vkmemd", "--db", ":memory:", NULL};
    uint64_t name;

    if (getrandom(&name, sizeof(name), 0) < 0)
        return -errno;
    snprintf(helper->address, sizeof(helper->address), "@vkmem-run-%016" PRIx64, name);
    const int listener = address_listen(helper->address);
    if (listener < 0)
        return listener;

    const int error = helper_start(helper, program, argv, listener);
    close(listener);
    return error;
}

int helper_start_scanner(struct helper *helper, const char *program, const struct helper *daemon)
{
    const char *const argv[] = {"vkmem-scanner", "--socket",       daemon->address,
                                "--interval",    SCANNER_INTERVAL, NULL};

    return helper_start(helper, program, argv, -1);
}

void helper_stop(struct helper *helper)
{
    /* If it died and was reaped along with the command's orphans, its pid is no longer ours. */
    if (helper->pid > 0 && waitpid(helper->pid, NULL, WNOHANG) == 0) {
        kill(helper->pid, SIGKILL);
        waitpid(helper->pid, NULL, 0);
    }
    if (helper->pid && helper->log >= 0)
        close(helper->log);
}

const char *helper_last_words(struct helper *helper)
{
    const off_t room = sizeof(helper->tail) - 1;
    const off_t size = lseek(helper->log, 0, SEEK_CUR);
    ssize_t length = pread(helper->log, helper->tail, (size_t)room, size > room ? size - room : 0);

    while (length > 0 && helper->tail[length - 1] == '\n')
        length--;
    helper->tail[length > 0 ? length : 0] = '\0';
    const char *newline = strrchr(helper->tail, '\n');
    return newline ? newline + 1 : helper->tail;
}
