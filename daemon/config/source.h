/*
 * Reads a file with libconfig, after the repairs that version 1.5 needs:
 *
 * - It wraps large numbers, tells 2 from 2.0, and leaks a string that is out of place. So every
 *   scalar becomes an array of one string, which source_scalar() gives back.
 * - It refuses mixed arrays, so those of the file become lists.
 * - It refuses a trailing comma, a second semicolon and a no-break space, and takes a comment that
 *   never ends. So it sees none of them.
 * - It calls exit() on an @include of a folder, so files are included here.
 * - It reports no more than a line. So each token gets a line, which leads back to file and key.
 */
#ifndef QOLSR_SOURCE_H
#define QOLSR_SOURCE_H

#include <libconfig.h>

#include "qolsr/base.h"

#define SOURCE_MAX_BYTES  (1 << 20) /* of each file */
#define SOURCE_MAX_FILES  32
#define SOURCE_MAX_TOKENS 32768
#define SOURCE_MAX_DEPTH  8 /* of groups and lists */

struct token {
    const char *path;
    unsigned line;
    const char *text; /* in the file's */
    const char *key;  /* the latest, likewise; "" before the first */
};

struct source {
    config_t tree;
    ARRAY(struct token) tokens;
    ARRAY(char *) kept; /* each file's path and text */
};

/* `source` starts as all zeroes, and must be freed whatever the result. */
bool source_read(struct source *source, const char *path, struct error *error);
void source_free(struct source *source);

/* What stands on the line that libconfig names; for line 0, the start of the file. */
const struct token *source_token(const struct source *source, unsigned line);

/* NULL for a list or a group. `bare` says whether the file gave it without quotes. */
const char *source_scalar(const config_setting_t *node, bool *bare);

#endif
