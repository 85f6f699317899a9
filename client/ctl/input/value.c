#include "client/ctl/input/value.h"

#include "client/ctl/input/moment.h"
#include "common/quantity.h"
#include "common/util.h"

#include <errno.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char blanks[] = " \t\r\n";
static const char digits[] = "0123456789";
static const char hex_digits[] = "0123456789abcdefABCDEF";

/* Digits alone, with blanks around them: strtoull would also take a sign. */
static int parse_digits(const char *text, int base, uint64_t *number)
{
    const size_t length = strspn(text, base == 16 ? hex_digits : digits);
    if (length == 0 || text[length + strspn(text + length, blanks)])
        return -EINVAL;
    errno = 0;
    *number = strtoull(text, NULL, base);
    return -errno;
}

static int parse_between(const char *text, uint64_t least, uint64_t most, uint64_t *number)
{
    const int error = parse_digits(text + strspn(text, blanks), 10, number);
    return !error && (*number < least || *number > most) ? -ERANGE : error;
}

static int parse_positive(const char *text, uint64_t *number)
{
    return parse_between(text, 1, INT32_MAX, number);
}

static int parse_natural(const char *text, uint64_t *number)
{
    return parse_between(text, 0, INT32_MAX, number);
}

/* Whatever is no number is a name. */
static int number_or_name(const char *text, int error, uint64_t *number)
{
    if (error != -EINVAL || !text[strspn(text, "- \t\r\n0123456789")])
        return error;
    *number = VALUE_NAMED;
    return 0;
}

static int parse_name(const char *text, uint64_t *number)
{
    *number = VALUE_NAMED;
    return *text ? 0 : -EINVAL;
}

static int parse_process(const char *text, uint64_t *number)
{
    return number_or_name(text, parse_positive(text, number), number);
}

static int parse_process_or_zero(const char *text, uint64_t *number)
{
    return number_or_name(text, parse_natural(text, number), number);
}

/* Takes hexadecimal digits up to `most`, and then `end`. Returns what follows, or NULL. */
static const char *take_pci_part(const char *text, uint64_t most, char end, uint64_t *number)
{
    const size_t length = text ? strspn(text, hex_digits) : 0;
    if (length == 0 || length > 8 || text[length] != end)
        return NULL;

    const uint64_t part = strtoull(text, NULL, 16);
    *number = *number * (most + 1) + part;
    return part <= most ? text + length + 1 : NULL;
}

/* As lspci prints it, with the domain or without, or as nvidia-smi does, with a longer one. */
static int parse_gpu(const char *text, uint64_t *number)
{
    if (!strchr(text, ':'))
        return parse_natural(text, number);

    *number = 0;
    if (strchr(text, ':') != strrchr(text, ':'))
        text = take_pci_part(text, UINT32_MAX, ':', number);
    text = take_pci_part(text, 0xff, ':', number);
    text = take_pci_part(text, 0x1f, '.', number);
    text = take_pci_part(text, 7, '\0', number);
    *number |= VALUE_PCI;
    return text ? 0 : -EINVAL;
}

static int parse_address(const char *text, uint64_t *address)
{
    text += strspn(text, blanks);
    return parse_digits(strncasecmp(text, "0x", 2) == 0 ? text + 2 : text, 16, address);
}

static int parse_time(const char *text, uint64_t *ns)
{
    return moment_parse(text, clock_ns(CLOCK_REALTIME), ns);
}

int value_parse_seconds(const char *text, uint64_t *ns)
{
    const int error = quantity_parse_duration(text, ns);
    char with_unit[64];

    if (error == -EINVAL && text[strspn(text, "0123456789. ")] == '\0' &&
        snprintf(with_unit, sizeof(with_unit), "%ss", text) < (int)sizeof(with_unit))
        return quantity_parse_duration(with_unit, ns);
    return error;
}

static int parse_delay(const char *text, uint64_t *ns)
{
    const int error = value_parse_seconds(text, ns);
    return !error && (*ns < 10 * NS_PER_MS || *ns > 86400 * NS_PER_S) ? -ERANGE : error;
}

static int parse_user(const char *text, uint64_t *uid)
{
    const int error = parse_between(text, 0, UINT32_MAX, uid);
    if (error != -EINVAL)
        return error;

    const struct passwd *user = getpwnam(text);
    if (!user)
        return -ENOENT;
    *uid = user->pw_uid;
    return 0;
}

const struct value_type value_size = {
    .name = "SIZE",
    .forms = "a size such as " QUANTITY_SIZE_FORMS,
    .parse = quantity_parse_size,
};
const struct value_type value_time = {
    .name = "TIME",
    .forms = "a time such as " MOMENT_FORMS,
    .parse = parse_time,
};
const struct value_type value_seconds = {
    .name = "SECONDS",
    .forms = "a delay from 0.01 to 86400 seconds, such as 2, 0.5 or 100ms",
    .parse = parse_delay,
};
const struct value_type value_address = {
    .name = "ADDRESS",
    .forms = "a GPU address in hexadecimal, with or without 0x",
    .parse = parse_address,
};
const struct value_type value_process = {
    .name = "PROCESS",
    .forms = "a process id, or all or part of a program's or script's name",
    .parse = parse_process,
};
const struct value_type value_process_or_zero = {
    .name = "PROCESS",
    .forms = "a process id, all or part of a program's or script's name, or 0",
    .parse = parse_process_or_zero,
};
const struct value_type value_count = {
    .name = "COUNT",
    .forms = "a whole number from 1 up",
    .obvious = true,
    .parse = parse_positive,
};
const struct value_type value_gpu = {
    .name = "GPU",
    .forms = "a GPU's number, as 'vkmemctl top' lists them, or a PCI address such as 0000:03:00.0",
    .parse = parse_gpu,
};
const struct value_type value_percent = {
    .name = "PERCENT",
    .forms = "a percentage such as 5, 2.5 or 10%",
    .parse = quantity_parse_percent,
};
const struct value_type value_user = {
    .name = "USER",
    .forms = "a user's name or id",
    .obvious = true,
    .parse = parse_user,
};
const struct value_type value_name = {
    .name = "NAME",
    .forms = "a name",
    .obvious = true,
    .parse = parse_name,
};
const struct value_type value_file = {.name = "FILE", .forms = "a file's path"};
const struct value_type value_socket = {.name = "ADDRESS", .forms = "a socket's path, or @name"};

int value_parse(const struct value_type *type, const char *text, struct value *value)
{
    *value = (struct value){.given = true, .text = text};
    if (type->parse)
        return type->parse(text, &value->number);
    if (!type->choice)
        return *text ? 0 : -EINVAL;

    for (size_t i = 0; type->choice(i); i++) {
        if (strcasecmp(type->choice(i), text) == 0) {
            value->number = i;
            return 0;
        }
    }
    return -EINVAL;
}

const char *value_fault(int error)
{
    switch (error) {
    case -ERANGE:
        return "is out of range";
    case -EDOM:
        return "is not on the calendar or the clock";
    case -ENOENT:
        return "does not exist here";
    case -ENOTUNIQ:
        return "is ambiguous";
    default:
        return "is not understood";
    }
}

struct value_forms value_forms(const struct value_type *type)
{
    struct value_forms forms = {""};

    if (!type->choice)
        snprintf(forms.text, sizeof(forms.text), "%s", type->forms);
    for (size_t i = 0; type->choice && type->choice(i); i++) {
        const size_t used = strlen(forms.text);
        const char *separator = i == 0 ? "" : type->choice(i + 1) ? ", " : " or ";
        snprintf(forms.text + used, sizeof(forms.text) - used, "%s%s", separator, type->choice(i));
    }
    return forms;
}
