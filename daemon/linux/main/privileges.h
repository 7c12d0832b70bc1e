/* Gives up, for good, whatever routing does not need. */
#ifndef QOLSR_PRIVILEGES_H
#define QOLSR_PRIVILEGES_H

#include "options.h"

/* Whether `user`, if it is set, names an account. */
bool privileges_check(const struct config *config, struct error *error);

/* Call it once RUN_DIR exists: with `user`, the folder becomes that user's. */
bool privileges_drop(const struct options *options, const struct config *config,
                     const struct logger *log, struct error *error);

#endif
