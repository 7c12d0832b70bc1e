/* The text of hosts files: the mesh's lines, and their block among a user's. No I/O. */
#ifndef QOLSR_HOSTS_H
#define QOLSR_HOSTS_H

#include "qolsr/addr.h"
#include "qolsr/name.h"

#define HOSTS_BEGIN "# BEGIN qolsr: qolsrd rewrites the lines that end in \"# qolsr\""
#define HOSTS_END   "# END qolsr"
#define HOSTS_TAG   " # qolsr"

struct host {
    char name[NAME_SIZE];
    struct addr addr;
    size_t order;         /* among the addresses of this name */
    bool name_taken;      /* the user's files define NAME */
    bool full_name_taken; /* or NAME.DOMAIN */
};

struct hosts {
    ARRAY(struct host) list;
    const char *domain; /* may be empty */
};

/* Call it after the last addition, and before the rest. */
void hosts_sort(struct hosts *hosts);

/* Gives up the names that one line of a user's file defines. A line of ours defines none. */
void hosts_yield(struct hosts *hosts, const char *line);

/* Writes "ADDRESS NAME.DOMAIN NAME" for each, and `tag` at the end of the line. */
void hosts_print(const struct hosts *hosts, const char *tag, FILE *out);

/*
 * Writes `text` with our lines replaced by a block of these, and all other bytes as they were.
 * With `hosts` NULL there is no block.
 */
void hosts_merge(const struct hosts *hosts, const char *text, FILE *out);

#endif
