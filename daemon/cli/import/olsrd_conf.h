/* olsrd's configuration, in its own form or in OpenWrt's, as a list of statements. */
#ifndef QOLSR_OLSRD_CONF_H
#define QOLSR_OLSRD_CONF_H

#include "qolsr/base.h"

#define OLSRD_MAX_BYTES      (1 << 20)
#define OLSRD_MAX_STATEMENTS 4096

/* `Willingness 3`, `Interface "a" "b"` before its block, or in an Hna block one network. */
struct statement {
    unsigned line;
    const char *key; /* "Hna4" or "Hna6" for a network */
    ARRAY(const char *) values;
    size_t block_size; /* how many of the statements that follow are in its block */
};

struct olsrd_conf {
    ARRAY(struct statement) statements;
    ARRAY(char *) words; /* what the statements point to */
    bool from_uci;       /* interfaces have OpenWrt's logical names */
};

/* `conf` starts as all zeroes, and must be freed whatever the result. */
bool olsrd_conf_read(struct olsrd_conf *conf, const char *path, struct error *error);
void olsrd_conf_free(struct olsrd_conf *conf);

/* For the two readers. Each fails when memory is short, or there are too many statements. */
bool olsrd_conf_begin(struct olsrd_conf *conf, unsigned line, const char *key, size_t length,
                      struct error *why);
bool olsrd_conf_add_value(struct olsrd_conf *conf, const char *text, size_t length,
                          struct error *why);

/* "" if there are fewer. */
static inline const char *statement_value(const struct statement *statement, size_t index)
{
    return index < statement->values.count ? statement->values.items[index] : "";
}

#endif
