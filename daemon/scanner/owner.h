/* Chooses the one process that a DRM client counts for, of all that have it open. */
#pragma once

#include "daemon/scanner/sources/census.h"

/* Sets `client->owner`. The client has at least one claim, and its holders have identities. */
void owner_choose(struct client *client, const char *proc);
