/* An import under way: the configuration so far, and what became of each statement. */
#ifndef QOLSR_IMPORT_LEDGER_H
#define QOLSR_IMPORT_LEDGER_H

#include "olsrd_conf.h"
#include "qolsr/config.h"

enum fate {
    FATE_OPEN, /* not looked at yet; listed at the end if it stays so */
    FATE_CARRIED,
    FATE_LEFT_OUT,
};

struct import {
    const struct olsrd_conf *conf;
    struct config *config;
    enum fate fates[OLSRD_MAX_STATEMENTS];
    json_t *left_out;
    bool short_of_memory;
};

/* What stands between a section's braces, for FOR_EACH. The section may be NULL. */
static inline struct block {
    const struct statement *items;
    size_t count;
} inside(const struct statement *section)
{
    return section ? (struct block){section + 1, section->block_size} : (struct block){0};
}

bool statement_is(const struct statement *statement, const char *key);
bool statement_says(const struct statement *statement, const char *value);

enum fate import_fate(const struct import *import, const struct statement *statement);

/* The configuration has what this statement asks for. NULL, for a default of olsrd's, is fine. */
void import_done(struct import *import, const struct statement *statement);

/* Lists a statement as not carried over, unless it is listed. */
PRINTF_LIKE(3)
void import_leave_out(struct import *import, const struct statement *statement, const char *format,
                      ...);

/* For a statement that has no setting here: done if qolsr behaves so anyway, or else left out. */
void import_absent(struct import *import, const struct statement *statement);

/* Sets each key to the value after it, up to a NULL: all, or none if the result is not valid. */
bool import_try(struct import *import, const char *const *changes, struct error *why);

/* Sets a key, or adds to its list, on behalf of a statement, and records how that went. */
bool import_set(struct import *import, const struct statement *statement, const char *key,
                const char *value);
bool import_append(struct import *import, const struct statement *statement, const char *key,
                   const char *item);

/* "ADDRESS/LENGTH", from an address and a mask or length. */
struct network_text {
    char text[128];
} import_network(const char *address, const char *size);

#endif
