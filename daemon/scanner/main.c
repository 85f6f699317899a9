/* vkmem-scanner: tells vkmemd what the kernel and NVML know of every program's GPU memory. */
#include "common/quantity.h"
#include "common/text.h"
#include "daemon/scanner/base/sandbox.h"
#include "daemon/scanner/session.h"
#include "proto/address.h"

#include <err.h>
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
    "  -h, --help               show this help\n"
    "      --version            show the version\n"
    "\n"
    "Example:\n"
    "  vkmemd --socket @mine --db :memory: &\n"
    "  vkmem-scanner --socket @mine --interval 2s\n";

static const struct option long_options[] = {
    {"socket", required_argument, NULL, 's'}, {"interval", required_argument, NULL, 'i'},
    {"no-bpf", no_argument, NULL, 'n'},       {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},      {0},
};

struct options {
    const char *socket;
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
    return options;
}

/* There is nothing to save: the daemon drops all that it was told when the connection ends. */
static void on_stop(int signal)
{
    (void)signal;
    _exit(0);
}

int main(int argc, char **argv)
{
    static struct sampler sampler;

    signal(SIGTERM, on_stop);
    signal(SIGINT, on_stop);
    signal(SIGPIPE, SIG_IGN);
    const struct options options = parse_options(argc, argv);

    sampler_init(&sampler, "/proc", "/sys");
    if (options.no_bpf)
        strcpy(sampler.bpf_fault, "vkmem-scanner was started with --no-bpf");
    else
        sampler.iterator = iterator_load(sampler.bpf_fault);
    const int error = sandbox_enter(&sampler.reads_all_users);
    if (error)
        errx(1, "cannot give up its privileges: %s", strerror(-error));

    if (sampler.iterator)
        warnx("reading DRM handle tables through BPF");
    else
        warnx("working from /proc alone: %s", sampler.bpf_fault);
    if (!sampler.reads_all_users)
        warnx("covering only its own user's processes: those of others need CAP_SYS_PTRACE and "
              "CAP_DAC_READ_SEARCH");
    sd_notify(false, "READY=1");
    session_run(&sampler, options.socket, options.interval);
}
