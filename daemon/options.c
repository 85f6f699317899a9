#include "daemon/options.h"

#include "common/path.h"
#include "common/quantity.h"
#include "daemon/base/log.h"
#include "proto/address.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_KEEP (30 * 86400 * NS_PER_S)
#define DEFAULT_MAX_SIZE (UINT64_C(256) << 20)
#define DEFAULT_ALERT_FULL (QUANTITY_WHOLE / 100 * 90)

static const char help[] =
    "Usage: vkmemd [--socket ADDRESS]... [--db PATH] [--keep DURATION]\n"
    "              [--max-db-size SIZE] [--alert-full PERCENT] [--alert-user SIZE]\n"
    "\n"
    "Collect GPU memory use from Vulkan programs and from vkmem-scanner, count shared\n"
    "memory once, and keep its history. Runs in the foreground until SIGTERM.\n"
    "\n"
    "Options:\n"
    "      --socket ADDRESS    listen on a path, or on @NAME; may be repeated\n"
    "                          (default: systemd's sockets, else $VKMEM_SOCKET, else\n"
    "                          " ADDRESS_DEFAULT_PATH " and " ADDRESS_DEFAULT_ABSTRACT ")\n"
    "      --db PATH           the history database, or :memory: (default: history.db\n"
    "                          in /var/lib/vkmem for root, else ~/.local/state/vkmem)\n"
    "      --keep DURATION     how long to keep history, as in 12h, 30d, 3mo or 1y\n"
    "                          (default: 30d)\n"
    "      --max-db-size SIZE  how large the database may grow (default: 256M)\n"
    "      --alert-full PERCENT\n"
    "                          raise an alert when a GPU is so full, or with 0 never\n"
    "                          (default: 90)\n"
    "      --alert-user SIZE   raise an alert when a user holds more (default: never)\n"
    "  -h, --help              show this help\n"
    "      --version           show the version\n"
    "\n"
    "Example:\n"
    "  vkmemd --socket @mine --db :memory: &\n"
    "  VKMEM_SOCKET=@mine vkmemctl top\n";

static const struct option long_options[] = {
    {"socket", required_argument, NULL, 's'},
    {"db", required_argument, NULL, 'd'},
    {"keep", required_argument, NULL, 'k'},
    {"max-db-size", required_argument, NULL, 'm'},
    {"alert-full", required_argument, NULL, 'f'},
    {"alert-user", required_argument, NULL, 'u'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static bool options_add_socket(struct options *options, const char *text)
{
    struct address address;

    if (address_parse(&address, text) < 0)
        log_error("--socket '%s' is not a path or @NAME of 1 to 107 bytes", text);
    else if (options->socket_count == ARRAY_SIZE(options->sockets))
        log_error("at most %zu sockets may be given", ARRAY_SIZE(options->sockets));
    else
        return (options->sockets[options->socket_count++] = text) != NULL;
    return false;
}

/* Says what is wrong with a quantity, if anything is. */
static bool quantity_check(int error, const char *option, const char *text, const char *forms)
{
    if (error == -ENOTUNIQ)
        log_error("%s '%s' is ambiguous: leave the comma out, or write a point for it", option,
                  text);
    else if (error)
        log_error("%s '%s' is not %s", option, text, forms);
    return !error;
}

/* Read as too short, it would delete history, so nothing is guessed. */
static bool options_take_keep(struct history_options *history, const char *text)
{
    const int error = quantity_parse_duration(text, &history->keep);

    if (!error && quantity_may_mean_months(text)) {
        log_error("--keep '%s' is ambiguous: write mo for months, or min for minutes", text);
        return false;
    }
    return quantity_check(error || history->keep ? error : -ERANGE, "--keep", text,
                          "a duration such as " QUANTITY_DURATION_FORMS);
}

static bool options_take_full(uint64_t *full, const char *text)
{
    const int error = quantity_parse_percent(text, full);

    return quantity_check(error || *full <= QUANTITY_WHOLE ? error : -ERANGE, "--alert-full", text,
                          "a percentage from 0 to 100, such as 90 or 97.5%");
}

static bool options_take(struct options *options, int option, const char *word)
{
    struct history_options *history = &options->history;

    switch (option) {
    case 's':
        return options_add_socket(options, optarg);
    case 'd':
        history->path = optarg;
        if (optarg[0])
            return true;
        log_error("--db needs a path, or :memory:");
        return false;
    case 'k':
        return options_take_keep(history, optarg);
    case 'm':
        return quantity_check(quantity_parse_size(optarg, &history->max_size), "--max-db-size",
                              optarg, "a size such as " QUANTITY_SIZE_FORMS);
    case 'f':
        return options_take_full(&options->alerts.full, optarg);
    case 'u':
        return quantity_check(quantity_parse_size(optarg, &options->alerts.user), "--alert-user",
                              optarg, "a size such as " QUANTITY_SIZE_FORMS);
    case ':':
        log_error("%s needs a value; see vkmemd --help", word);
        return false;
    default:
        log_error("unknown option '%s'; see vkmemd --help", word);
        return false;
    }
}

enum options_result options_parse(struct options *options, int argc, char **argv)
{
    *options = (struct options){
        .history = {.keep = DEFAULT_KEEP, .max_size = DEFAULT_MAX_SIZE},
        .alerts.full = DEFAULT_ALERT_FULL,
    };

    for (;;) {
        const char *word = argv[optind];
        const int option = getopt_long(argc, argv, "+:h", long_options, NULL);
        if (option == -1)
            break;
        if (option == 'h' || option == 'V') {
            fputs(option == 'h' ? help : "vkmemd " VKMEM_VERSION "\n", stdout);
            return OPTIONS_DONE;
        }
        if (!options_take(options, option, word))
            return OPTIONS_WRONG;
    }
    if (optind == argc)
        return OPTIONS_RUN;
    log_error("unexpected argument '%s'; see vkmemd --help", argv[optind]);
    return OPTIONS_WRONG;
}

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && value[0] == '/' ? value : NULL;
}

int options_default_database(char path[PATH_MAX])
{
    const char *folder = variable("STATE_DIRECTORY");
    const char *below = "";

    if (!folder && geteuid() == 0)
        folder = "/var/lib/vkmem";
    else if (!folder && (folder = variable("XDG_STATE_HOME")))
        below = "/vkmem";
    else if (!folder && (folder = variable("HOME")))
        below = "/.local/state/vkmem";
    if (!folder || path_format(path, "%s%s/history.db", folder, below) < 0) {
        log_error("cannot tell where to keep history; give --db PATH, or --db :memory:");
        return -ENOENT;
    }
    return 0;
}
