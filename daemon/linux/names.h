/* Hands the mesh's names to the system: RUN_DIR/hosts, a block in a hosts file, and dnsmasq. */
#ifndef QOLSR_NAMES_H
#define QOLSR_NAMES_H

#include <sys/stat.h>

#include "inet.h"
#include "qolsr/config.h"

#define NAMES_FILE_NAME   "hosts" /* in RUN_DIR */
#define SYSTEM_HOSTS_FILE "/etc/hosts"
#define HOSTS_MAX_BYTES   ((size_t)16 << 20)

struct names {
    struct logger log;
    const struct config_names *settings;
    char path[PATH_SIZE + 8]; /* RUN_DIR/hosts */
    uint64_t fingerprint;     /* of the files as we left them */
    bool stale, unsignalled;
    time_ms write_at, signal_at; /* the earliest times for the next */
    struct error problem;        /* empty if the last attempt worked */
};

/* `settings` must last. */
void names_init(struct names *names, const char *run_dir, const struct config_names *settings,
                const struct logger *log);

/* The settings or the names may have changed. */
void names_invalidate(struct names *names);

/* Notices whether someone else has edited one of the files. */
void names_check(struct names *names);

/* An engine may be NULL. */
void names_flush(struct names *names, const struct olsr *const engines[FAMILY_COUNT], time_ms now);
time_ms names_deadline(const struct names *names);

/* Takes our block out of a file; an empty path stands for none. */
void names_remove_block(struct names *names, const char *path);

/* Withdraws all names. */
void names_close(struct names *names);

#endif
