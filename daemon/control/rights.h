/* What the user at the other end of a connection may do. */
#ifndef QOLSR_RIGHTS_H
#define QOLSR_RIGHTS_H

#include <sys/types.h>
#include <time.h>

#include "qolsr/config.h"
#include "qolsr/control.h"

enum rights {
    RIGHTS_READ,
    RIGHTS_GROUP, /* may change all but what config_is_sensitive() */
    RIGHTS_OWNER,
};

/* The last look-up of `control_group`, since one can be slow. Start from all zeroes. */
struct known_group {
    char name[CONFIG_ACCOUNT_SIZE];
    bool exists;
    gid_t id;
    time_t missed_at;
};

enum rights rights_of(int fd, const struct control_handlers *handlers, struct known_group *group);

#endif
