/* The view "flows": our own, and those of others that are pinned through this node. */
#include "render.h"

static void add_path(struct render *render, json_t *row, const struct olsr_flow_view *flow)
{
    json_t *path = json_array(), *names = json_array();

    for (size_t i = 0; i < flow->path_length; i++) {
        render_append(render, path, spell_addr(&flow->path[i]));
        render_append(render, names, spell_name(olsr_name_of(render->node, &flow->path[i])));
    }
    render_set(render, row, "path", path);
    render_set(render, row, "path_names", names);
}

static json_t *source_of(const struct render *render, const struct olsr_flow_view *flow)
{
    struct addr owner = flow->own ? olsr_status(render->node).address : flow->path[0];

    if (flow->automatic && flow->request.source.addr.family)
        return spell_addr(&flow->request.source.addr);
    return flow->request.source.addr.family ? spell_prefix(&flow->request.source)
                                            : spell_addr(&owner);
}

/* Only a flow's source knows these. */
static void add_appraisal(struct render *render, json_t *row, const struct olsr_flow_view *flow)
{
    bool found = flow->bottleneck_from.family;

    render_set(render, row, "max_delay_ms", spell_ms(flow->request.max_delay_us));
    render_set(render, row, "packet_bytes",
               flow->request.packet_bytes ? json_integer(flow->request.packet_bytes) : json_null());
    render_set(render, row, "delay_ms", spell_ms(flow->delay_us));
    render_set(render, row, "fits_kbps", found ? json_integer(flow->fits_kbps) : json_null());
    render_set(render, row, "bottleneck",
               found ? json_pack("{so so}", "from", spell_addr(&flow->bottleneck_from), "to",
                                 spell_addr(&flow->bottleneck_to))
                     : json_null());
    render_set(render, row, "moves", flow->own ? json_integer(flow->moves) : json_null());
}

static void add_experience(struct render *render, json_t *row, const struct olsr_flow_view *flow)
{
    render_set(render, row, "automatic", json_boolean(flow->automatic));
    render_set(render, row, "queue", json_string(wifi_queue_name(flow->queue)));
    render_set(render, row, "loss",
               flow->reported ? spell_ratio(flow->loss_permille, PERMILLE) : json_null());
    render_set(render, row, "moved_because", spell_name(flow->moved_because));
}

static const char *state_of(const struct olsr_flow_view *flow)
{
    if (!flow->own)
        return "relayed";
    if (flow->pinned)
        return "pinned";
    if (flow->automatic)
        return "routed";
    return flow->id ? "waiting" : "refused";
}

json_t *render_flow(struct render *render, const struct olsr_flow_view *flow)
{
    json_t *row = json_object();

    render_set(render, row, "id", flow->id ? json_integer(flow_public_id(flow)) : json_null());
    render_set(render, row, "admitted", json_boolean(flow->pinned));
    render_set(render, row, "state", json_string(state_of(flow)));
    render_set(render, row, "source", source_of(render, flow));
    render_set(render, row, "destination", spell_addr(&flow->request.destination));
    render_set(render, row, "rate_kbps", json_integer(flow->request.rate_kbps));
    add_path(render, row, flow);
    add_appraisal(render, row, flow);
    add_experience(render, row, flow);
    render_set(render, row, "reason", json_string(flow->reason));
    return row;
}

static void add_flow(void *context, const struct olsr_flow_view *flow)
{
    struct render *render = context;

    render_append(render, render->content, render_flow(render, flow));
}

void render_flows(struct render *render)
{
    olsr_each_flow(render->node, add_flow, render);
}
