/* The objects of netjson.org. */
#include "formats.h"

enum format_result write_json(struct views *views, json_t *document, FILE *out)
{
    if (!document) {
        error_set(&views->error, "out of memory");
        return FORMAT_FAILED;
    }
    json_dumpf(document, out, JSON_COMPACT | JSON_REAL_PRECISION(15));
    fputc('\n', out);
    json_decref(document);
    return FORMAT_OK;
}

enum format_result write_network_graph(struct views *views, const char *argument, FILE *out)
{
    json_t *graph = views_get(views, "topology");

    (void)argument;
    return graph ? write_json(views, json_incref(graph), out) : FORMAT_FAILED;
}

enum format_result write_network_routes(struct views *views, const char *argument, FILE *out)
{
    const char *traffic = argument ? argument : "best_effort";

    if (strcmp(traffic, "best_effort") != 0 && strcmp(traffic, "realtime") != 0) {
        error_set(&views->error, "a class is \"realtime\" or \"best_effort\"");
        return FORMAT_UNKNOWN;
    }

    json_t *status = views_get(views, "status"), *route;
    json_t *routes = status ? views_get(views, "routes") : NULL;
    size_t i;

    if (!routes)
        return FORMAT_FAILED;

    json_t *list = json_array();
    json_t *document =
        json_pack("{ss ss ss ss so}", "type", "NetworkRoutes", "protocol", "qolsr", "version",
                  text_at(status, "version"), "metric", "ETX", "routes", list);

    if (*text_at(status, "address"))
        json_object_set(document, "router_id", json_object_get(status, "address"));
    json_array_foreach (routes, i, route)
        if (document && text_is(route, "class", traffic))
            append_item(&document, list,
                        json_pack("{ss ss ss sf}", "destination", text_at(route, "destination"),
                                  "next", text_at(route, "next_hop"), "device",
                                  text_at(route, "interface"), "cost", number_at(route, "etx")));
    return write_json(views, document, out);
}
