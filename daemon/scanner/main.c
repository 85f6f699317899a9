/* vkmem-scanner: tells vkmemd what the kernel and NVML know of every program's GPU memory. */
#include "common/quantity.h"
#include "common/text.h"
#include "daemon/scanner/base/sandbox.h"
#include "daemon/scanner/record.h"
#include "daemon/scanner/replay.h"
#include "daemon/scanner/session.h"
#include "proto/address.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#define INTERVAL_MIN (10 * NS_PER_MS)

static const char help[] =
    "Usage: vkmem-scanner [--socket ADDRESS] [--interval DURATION] [--no-bpf]\n"
    "       vkmem-scanner --capture FILE [--no-bpf]\n"
    "       vkmem-scanner --replay FILE --socket ADDRESS\n"
    "\n"
    "Tell vkmemd what the kernel and NVML know of every program's GPU memory, so that\n"
    "OpenGL, video, CUDA and the compositor count too. Runs in the foreground until\n"
    "SIGTERM. Without privilege, it covers its own user's processes.\n"
    "\n"
    "Options:\n"
    "      --socket ADDRESS     the daemon's path, or @NAME (default: $VKMEM_SOCKET,\n"
    "                           else " ADDRESS_DEFAULT_PATH " or " ADDRESS_DEFAULT_ABSTRACT ")\n"
    "      --interval DURATION  look at every process this often (default: sample\n"
    "                           every 10s, and every second while somebody watches)\n"
    "      --no-bpf             work from /proc alone\n"
    "      --capture FILE       save what one sample reads, for a bug report, and end.\n"
    "                           It has no names, users or command lines. - is stdout\n"
    "      --replay FILE        tell a daemon of that capture in place of this machine\n"
    "  -h, --help               show this help\n"
    "      --version            show the version\n"
    "\n"
    "Example:\n"
    "  vkmemd --socket @mine --db :memory: &\n"
    "  vkmem-scanner --socket @mine --interval 2s\n"
    "  sudo vkmem-scanner --capture my-gpu.txt\n";

static const struct option long_options[] = {
    {"socket", required_argument, NULL, 's'}, {"interval", required_argument, NULL, 'i'},
    {"no-bpf", no_argument, NULL, 'n'},       {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},      {"capture", required_argument, NULL, 'c'},
    {"replay", required_argument, NULL, 'r'}, {0},
};

struct options {
    const char *socket;
    const char *capture, *replay; /* files; NULL if not given */
    uint64_t interval;
    bool no_bpf;
};

static _Noreturn void refuse(const char *before, const char *word, const char *after)
{
    char clean[256];

    text_clean(clean, sizeof(clean), word);
    errx(2, "%s '%s'%s", before, clean, after);
}

static struct options parse_options(int argc, char **argv)
{
    static const char see_help[] = "; see vkmem-scanner --help";
    struct options options = {.socket = address_from_environment()};
    struct address address;

    for (;;) {
        const char *word = argv[optind];
        const int option = getopt_long(argc, argv, "+:h", long_options, NULL);
        if (option == -1)
            break;
        switch (option) {
        case 's':
            options.socket = optarg;
            break;
        case 'i':
            if (quantity_parse_duration(optarg, &options.interval) < 0 ||
                options.interval < INTERVAL_MIN)
                refuse("--interval", optarg, " is not a duration of 10ms or more, such as 2s");
            break;
        case 'n':
            options.no_bpf = true;
            break;
        case 'c':
            options.capture = optarg;
            break;
        case 'r':
            options.replay = optarg;
            break;
        case 'h':
        case 'V':
            fputs(option == 'h' ? help : "vkmem-scanner " VKMEM_VERSION "\n", stdout);
            exit(0);
        default:
            refuse(option == ':' ? "no value follows" : "unknown option", word, see_help);
        }
    }
    if (optind < argc)
        refuse("unexpected argument", argv[optind], see_help);
    if (options.socket && address_parse(&address, options.socket) < 0)
        refuse("the socket", options.socket, " is not a path or @NAME of 1 to 107 bytes");
    if (options.capture && options.replay)
        errx(2, "give --capture or --replay, not both");
    if (options.replay && !options.socket)
        errx(2, "--replay needs the --socket of a daemon of your own, to keep the capture out of "
                "this machine's history");
    return options;
}

/* There is nothing to save: the daemon drops all that it was told when the connection ends. */
static void on_stop(int signal)
{
    (void)signal;
    _exit(0);
}

static _Noreturn void fail_on_file(const char *verb, const char *path, const char *cause)
{
    char clean_path[1024], clean_cause[4 * CAPTURE_FAULT_SIZE];

    text_clean(clean_path, sizeof(clean_path), path);
    text_clean(clean_cause, sizeof(clean_cause), cause);
    errx(1, "cannot %s '%s': %s", verb, clean_path, clean_cause);
}

static void enter_sandbox(struct sampler *sampler)
{
    const int error = sandbox_enter(&sampler->reads_all_users);
    if (error)
        errx(1, "cannot give up its privileges: %s", strerror(-error));
}

static void prepare_to_read_machine(struct sampler *sampler, bool no_bpf)
{
    if (no_bpf)
        strcpy(sampler->bpf_fault, "vkmem-scanner was started with --no-bpf");
    else
        sampler->iterator = iterator_load(sampler->bpf_fault);
    enter_sandbox(sampler);

    if (sampler->iterator)
        warnx("reading DRM handle tables through BPF");
    else
        warnx("working from /proc alone: %s", sampler->bpf_fault);
    if (!sampler->reads_all_users)
        warnx("covering only its own user's processes: those of others need CAP_SYS_PTRACE and "
              "CAP_DAC_READ_SEARCH");
}

/* A capture comes from a stranger, so it is read inside the sandbox. */
static void prepare_to_replay(struct sampler *sampler, const char *path)
{
    char fault[CAPTURE_FAULT_SIZE];

    enter_sandbox(sampler);
    if (!replay_start(sampler, path, fault))
        fail_on_file("replay", path, fault);
    sampler->reads_all_users = !capture_find("scanner", "users", "one");
    if (!sampler_has_bpf(sampler))
        strcpy(sampler->bpf_fault, "the capture was taken without it");
}

/* The file is opened with all the caller's rights, and emptied only once the sample is in. */
static int capture(struct sampler *sampler, const struct options *options)
{
    const char *path = options->capture;
    const int fd =
        strcmp(path, "-") == 0 ? STDOUT_FILENO : open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (fd < 0)
        fail_on_file("write", path, strerror(errno));

    prepare_to_read_machine(sampler, options->no_bpf);
    const int error = record_capture(sampler, fd);
    if (error || close(fd) < 0)
        fail_on_file("write", path, strerror(error ? -error : errno));
    return 0;
}

int main(int argc, char **argv)
{
    static struct sampler sampler;

    signal(SIGPIPE, SIG_IGN);
    const struct options options = parse_options(argc, argv);
    sampler_init(&sampler);
    if (options.capture)
        return capture(&sampler, &options);

    signal(SIGTERM, on_stop);
    signal(SIGINT, on_stop);
    if (options.replay)
        prepare_to_replay(&sampler, options.replay);
    else
        prepare_to_read_machine(&sampler, options.no_bpf);
    sd_notify(false, "READY=1");
    session_run(&sampler, options.socket, options.interval);
}
