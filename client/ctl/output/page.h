/*
 * One HTML file that shows a JSON document, and is fit to be posted in public. The page itself is
 * in client/page/, and is built into the program.
 */
#pragma once

#include "client/ctl/output/emitter.h"

/* A document for the page of that kind, with the versions that a bug report needs. */
struct emitter page_begin(const char *kind);

/*
 * Takes over the document, and writes the page with it. Any home folder and the host's name are
 * taken out of its texts, and long lists of sizes are cut short. Returns 0 or -ENOMEM.
 */
int page_write(struct emitter *document, FILE *stream);
