#include "client/ctl/commands/metrics/exporter.h"

#include "client/ctl/commands/metrics/families.h"
#include "client/lib/query.h"

#include <dlfcn.h>
#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#define LOOPBACK "127.0.0.1"
#define HTTP_LIBRARY "libmicrohttpd.so.12"

enum {
    DAEMON_TIMEOUT_MS = 2000, /* well within a scrape's, so that a hung daemon gives vkmem_up 0 */
    CLIENT_IDLE_S = 10,
    CLIENTS_MAX = 256,
    CLIENTS_PER_HOST_MAX = 64,
    PORT_MAX = 65535,
};

struct endpoint {
    char host[256];
    const char *port;
};

/* Once serving starts, only the HTTP library's one thread uses it. */
struct exporter {
    struct connection *connection;
    uint32_t wanted_labels;
    bool daemon_down;
};

/* Loaded on demand: linking it and its TLS libraries would slow the start of every command. */
static struct {
    __typeof__(MHD_start_daemon) *start_daemon;
    __typeof__(MHD_stop_daemon) *stop_daemon;
    __typeof__(MHD_create_response_from_buffer) *create_response_from_buffer;
    __typeof__(MHD_add_response_header) *add_response_header;
    __typeof__(MHD_queue_response) *queue_response;
    __typeof__(MHD_destroy_response) *destroy_response;
} http;

#define HTTP_FIND(library, function) (http.function = dlsym(library, "MHD_" #function))

/* On failure, dlerror() says why. */
static bool http_load(void)
{
    void *library = dlopen(HTTP_LIBRARY, RTLD_NOW);

    return library && HTTP_FIND(library, start_daemon) && HTTP_FIND(library, stop_daemon) &&
           HTTP_FIND(library, create_response_from_buffer) &&
           HTTP_FIND(library, add_response_header) && HTTP_FIND(library, queue_response) &&
           HTTP_FIND(library, destroy_response);
}

static int endpoint_split(struct endpoint *endpoint, const char *text)
{
    const char *colon = strrchr(text, ':');
    size_t length = colon ? (size_t)(colon - text) : 0;

    endpoint->port = colon ? colon + 1 : text;
    if (!*endpoint->port || endpoint->port[strspn(endpoint->port, "0123456789")])
        return -EINVAL;
    if (strtoul(endpoint->port, NULL, 10) > PORT_MAX)
        return -ERANGE;

    if (length > 2 && text[0] == '[' && text[length - 1] == ']') {
        text += 1;
        length -= 2;
    } else if (strcspn(text, ":[]/ ") < length) {
        return -EINVAL;
    }
    if (length >= sizeof(endpoint->host))
        return -EINVAL;
    if (length)
        snprintf(endpoint->host, sizeof(endpoint->host), "%.*s", (int)length, text);
    else
        snprintf(endpoint->host, sizeof(endpoint->host), LOOPBACK);
    return 0;
}

static int endpoint_parse(const char *text, uint64_t *number)
{
    struct endpoint endpoint;

    *number = 0;
    return endpoint_split(&endpoint, text);
}

const struct value_type exporter_value_endpoint = {
    .name = "HOST:PORT",
    .forms = "9842 (a bare port, on loopback), 0.0.0.0:9842, [::]:9842 or a host name and port",
    .parse = endpoint_parse,
};

static int listen_on(const struct addrinfo *address)
{
    const int on = 1;
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -errno;
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) == 0 &&
        bind(fd, address->ai_addr, address->ai_addrlen) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    const int error = -errno;
    close(fd);
    return error;
}

/* Returns a listening socket, or a negative value after saying why not. */
static int endpoint_listen(const char *text)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *addresses;
    struct endpoint endpoint;

    int fd = endpoint_split(&endpoint, text);
    const int unknown =
        fd < 0 ? EAI_NONAME : getaddrinfo(endpoint.host, endpoint.port, &hints, &addresses);
    if (unknown) {
        command_fail("cannot listen on %s: %s. Give an address of this machine", text,
                     gai_strerror(unknown));
        return -EINVAL;
    }

    fd = -EADDRNOTAVAIL;
    for (const struct addrinfo *address = addresses;
         address && (fd == -EADDRNOTAVAIL || fd == -EAFNOSUPPORT); address = address->ai_next)
        fd = listen_on(address);
    freeaddrinfo(addresses);
    if (fd < 0)
        command_fail("cannot listen on %s: %s. Give %s", text, strerror(-fd),
                     fd == -EADDRINUSE || fd == -EACCES ? "another port"
                                                        : "an address of this machine");
    return fd;
}

/* Tells the real address, since the port may have been 0, for any. */
static void announce(int fd)
{
    struct sockaddr_storage address = {0};
    socklen_t size = sizeof(address);
    char host[NI_MAXHOST], port[NI_MAXSERV];

    if (getsockname(fd, (struct sockaddr *)&address, &size) == 0 &&
        getnameinfo((struct sockaddr *)&address, size, host, sizeof(host), port, sizeof(port),
                    NI_NUMERICHOST | NI_NUMERICSERV) == 0)
        fprintf(stderr,
                address.ss_family == AF_INET6 ? "vkmemctl: serving http://[%s]:%s/metrics\n"
                                              : "vkmemctl: serving http://%s:%s/metrics\n",
                host, port);
}

/* NULL if memory ran out. */
static struct MHD_Response *exporter_scrape(struct exporter *exporter)
{
    SCOPED_REPLY(reply);
    const bool down = query_fresh_snapshot(exporter->connection, &reply) < 0;

    if (down && !exporter->daemon_down)
        command_fail("reporting vkmem_up 0: %s", connection_error(exporter->connection));
    else if (!down && exporter->daemon_down)
        fputs("vkmemctl: the daemon answers again\n", stderr);
    exporter->daemon_down = down;
    /* A connection kept across a restart of the daemon would fail the next scrape. */
    connection_close(exporter->connection);

    json_t *document = families_collect(down ? NULL : reply->snapshot, exporter->wanted_labels);

    char *text = NULL;
    size_t size = 0;
    FILE *out = document ? open_memstream(&text, &size) : NULL;
    struct MHD_Response *response = NULL;
    if (out) {
        families_print(out, document);
        const bool whole = !ferror(out);
        if (fclose(out) == 0 && whole)
            response = http.create_response_from_buffer(size, text, MHD_RESPMEM_MUST_COPY);
    }
    free(text);
    json_decref(document);
    return response;
}

static struct MHD_Response *fixed_response(const char *text)
{
    return http.create_response_from_buffer(strlen(text), (char *)text, MHD_RESPMEM_PERSISTENT);
}

static enum MHD_Result exporter_answer(void *data, struct MHD_Connection *client, const char *path,
                                       const char *method, const char *version, const char *upload,
                                       size_t *upload_size, void **state)
{
    const char *type = "text/plain; charset=utf-8";
    unsigned status = MHD_HTTP_OK;
    struct MHD_Response *response;

    (void)version;
    (void)upload;
    (void)upload_size;
    (void)state;
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0) {
        status = MHD_HTTP_METHOD_NOT_ALLOWED;
        response = fixed_response("Only GET and HEAD are allowed.\n");
    } else if (strcmp(path, "/metrics") == 0) {
        type = "text/plain; version=0.0.4; charset=utf-8";
        response = exporter_scrape(data);
    } else {
        status = strcmp(path, "/") == 0 ? MHD_HTTP_OK : MHD_HTTP_NOT_FOUND;
        response = fixed_response("vkmem's metrics are at /metrics.\n");
    }
    if (!response)
        return MHD_NO;

    http.add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    http.add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    const enum MHD_Result result = http.queue_response(client, status, response);
    http.destroy_response(response);
    return result;
}

int exporter_serve(struct connection *connection, const char *endpoint, uint32_t wanted_labels)
{
    struct exporter exporter = {.connection = connection, .wanted_labels = wanted_labels};

    if (!http_load())
        return command_fail("cannot serve over HTTP: %s. Install libmicrohttpd", dlerror());
    const int fd = endpoint_listen(endpoint);
    if (fd < 0)
        return EXIT_FAILURE;

    /* Blocked before the server's thread starts, which inherits the mask. */
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGINT);
    sigaddset(&stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    signal(SIGPIPE, SIG_IGN);

    connection_set_timeout(connection, DAEMON_TIMEOUT_MS);
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, fd, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, CLIENT_IDLE_S, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, CLIENTS_MAX, NULL},
        {MHD_OPTION_PER_IP_CONNECTION_LIMIT, CLIENTS_PER_HOST_MAX, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    struct MHD_Daemon *server =
        http.start_daemon(MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL,
                          exporter_answer, &exporter, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (!server)
        return command_fail("cannot start the HTTP server: %s", strerror(errno));

    announce(fd);
    int received;
    sigwait(&stop, &received);
    http.stop_daemon(server);
    return EXIT_SUCCESS;
}
