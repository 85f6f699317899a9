#include "client/ctl/commands/alerts/hook.h"

#include "client/ctl/input/command.h"
#include "client/ctl/views/failure.h"
#include "common/format.h"
#include "proto/alerts.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* A file and not a pipe, since the command need not read it. NULL with errno set. */
static FILE *input_open(const Wire__Failure *alert)
{
    const int fd = memfd_create("vkmem-alert", MFD_CLOEXEC);
    FILE *input = fd < 0 ? NULL : fdopen(fd, "w+");
    if (!input) {
        if (fd >= 0)
            close(fd);
        return NULL;
    }

    struct emitter out = emitter_begin();
    alert_put(&out, alert);
    if (emitter_write(&out, input, false) == 0 && fseek(input, 0, SEEK_SET) == 0)
        return input;
    fclose(input);
    errno = ENOMEM;
    return NULL;
}

static void variables_set(const Wire__Failure *alert, const char *sentence)
{
    const bool has_process = alert_has_process(alert);

    setenv("VKMEM_ALERT", alert_kind_name(alert->kind), true);
    setenv("VKMEM_ALERT_TEXT", sentence, true);
    setenv("VKMEM_ALERT_PID", has_process ? format_text("%" PRIu32, alert->pid).text : "", true);
    setenv("VKMEM_ALERT_UID", has_process ? format_text("%" PRIu32, alert->uid).text : "", true);
}

/* Returns a status as waitpid() gives it, or a negative errno value. */
static int shell_run(const char *command, int input)
{
    char *const argv[] = {"sh", "-c", "--", (char *)command, NULL};
    posix_spawn_file_actions_t actions;
    pid_t pid;
    int status;

    /* If that was ignored by whoever started this process, there would be no status to get. */
    signal(SIGCHLD, SIG_DFL);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    const int error = posix_spawn(&pid, "/bin/sh", &actions, NULL, argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (error)
        return -error;
    return TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0 ? -errno : status;
}

void hook_run(const char *command, const Wire__Failure *alert)
{
    const struct alert_sentence sentence = alert_describe(alert, format_user(alert->uid).text);

    variables_set(alert, sentence.text);
    FILE *input = input_open(alert);
    const int status = input ? shell_run(command, fileno(input)) : -errno;
    if (input)
        fclose(input);

    if (status < 0)
        command_note("cannot run the command (%s) for: %s", strerror(-status), sentence.text);
    else if (WIFSIGNALED(status))
        command_note("the command was ended by signal %d for: %s", WTERMSIG(status), sentence.text);
    else if (status)
        command_note("the command exited with %d for: %s", WEXITSTATUS(status), sentence.text);
}
