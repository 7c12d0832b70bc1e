/* What the readers of JSON maps share. They list links, and listings.c makes one of each pair. */
#ifndef QOLSR_SIM_READER_H
#define QOLSR_SIM_READER_H

#include <math.h>

#include "sources.h"

#define ID_SIZE (TOPOLOGY_MAX_ID_BYTES + 1)

/* A link as the file lists it. What it does not give is NAN. */
struct listing {
    uint32_t ends[2];
    double bandwidth_kbps[2], delivery[2], cost;
    enum link_type type;
    uint32_t frequency_mhz;
    size_t order;
};

struct map_reader {
    struct topology *topology;
    ARRAY(struct listing) listings;
    bool cost_is_etx;
    bool parallel_links; /* a pair's listings are links of their own, and not views of one */
    json_t *offline;     /* the ids of nodes that are left out, as keys */
    size_t declared_nodes, repeated_nodes, loops, one_sided_links, odd_types;
    char first_odd_type[ID_SIZE];
    struct error error;
};

/* The formats. Each leaves the cause of a failure in the reader. */
bool netjson_read(struct map_reader *reader, const json_t *graph);
bool meshviewer_read(struct map_reader *reader, const json_t *document);
bool jsoninfo_read(struct map_reader *reader, const json_t *document);

/* listings.c */
bool map_list_link(struct map_reader *reader, const struct listing *link);
bool map_add_links(struct map_reader *reader);

/* fields.c */

/* A value on the item or under its "properties". Null and "" count as absent. */
const json_t *map_field(const json_t *item, const char *key);

bool map_as_number(const json_t *value, double *number);

/* 7, 7.0 and "7" are the same word. */
bool map_as_word(const json_t *value, char word[ID_SIZE]);

uint32_t whole_kbps(double kbps);
const char *link_type_name(enum link_type type);

/* These two leave the result alone if the item has no such value. */
bool map_read_number(struct map_reader *reader, const json_t *item, const char *key, double low,
                     double high, double *number);
bool map_read_flag(struct map_reader *reader, const json_t *item, const char *key, bool *flag);

bool map_read_type(struct map_reader *reader, const json_t *item, enum link_type *type);

/* NAN if there is none, or if it is no number and no ETX is expected. */
bool map_read_cost(struct map_reader *reader, const json_t *item, const char *key, double *cost);

/* Adds the item as a node with its name, or finds it again. Good until the next node is added. */
struct topology_node *map_declare_node(struct map_reader *reader, const json_t *item,
                                       const char *id_key);

/* Starts a listing that has nothing but its ends. */
bool map_read_ends(struct map_reader *reader, const json_t *item, const char *from_key,
                   const char *to_key, struct listing *link);

/* Reads each item of a list. An error names the item. */
bool map_read_list(struct map_reader *reader, const json_t *document, const char *key,
                   bool (*read_item)(struct map_reader *reader, const json_t *item));

#endif
