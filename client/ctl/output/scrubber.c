#include "client/ctl/output/scrubber.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <pwd.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define HOMES "/home/"

struct secret {
    const char *text;
    size_t length; /* 0: there is none */
    const char *stand_in;
};

enum {
    SECRETS = 4,
};

static struct secret secret_of_folder(const char *path)
{
    size_t length = path ? strlen(path) : 0;

    while (length && path[length - 1] == '/')
        length--;
    return (struct secret){path, length, "~"};
}

/* A number, such as the start of an address, would match the parts of a date. */
static struct secret secret_of_host(const char *name, size_t length)
{
    return (struct secret){name, strspn(name, "0123456789-") < length ? length : 0, "[host]"};
}

/* Under Wine, paths have backslashes and any case. */
static bool text_starts_like(const char *text, const char *start, size_t length)
{
    for (size_t i = 0; i < length; i++)
        if (tolower(text[i] == '\\' ? '/' : (unsigned char)text[i]) !=
            tolower((unsigned char)start[i]))
            return false;
    return true;
}

/* How many bytes at `at` are a secret, which must not be a part of a longer word. */
static size_t secret_match(const struct secret *secret, const char *text, const char *at)
{
    if (!secret->length || !text_starts_like(at, secret->text, secret->length) ||
        isalnum((unsigned char)at[secret->length]))
        return 0;
    return *secret->text == '/' || at == text || !isalnum((unsigned char)at[-1]) ? secret->length
                                                                                 : 0;
}

static bool text_scrub(json_t *value, const struct secret secrets[SECRETS])
{
    const char *text = json_string_value(value);
    char *clean = NULL;
    size_t size;
    FILE *out = open_memstream(&clean, &size);

    for (const char *at = text; out && *at;) {
        const struct secret *secret = secrets;
        while (secret < secrets + SECRETS && !secret_match(secret, text, at))
            secret++;
        if (secret < secrets + SECRETS) {
            fputs(secret->stand_in, out);
            at += secret->length;
        } else if (text_starts_like(at, HOMES, strlen(HOMES))) {
            fputc('~', out);
            at += strlen(HOMES);
            at += strcspn(at, "/\\ ");
        } else {
            fputc(*at++, out);
        }
    }

    const bool done = out && fclose(out) == 0 && json_string_set(value, clean) == 0;
    free(clean);
    return done;
}

/* The members that vkmem words itself are left alone, whatever the host is called. */
// NOLINTNEXTLINE(misc-no-recursion): the documents are vkmem's own, and shallow
static bool value_scrub(json_t *value, const struct secret secrets[SECRETS])
{
    bool done = !json_is_string(value) || text_scrub(value, secrets);
    const char *key;
    json_t *member;

    for (size_t i = 0; i < json_array_size(value); i++)
        done &= value_scrub(json_array_get(value, i), secrets);
    json_object_foreach (value, key, member)
        if (strcmp(key, "page") != 0 && strcmp(key, "kind") != 0)
            done &= value_scrub(member, secrets);
    return done;
}

int scrubber_clean(json_t *document)
{
    const struct passwd *account = getpwuid(getuid());
    char host[HOST_NAME_MAX + 1] = "";

    gethostname(host, sizeof(host) - 1);
    const struct secret secrets[SECRETS] = {
        secret_of_folder(getenv("HOME")),
        secret_of_folder(account ? account->pw_dir : NULL),
        secret_of_host(host, strlen(host)),
        secret_of_host(host, strcspn(host, ".")),
    };
    return value_scrub(document, secrets) ? 0 : -ENOMEM;
}
