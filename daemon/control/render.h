/* What the views share. */
#ifndef QOLSR_RENDER_H
#define QOLSR_RENDER_H

#include "qolsr/olsr_flow.h"
#include "qolsr/olsr_view.h"
#include "qolsr/spell.h"
#include "qolsr/view.h"

/* A view being built. Its visitors get this as their context. */
struct render {
    const struct olsr *node; /* the engine being visited */
    time_ms now;
    const char *argument;
    json_t *content;
    bool incomplete; /* memory was short */
};

/* These take over the value, which may be NULL, and note a failure in `render`. */
static inline void render_append(struct render *render, json_t *array, json_t *value)
{
    render->incomplete |= json_array_append_new(array, value) != 0;
}

static inline void render_set(struct render *render, json_t *object, const char *key, json_t *value)
{
    render->incomplete |= json_object_set_new(object, key, value) != 0;
}

/* Each adds what one engine knows to the content. */
void render_status(struct render *render);
void render_interfaces(struct render *render);
void render_links(struct render *render);
void render_neighbors(struct render *render);
void render_topology(struct render *render);
void render_routes(struct render *render);
void render_names(struct render *render);
void render_gateways(struct render *render);
void render_flows(struct render *render);

/* Each engine numbers its flows from 1, so those of IPv6 are shown from here on. */
#define FLOW_IPV6_BASE 1000000000

static inline json_int_t flow_public_id(const struct olsr_flow_view *flow)
{
    return (json_int_t)flow->id +
           (flow->request.destination.family == FAMILY_IPV6 ? FLOW_IPV6_BASE : 0);
}

/* One element of the view "flows". */
json_t *render_flow(struct render *render, const struct olsr_flow_view *flow);

/* What an address, a prefix, a name or "default" stands for at this engine. */
bool resolve_destination(const struct olsr *node, const char *text, struct prefix *wanted);

/* Says why render_routes() found nothing for its argument. */
void explain_no_route(const struct view_source *source, const char *argument, struct error *error);

#endif
