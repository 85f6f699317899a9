/* Takes out of a document what would tell the public whose machine it is from. */
#pragma once

#include <jansson.h>

/*
 * In each text, the caller's home folder and any under /home become "~", and the host's name
 * becomes "[host]". Programs put such paths in debug names. Returns 0 or -ENOMEM.
 */
int scrubber_clean(json_t *document);
