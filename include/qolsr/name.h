/* Hostnames as the mesh carries them: one DNS label. */
#ifndef QOLSR_NAME_H
#define QOLSR_NAME_H

#include "qolsr/base.h"

#define NAME_SIZE 64 /* a label and its terminator */

/*
 * Whether the mesh accepts this name: 1 to 63 of a-z, 0-9 and inner hyphens, that no resolver
 * would read as a number, and that systems do not reserve (localhost, wpad and the like).
 */
bool name_is_valid(const char *text, size_t length);

/*
 * Makes a valid name of a local hostname: lower case, with a hyphen for each run of anything
 * else, and "node-" before a name that is reserved or numeric. Empty if nothing is left.
 */
void name_normalise(const char *hostname, char name[NAME_SIZE]);

#endif
