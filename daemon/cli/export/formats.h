/* The views in other tools' formats. */
#ifndef QOLSR_FORMATS_H
#define QOLSR_FORMATS_H

#include "daemon/cli/views.h"

enum format_result {
    FORMAT_OK,
    FORMAT_FAILED,  /* no daemon, or no memory */
    FORMAT_UNKNOWN, /* the argument names nothing */
};

/* `argument` may be NULL. A failure writes nothing, and leaves its cause in `views->error`. */
typedef enum format_result format_writer(struct views *views, const char *argument, FILE *out);

format_writer write_prometheus;
format_writer write_network_graph;
format_writer write_network_routes;          /* of a class; best effort by default */
format_writer write_jsoninfo, write_txtinfo; /* "/links/routes"; all tables by default */
format_writer write_paths;                   /* to a node, by each class and by hop count */

/* Writes a document and takes it over. NULL stands for a lack of memory. */
enum format_result write_json(struct views *views, json_t *document, FILE *out);

#endif
