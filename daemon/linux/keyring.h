/* The shared keys in force, and what became of the packets that were checked against them. */
#ifndef QOLSR_KEYRING_H
#define QOLSR_KEYRING_H

#include <sys/stat.h>

#include "qolsr/auth.h"

#define KEY_FILE_MAX_BYTES 65536

/* How long a stranger's packet is worth a warning. */
#define STRANGER_MEMORY_MS 60000

struct keyring {
    struct auth_keys keys; /* none: no authentication */
    struct stat file;      /* as it was when they were read */
    uint64_t counts[AUTH_VERDICTS];
    struct stranger {
        struct addr addr;
        time_ms report_until, log_from;
    } wrong_key, no_key; /* the latest of each kind */
};

/* Reads a key file; an empty path drops the keys. On failure the old ones stay. */
bool keyring_load(struct keyring *keyring, const char *path, const struct logger *log,
                  struct error *error);
void keyring_wipe(struct keyring *keyring);

void keyring_count(struct keyring *keyring, enum auth_verdict verdict, const struct addr *source,
                   const struct logger *log, time_ms now);

/* Names who has lately sent a packet with a wrong key, or with none. False if nobody has. */
bool keyring_warning(const struct keyring *keyring, enum auth_verdict verdict, time_ms now,
                     struct error *warning);

#endif
