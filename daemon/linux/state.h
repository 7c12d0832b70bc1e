/* RUN_DIR/kernel-state: what a run must know to undo the work of one that was killed. */
#ifndef QOLSR_STATE_H
#define QOLSR_STATE_H

#include "qolsr/prober.h"

#define STATE_FILE_NAME "kernel-state"

struct saved_sysctl {
    char name[64]; /* under /proc/sys/net/ */
    int value;     /* before we changed it */
    int written;   /* what we changed it to; -1 if it is to be restored whatever it is */
};

struct state {
    char path[PATH_SIZE + 16];
    char kernel[96];          /* tells this boot and network namespace from others */
    uint32_t protocol, table; /* of the routes and rules in the kernel; 0 if there are none */
    uint32_t best_effort_table, default_table; /* likewise; 0 for the main table */
    uint32_t newest_iface; /* the highest interface index before we turned forwarding on */
    char hosts_file[PATH_SIZE];
    ARRAY(struct saved_sysctl) sysctls; /* in the order of change */
};

/* Takes in what an earlier run left, as far as it still applies. */
void state_load(struct state *state, const char *run_dir);

/* A failure is logged: the daemon works without the file. */
void state_save(const struct state *state, const struct logger *log);

/* For when all is undone: removes the file, and frees the state. */
void state_close(struct state *state);

#endif
