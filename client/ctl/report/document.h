/* A report as JSON, of this version or an earlier one, to compare with another. */
#pragma once

#include "client/ctl/report/outcome.h"

#include <jansson.h>

/*
 * Each returns a document whose figures and lists have the right types, for json_decref(); or NULL,
 * having printed why. `role` is what the file is to the user, such as "baseline".
 */
json_t *document_read(const char *path, const char *role);
json_t *document_of_outcome(const struct outcome *outcome);

/* A count or a size; -1 if it is not known. */
int64_t document_figure(const json_t *object, const char *key);

/* "" if it is not known. */
const char *document_text(const json_t *object, const char *key);

/* An array; NULL if it is not known. */
const json_t *document_list(const json_t *object, const char *key);

/* The call site of a row, or NULL. */
const json_t *document_site(const json_t *document, const json_t *row);
size_t document_site_depth(const json_t *site);
struct frame document_frame(const json_t *document, const json_t *site, size_t index);

/* A row for each program, by its label, for json_decref(). NULL if the document lists none. */
json_t *document_programs(const json_t *document);
