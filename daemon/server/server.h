/* Accepts connections, hands each to a handler, and marks the turns of the loop. */
#pragma once

#include "daemon/server/connection.h"

enum {
    SERVER_LISTENERS_MAX = 16
};

struct server {
    uv_poll_t listeners[SERVER_LISTENERS_MAX];
    size_t listener_count;
    uv_timer_t accept_pause;
    uv_prepare_t turn_start;
    uv_check_t turn_end;
    uint32_t trusted_group;
    struct connections connections;
    uint64_t turn_began;
};

void server_open(struct server *server, uv_loop_t *loop, struct users *users);

/* Handlers are asked, and end each turn, in the order of these calls. */
void server_add_handler(struct server *server, struct handler *handler);

/* Takes over a listening socket. Returns 0 or a negative errno value. */
int server_listen(struct server *server, int fd);

/* Reads whatever peers have sent so far, and ends their connections without freeing them. */
void server_drain(struct server *server);

void server_close(struct server *server);

/* Whether this turn of the loop has left something unread. */
static inline bool server_is_behind(const struct server *server)
{
    return server->connections.behind_in_turn == server->connections.turn;
}
