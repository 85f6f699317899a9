#include "tests/support/internal.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static struct child *newest;

void arguments_add(struct arguments *arguments, const char *const values[])
{
    for (; *values; values++) {
        assert_true(arguments->count < MAX_ARGUMENTS);
        arguments->values[arguments->count++] = *values;
    }
}

const char *const *harness_argv(const char *first, ...)
{
    struct arguments *arguments = harness_keep(calloc(1, sizeof(*arguments)));
    va_list list;
    va_start(list, first);
    for (const char *value = first; value; value = va_arg(list, const char *))
        arguments_add(arguments, (const char *const[]){value, NULL});
    va_end(list);
    return arguments->values;
}

size_t arguments_count_variables(const char *const argv[])
{
    size_t count = 0;
    while (argv[count] && argv[count][strcspn(argv[count], "=/")] == '=')
        count++;
    return count;
}

static int capture_open(struct capture *capture, const char *suffix)
{
    static unsigned serial;
    capture->path = harness_path(harness_format("process-%u.%s", serial++ / 2, suffix));
    capture->text = "";
    int fd = open(capture->path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0666);
    assert_return_code(fd, errno);
    return fd;
}

static const char *capture_read(struct capture *capture)
{
    struct stat status;
    if (stat(capture->path, &status) == 0 && status.st_size != capture->size) {
        capture->size = status.st_size;
        capture->text = harness_read(capture->path);
    }
    return capture->text;
}

static _Noreturn void become(const char *const argv[], const int streams[3])
{
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    /* A shell that runs the tests in the background has some signals ignored, too. */
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    for (int fd = 0; fd < 3; fd++)
        dup2(streams[fd], fd);
    for (size_t count = arguments_count_variables(argv); count > 0; count--)
        putenv((char *)*argv++);
    execvp(argv[0], (char *const *)argv);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", argv[0], strerror(errno));
    _exit(127);
}

struct process *process_startv(const char *const argv[])
{
    struct child *child = harness_keep(calloc(1, sizeof(*child)));
    for (size_t i = 0; argv[i]; i++)
        child->command = harness_format("%s %s", i ? child->command : "$", argv[i]);

    int input[2];
    assert_return_code(pipe2(input, O_CLOEXEC), errno);
    int streams[3] = {input[0]};
    streams[1] = capture_open(&child->output, "out");
    streams[2] = capture_open(&child->errors, "err");
    pid_t pid = fork();
    assert_return_code(pid, errno);
    if (pid == 0)
        become(argv, streams);
    setpgid(pid, pid);
    for (int i = 0; i < 3; i++)
        close(streams[i]);

    child->process = (struct process){.pid = pid, .status = -1, .input = input[1]};
    child->older = newest;
    newest = child;
    return &child->process;
}

struct process *process_runv(const char *const argv[])
{
    struct process *process = process_startv(argv);
    process_close_input(process);
    process_wait(process);
    return process;
}

const char *process_output(struct process *process)
{
    return capture_read(&child_of(process)->output);
}

const char *process_errors(struct process *process)
{
    return capture_read(&child_of(process)->errors);
}

void process_describe(struct process *process)
{
    fprintf(stderr, "%s\n(pid %d, %s)\n%s%s", child_of(process)->command, process->pid,
            process_has_ended(process) ? harness_format("status %d", process->status) : "running",
            process_output(process), process_errors(process));
}

void process_write(struct process *process, const char *text)
{
    if (dprintf(process->input, "%s", text) < 0) {
        process_describe(process);
        harness_fail("the process does not take input");
    }
}

void process_close_input(struct process *process)
{
    if (process->input >= 0)
        close(process->input);
    process->input = -1;
}

void process_signal(struct process *process, int signal)
{
    /* Once it has been reaped, the pid may be somebody else's. */
    if (process->status < 0)
        kill(process->pid, signal);
}

bool process_has_ended(struct process *process)
{
    int status;
    if (process->status < 0 && waitpid(process->pid, &status, WNOHANG) == process->pid)
        process->status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return process->status >= 0;
}

static bool ends_in_time(struct process *process)
{
    struct patience patience = patience_begin(4 * HARNESS_PATIENCE_MS);
    while (!process_has_ended(process))
        if (!patience_pause(&patience))
            return false;
    return true;
}

int process_wait(struct process *process)
{
    if (!ends_in_time(process)) {
        process_describe(process);
        harness_fail("the process does not end");
    }
    return process->status;
}

int process_kill(struct process *process, int signal)
{
    process_signal(process, signal);
    return process_wait(process);
}

void assert_status(struct process *process, int status)
{
    if (process_wait(process) != status) {
        process_describe(process);
        harness_fail("the status should be %d", status);
    }
}

static bool has_written(struct process *process, const char *text)
{
    return strstr(process_output(process), text) || strstr(process_errors(process), text);
}

void process_await(struct process *process, const char *text)
{
    struct patience patience = patience_begin(HARNESS_PATIENCE_MS);
    for (;;) {
        bool ended = process_has_ended(process);
        if (has_written(process, text))
            return;
        if (ended || !patience_pause(&patience)) {
            process_describe(process);
            harness_fail("the process never wrote \"%s\"", text);
        }
    }
}

uint64_t process_status_field(struct process *process, const char *name)
{
    const char *status = harness_read(harness_format("/proc/%d/status", process->pid));
    const char *key = harness_format("\n%s:", name);
    assert_contains(status, key);
    return strtoull(strstr(status, key) + strlen(key), NULL, 10);
}

void display_start(void)
{
    harness_require("Xvfb");
    struct process *server = process_start("Xvfb", "-displayfd", "1", "-nolisten", "tcp",
                                           "-noreset", "-screen", "0", "800x600x24");
    /* SIGKILL would leave its socket behind. */
    child_of(server)->ending = ENDING_TERMINATE;
    wait_until(strchr(process_output(server), '\n'));
    setenv("DISPLAY", harness_format(":%ld", strtol(process_output(server), NULL, 10)), 1);
}

static bool end(struct child *child)
{
    struct process *process = &child->process;
    bool clean = true;
    /* Before it starts to exit: SIGCONT would cancel the stop that LeakSanitizer then waits for. */
    process_signal(process, SIGCONT);
    process_close_input(process);
    if (!process_has_ended(process) && child->ending != ENDING_KILL) {
        if (child->ending == ENDING_TERMINATE)
            process_signal(process, SIGTERM);
        clean = ends_in_time(process) && process->status == 0;
    }
    if (process->status < 0) {
        kill(-process->pid, SIGKILL);
        ends_in_time(process);
    }
    const char *errors = process_errors(process);
    return clean && !strstr(errors, "Sanitizer") && !strstr(errors, "runtime error:");
}

/* Whether an actor or daemon has crashed without the test's noticing. */
static bool died_unseen(struct child *child)
{
    struct process *process = &child->process;
    return child->ending != ENDING_KILL && process->status < 0 && process_has_ended(process) &&
           (process->status == 128 + SIGSEGV || process->status == 128 + SIGBUS ||
            (child->ending == ENDING_TERMINATE && process->status == 128 + SIGABRT));
}

bool process_end_all(void)
{
    bool clean = true;
    for (; newest; newest = newest->older) {
        bool died = died_unseen(newest);
        if (!end(newest) || died) {
            fprintf(stderr, "This process ended badly:\n");
            process_describe(&newest->process);
            clean = false;
        }
    }
    return clean;
}
