/* Turns olsrd's configuration into ours. */
#ifndef QOLSR_IMPORT_H
#define QOLSR_IMPORT_H

#include "olsrd_conf.h"
#include "qolsr/config.h"

/*
 * Fills in a configuration that passes config_check(), and gives a new array of {line, setting,
 * reason} for each statement that it does not carry over. NULL when memory is short.
 */
json_t *import_olsrd(const struct olsrd_conf *conf, struct config *config);

#endif
