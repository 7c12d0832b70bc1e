/* The views that are plain lists: interfaces, links, neighbours, names and gateways. */
#include "qolsr/quirks.h"
#include "render.h"

/* Appends an empty element, to be filled in. */
static json_t *add_row(struct render *render)
{
    json_t *row = json_object();

    if (json_array_append_new(render->content, row) == 0)
        return row;
    render->incomplete = true;
    return NULL;
}

static json_t *known(json_int_t figure)
{
    return figure ? json_integer(figure) : json_null();
}

static json_t *addr_list(struct render *render, const struct addr *addrs, size_t count)
{
    json_t *list = json_array();

    for (size_t i = 0; i < count; i++)
        render_append(render, list, spell_addr(&addrs[i]));
    return list;
}

static bool has_name(const json_t *row, const char *name)
{
    const char *own = json_string_value(json_object_get(row, "name"));

    return own && strcmp(own, name) == 0;
}

static json_t *share(const struct probe_sample *sample, uint32_t permille)
{
    return sample->source == PROBE_NONE ? json_null()
                                        : spell_ratio(MIN(permille, PERMILLE), PERMILLE);
}

static json_t *quirk_list(struct render *render, uint32_t set)
{
    json_t *list = json_array();

    for (const struct quirk *quirk; (quirk = quirk_take(&set));)
        render_append(render, list,
                      json_pack("{ss ss ss ss}", "quirk", quirk->name, "figure", quirk->figure,
                                "reason", quirk->reason, "treatment", quirk->treatment));
    return list;
}

/* True if the other family has listed the interface already. */
static bool extend_iface(struct render *render, const struct olsr_iface_view *iface)
{
    json_t *row;
    size_t i;

    json_array_foreach (render->content, i, row) {
        json_t *links = json_object_get(row, "links");

        if (has_name(row, iface->info->name)) {
            render_append(render, json_object_get(row, "addresses"),
                          spell_addr(&iface->info->addr));
            json_integer_set(links, json_integer_value(links) + (json_int_t)iface->links);
            return true;
        }
    }
    return false;
}

static void add_iface(void *context, const struct olsr_iface_view *iface)
{
    struct render *render = context;
    const struct probe_sample *sample = iface->sample;

    if (extend_iface(render, iface))
        return;

    json_t *row = add_row(render);

    render_set(render, row, "name", json_string(iface->info->name));
    render_set(render, row, "up", json_true());
    render_set(render, row, "addresses", addr_list(render, &iface->info->addr, 1));
    render_set(render, row, "mtu", json_integer(iface->info->mtu));
    render_set(render, row, "links", json_integer((json_int_t)iface->links));
    render_set(render, row, "source", json_string(probe_source_name(sample->source)));
    render_set(render, row, "capacity_kbps", spell_kbps(iface->capacity_kbps));
    render_set(render, row, "idle", share(sample, iface->idle_permille));
    render_set(render, row, "routing_idle", share(sample, iface->routing_idle_permille));
    render_set(render, row, "busy", share(sample, PERMILLE - MIN(iface->idle_permille, PERMILLE)));
    render_set(render, row, "rx", share(sample, sample->rx_permille));
    render_set(render, row, "tx", share(sample, sample->tx_permille));
    render_set(render, row, "frequency_mhz", known(sample->frequency_mhz));
    render_set(render, row, "distrusted", quirk_list(render, sample->distrusted));
}

void render_interfaces(struct render *render)
{
    olsr_each_iface(render->node, add_iface, render);
}

static void add_radio(struct render *render, json_t *row, const struct olsr_link_view *link)
{
    const struct probe_link *radio = &link->radio;

    render_set(render, row, "signal_dbm", known(radio->signal_dbm));

    /* Where the rate is known, no retries means none. */
    render_set(render, row, "retries_per_frame",
               radio->retry_permille || radio->rate_kbps
                   ? spell_ratio(radio->retry_permille, PERMILLE)
                   : json_null());
    render_set(render, row, "mean_frame_bytes", known(radio->mean_frame_bytes));
    render_set(render, row, "available_small_kbps",
               json_integer(link->available_kbps[FRAME_SMALL]));
    render_set(render, row, "available_average_kbps",
               json_integer(link->available_kbps[FRAME_AVERAGE]));
    render_set(render, row, "available_large_kbps",
               json_integer(link->available_kbps[FRAME_LARGE]));
}

static json_t *seconds_until(const struct render *render, time_ms time)
{
    return json_real((double)MAX(time - render->now, 0) / 1000);
}

static json_t *link_timers(const struct render *render, const struct olsr_link_view *link)
{
    return json_pack(
        "{so so so sf sf}", "symmetric_s", seconds_until(render, link->symmetric_until), "heard_s",
        seconds_until(render, link->heard_until), "expires_s",
        seconds_until(render, link->expires_at), "hello_interval_s",
        link->hello_interval_ms / 1000.0, "hello_validity_s", link->validity_ms / 1000.0);
}

/* A link shares the quirks of its interface. */
struct link_list {
    struct render *render;
    uint32_t distrusted[OLSR_MAX_IFACES];
};

static void note_quirks(void *context, const struct olsr_iface_view *iface)
{
    struct link_list *list = context;

    list->distrusted[iface->iface] = iface->sample->distrusted;
}

static void add_link(void *context, const struct olsr_link_view *link)
{
    const struct link_list *list = context;
    struct render *render = list->render;
    json_t *row = add_row(render);

    render_set(render, row, "interface", json_string(link->iface_name));
    render_set(render, row, "local", spell_addr(&link->local));
    render_set(render, row, "remote", spell_addr(&link->remote));
    render_set(render, row, "neighbor", spell_addr(&link->neighbor));
    render_set(render, row, "name", spell_name(link->name));
    render_set(render, row, "symmetric", json_boolean(link->symmetric));
    render_set(render, row, "lq", spell_ratio(link->lq, LQ_PERFECT));
    render_set(render, row, "nlq", spell_ratio(link->nlq, LQ_PERFECT));
    render_set(render, row, "etx", spell_etx(link->etx));
    render_set(render, row, "delay_ms", spell_ms(link->delay_us));
    render_set(render, row, "rate_kbps", spell_kbps(link->radio.rate_kbps));
    render_set(render, row, "available_kbps", json_integer(link->available_kbps[FRAME_LARGE]));
    render_set(render, row, "advertised_kbps", spell_kbps(link->advertised_kbps));
    render_set(render, row, "source", json_string(probe_source_name(link->source)));
    render_set(render, row, "mpr", json_boolean(link->mpr));
    render_set(render, row, "qmpr", json_boolean(link->qmpr));
    add_radio(render, row, link);
    render_set(render, row, "distrusted",
               quirk_list(render, link->radio.distrusted | list->distrusted[link->iface]));
    render_set(render, row, "timers", link_timers(render, link));
}

void render_links(struct render *render)
{
    struct link_list list = {.render = render};

    olsr_each_iface(render->node, note_quirks, &list);
    olsr_each_link(render->node, add_link, &list);
}

static void add_neighbor(void *context, const struct olsr_neighbor_view *neighbor)
{
    struct render *render = context;
    json_t *row = add_row(render);

    render_set(render, row, "address", spell_addr(&neighbor->address));
    render_set(render, row, "name", spell_name(neighbor->name));
    render_set(render, row, "symmetric", json_boolean(neighbor->symmetric));
    render_set(render, row, "willingness", json_integer(neighbor->willingness));
    render_set(render, row, "links", json_integer((json_int_t)neighbor->links));
    render_set(render, row, "mpr", json_boolean(neighbor->mpr));
    render_set(render, row, "qmpr", json_boolean(neighbor->qmpr));
    render_set(render, row, "mpr_selector", json_boolean(neighbor->mpr_selector));
    render_set(render, row, "qmpr_selector", json_boolean(neighbor->qmpr_selector));
    render_set(render, row, "two_hop",
               addr_list(render, neighbor->two_hop, neighbor->two_hop_count));
}

void render_neighbors(struct render *render)
{
    render->incomplete |= !olsr_each_neighbor(render->node, add_neighbor, render);
}

/* `holders` has the element of each name's holder, for the other family to add to. */
struct name_list {
    struct render *render;
    json_t *holders;
};

static void add_name(void *context, const struct olsr_name_view *name)
{
    const struct name_list *list = context;
    struct render *render = list->render;
    json_t *row = name->lost_to ? NULL : json_object_get(list->holders, name->name);

    if (!row) {
        row = add_row(render);
        render_set(render, row, "name", json_string(name->name));
        render_set(render, row, "address", spell_addr(name->addresses));
        render_set(render, row, "addresses", json_array());
        render_set(render, row, "self", json_boolean(name->self));
        render_set(render, row, "lost_to", name->lost_to ? spell_addr(name->lost_to) : json_null());
    }
    for (size_t i = 0; i < name->address_count; i++)
        render_append(render, json_object_get(row, "addresses"), spell_addr(&name->addresses[i]));
}

void render_names(struct render *render)
{
    struct name_list list = {render, json_object()};
    json_t *row;
    size_t i;

    json_array_foreach (render->content, i, row)
        if (json_is_null(json_object_get(row, "lost_to")))
            render_set(render, list.holders, json_string_value(json_object_get(row, "name")),
                       json_incref(row));
    render->incomplete |= !olsr_each_name(render->node, add_name, &list);
    json_decref(list.holders);
}

static void add_gateway(void *context, const struct olsr_gateway_view *gateway)
{
    struct render *render = context;
    json_t *row = add_row(render), *chosen = json_array();

    for (enum traffic_class traffic = 0; traffic < CLASS_COUNT; traffic++)
        if (gateway->chosen[traffic])
            render_append(render, chosen, json_string(traffic_class_name(traffic)));
    render_set(render, row, "address", spell_addr(&gateway->address));
    render_set(render, row, "name", spell_name(gateway->name));
    render_set(render, row, "self", json_boolean(gateway->self));
    render_set(render, row, "plain", json_boolean(gateway->plain));
    render_set(render, row, "uplink_kbps", spell_kbps(gateway->uplink_kbps));
    render_set(render, row, "hops", json_integer((json_int_t)gateway->hops));
    render_set(render, row, "etx", spell_etx(gateway->weight.etx));
    render_set(render, row, "bottleneck_kbps", spell_kbps(gateway->weight.width_kbps));
    render_set(render, row, "chosen_for", chosen);
}

void render_gateways(struct render *render)
{
    render->incomplete |= !olsr_each_gateway(render->node, add_gateway, render);
}
