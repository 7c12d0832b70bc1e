/* The table of views. */
#include "render.h"

static json_t *empty_status(void)
{
    return json_pack("{ss sn sn s[] s[] s[] s{}}", "version", QOLSR_VERSION, "name", "address",
                     "addresses", "warnings", "name_conflicts", "counters");
}

/* netjson.org */
static json_t *empty_graph(void)
{
    return json_pack("{ss ss ss ss s[] s[]}", "type", "NetworkGraph", "protocol", "qolsr",
                     "version", QOLSR_VERSION, "metric", "ETX", "nodes", "links");
}

static const struct view {
    const char *name;
    json_t *(*start)(void);
    void (*add)(struct render *render);
} views[] = {
    {"status", empty_status, render_status},    {"interfaces", json_array, render_interfaces},
    {"links", json_array, render_links},        {"neighbors", json_array, render_neighbors},
    {"topology", empty_graph, render_topology}, {"routes", json_array, render_routes},
    {"names", json_array, render_names},        {"gateways", json_array, render_gateways},
    {"flows", json_array, render_flows},
};

static const struct view *find_view(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(views); i++)
        if (strcmp(views[i].name, name) == 0)
            return &views[i];
    return NULL;
}

bool view_exists(const char *view)
{
    return find_view(view);
}

const char *view_name(size_t index)
{
    return index < ARRAY_SIZE(views) ? views[index].name : NULL;
}

json_t *view_render(const struct view_source *source, const char *view, const char *argument,
                    struct error *error)
{
    const struct view *chosen = find_view(view);

    if (!chosen || (argument && chosen->add != render_routes)) {
        error_set(error, chosen ? "%.40s takes no argument" : "there is no view \"%.40s\"", view);
        return NULL;
    }

    struct render render = {.now = source->now, .argument = argument, .content = chosen->start()};
    json_t *document = json_pack("{so}", view, render.content);

    for (size_t i = 0; document && i < ARRAY_SIZE(source->nodes); i++) {
        render.node = source->nodes[i];
        if (render.node)
            chosen->add(&render);
    }
    if (!document || render.incomplete) {
        error_set(error, "out of memory");
    } else if (argument && !json_array_size(render.content)) {
        explain_no_route(source, argument, error);
    } else {
        if (source->annotate)
            source->annotate(source->context, view, document);
        return document;
    }
    json_decref(document);
    return NULL;
}
