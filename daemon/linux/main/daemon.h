/* The running daemon. */
#ifndef QOLSR_DAEMON_H
#define QOLSR_DAEMON_H

#include "daemon/linux/keyring.h"
#include "options.h"

/* What running asks of a configuration beyond config_check(). */
bool daemon_accepts(const struct config *config, struct error *error);

/* Routes until SIGTERM or SIGINT, changing `config` as told. False if it could not start. */
bool daemon_run(const struct options *options, struct config *config, struct keyring *keyring,
                const struct logger *log, struct error *error);

#endif
