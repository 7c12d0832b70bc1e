/*
 * A configuration file, rewritten into text that libconfig cannot misread. Left to itself, version
 * 1.5 wraps large numbers, tells 2 from 2.0, refuses a trailing comma and a mixed array, accepts a
 * comment that never ends, calls exit() on an @include of a folder, leaks on some syntax errors,
 * and says no more of any of them than "syntax error".
 *
 * Here every scalar becomes a string, every array a list, and every @include its file's settings.
 */
#ifndef QOLSR_SOURCE_H
#define QOLSR_SOURCE_H

#include "qolsr/base.h"

#define SOURCE_MAX_BYTES  (1 << 20) /* of each file */
#define SOURCE_MAX_FILES  32
#define SOURCE_MAX_VALUES 8192
#define SOURCE_MAX_DEPTH  8 /* of groups, lists and includes together */

/* Starts a string that had no quotes in the file. */
#define SOURCE_BARE_MARK "\x01"

struct origin {
    const char *path;
    unsigned line;
};

struct source {
    ARRAY(char) text;             /* terminated */
    ARRAY(struct origin) origins; /* one for each line of `text` */
    ARRAY(char *) paths;
};

/* `source` starts as all zeroes, and must be freed whatever the result. */
bool source_read(struct source *source, const char *path, struct error *error);
void source_free(struct source *source);

/* Where a line of the text came from. */
struct origin source_origin(const struct source *source, unsigned line);

#endif
