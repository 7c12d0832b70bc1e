/* The simulated routers: their addresses, names and settings, and the host of their engines. */
#include <math.h>

#include "world.h"

#define MTU 1500

/* Only the usual spelling counts, so that different ids are different addresses. */
static bool id_as_address(const char *id, enum family family, struct addr *address)
{
    return addr_parse(id, address) && address->family == family && addr_is_routable(address) &&
           strcmp(addr_text(address).text, id) == 0;
}

static struct addr numbered_address(enum family family, uint32_t number)
{
    uint8_t bytes[16] = {family == FAMILY_IPV6 ? 0xfd : 10};

    bytes[family_size(family) - 2] = (uint8_t)(number >> 8);
    bytes[family_size(family) - 1] = (uint8_t)number;
    return addr_from_bytes(family, bytes);
}

static void create_stations(struct sim *sim, unsigned slot)
{
    enum family family = sim->options.families[slot];
    struct addr address;
    bool use_ids = true;

    FOR_EACH (node, sim->topology->nodes)
        use_ids = use_ids && id_as_address(node->id, family, &address);
    for (uint32_t i = 0; i < sim->node_count; i++) {
        if (!use_ids || !id_as_address(sim->topology->nodes.items[i].id, family, &address))
            address = numbered_address(family, i + 1);
        sim->nodes[i].stations[slot] =
            (struct station){.sim = sim, .node = i, .slot = slot, .address = address};
        sim->directory[slot * sim->node_count + i] = (struct directory_entry){address, i};
    }
}

static void create_node(struct sim *sim, uint32_t index)
{
    const struct topology_node *given = &sim->topology->nodes.items[index];
    struct sim_node *node = &sim->nodes[index];
    struct olsr_settings settings = sim->options.settings;
    char name[NAME_SIZE + TOPOLOGY_MAX_ID_BYTES + 1];

    snprintf(name, sizeof(name), "%s%s%s", settings.hostname, *settings.hostname ? "-" : "",
             topology_label(sim->topology, index));
    name_normalise(name, settings.hostname);
    node->gateway = given->gateway;
    node->uplink_kbps = given->uplink_kbps;
    node->place = given->place;
    node->leg = (struct leg){.from = given->place, .to = given->place};
    node->radio_count = MAX(node->radio_count, 1);
    sim_set_busy(sim, index, given->busy);
    sim_configure(sim, index, &settings);
}

bool nodes_create(struct sim *sim)
{
    size_t stations = (size_t)sim->node_count * sim->family_count;

    sim->directory = calloc(stations, sizeof(*sim->directory));
    if (!sim->directory)
        return false;
    for (unsigned slot = 0; slot < sim->family_count; slot++)
        create_stations(sim, slot);
    qsort(sim->directory, stations, sizeof(*sim->directory), sim_compare_entries);
    for (uint32_t i = 0; i < sim->node_count; i++) {
        create_node(sim, i);
        sim_start(sim, i);
    }
    return !sim->out_of_memory;
}

void nodes_destroy(struct sim *sim)
{
    for (uint32_t i = 0; i < sim->node_count; i++) {
        sim_stop(sim, i, false);
        ARRAY_FREE(sim->nodes[i].links);
        ARRAY_FREE(sim->nodes[i].announce);
    }
    free(sim->nodes);
    free(sim->directory);
}

static bool probe_link(void *context, unsigned iface, const struct addr *remote,
                       struct probe_link *result)
{
    const struct station *station = context;
    const struct sim_link *link =
        sim_link(station->sim, station->node, node_at(station->sim, remote));

    if (!link || link->iface != iface)
        return false;
    *result = (struct probe_link){.dedicated = !link->wifi};
    for (int size = 0; size < FRAME_SIZES; size++)
        result->goodput_kbps[size] = link->bandwidth_kbps;
    return true;
}

/* The node's settings, with default routes among its prefixes if it is a gateway. */
static struct olsr_settings settings_in_force(struct sim_node *node)
{
    struct olsr_settings settings = node->settings;
    struct prefix *announce = node->announce.items;
    size_t count = node->announce.count;

    if (node->gateway) {
        announce[count++] = (struct prefix){.addr.family = FAMILY_IPV4};
        announce[count++] = (struct prefix){.addr.family = FAMILY_IPV6};
    }
    settings.announce = announce;
    settings.announce_count = count;
    return settings;
}

static void apply_settings(struct sim *sim, uint32_t index)
{
    struct sim_node *node = &sim->nodes[index];

    for (unsigned slot = 0; slot < sim->family_count && node_runs(sim, index); slot++) {
        struct olsr_settings settings = settings_in_force(node);

        olsr_set_uplink(node->stations[slot].engine, true, node->uplink_kbps, sim->now);
        olsr_configure(node->stations[slot].engine, &settings, sim->now);
    }
    sim_wake(sim, index);
}

void sim_configure(struct sim *sim, uint32_t node, const struct olsr_settings *settings)
{
    struct sim_node *own = &sim->nodes[node];
    struct olsr_settings next = *settings;

    if (!ARRAY_RESERVE(own->announce, next.announce_count + SIM_FAMILIES)) {
        sim->out_of_memory = true;
        return;
    }
    for (size_t i = 0; i < next.announce_count; i++)
        own->announce.items[i] = next.announce[i];
    own->announce.count = next.announce_count;
    if (!*next.hostname)
        memcpy(next.hostname, own->settings.hostname, NAME_SIZE);
    own->settings = next;
    apply_settings(sim, node);
}

static bool start_station(struct sim *sim, struct station *station)
{
    struct sim_node *node = &sim->nodes[station->node];
    const struct olsr_settings settings = settings_in_force(node);
    const struct olsr_host host = {
        .context = station,
        .send = medium_send,
        .send_to = medium_send_to,
        .link = probe_link,
        .route = sim->options.carry_flows ? traffic_keep_route : NULL,
    };
    struct olsr_iface_info info = {.addr = station->address, .mtu = MTU};

    station->wake_at = TIME_NEVER;
    station->engine =
        olsr_create(&settings, &station->address, &host, random_next(&sim->random), sim->now);
    if (!station->engine)
        return false;
    olsr_set_uplink(station->engine, true, node->uplink_kbps, sim->now);
    for (uint8_t iface = 0; iface < node->radio_count; iface++) {
        snprintf(info.name, sizeof(info.name), "sim%u", iface);
        if (!olsr_iface_up(station->engine, iface, &info, sim->now))
            return false;
    }
    return true;
}

void sim_start(struct sim *sim, uint32_t node)
{
    if (node_runs(sim, node) || sim->out_of_memory)
        return;
    for (unsigned slot = 0; slot < sim->family_count; slot++)
        sim->out_of_memory |= !start_station(sim, &sim->nodes[node].stations[slot]);
    if (sim->out_of_memory)
        sim_stop(sim, node, false);
    node_sample(sim, node);
}

void sim_stop(struct sim *sim, uint32_t node, bool graceful)
{
    for (unsigned slot = 0; slot < sim->family_count; slot++) {
        struct station *station = &sim->nodes[node].stations[slot];

        if (!station->engine)
            continue;
        if (graceful)
            olsr_leave(station->engine, sim->now);
        olsr_destroy(station->engine);
        station->engine = NULL;
        ARRAY_FREE(station->routes);
        ARRAY_FREE(station->counts);
    }
}

void sim_set_busy(struct sim *sim, uint32_t node, double share)
{
    for (unsigned iface = 0; iface < sim->nodes[node].radio_count; iface++)
        sim->nodes[node].radios[iface].foreign_permille = (uint32_t)lround(share * PERMILLE);
    node_sample(sim, node);
}

void sim_set_channel_busy(struct sim *sim, uint32_t node, uint32_t frequency_mhz, double share)
{
    for (unsigned iface = 0; iface < sim->nodes[node].radio_count; iface++)
        if (sim->nodes[node].radios[iface].frequency_mhz == frequency_mhz)
            sim->nodes[node].radios[iface].foreign_permille = (uint32_t)lround(share * PERMILLE);
    node_sample(sim, node);
}

void sim_set_gateway(struct sim *sim, uint32_t node, bool gateway, uint32_t uplink_kbps)
{
    sim->nodes[node].gateway = gateway;
    sim->nodes[node].uplink_kbps = uplink_kbps;
    apply_settings(sim, node);
}

void sim_want_internet(struct sim *sim, uint32_t node, bool wanted)
{
    sim->nodes[node].wants_internet = wanted;
    for (unsigned slot = 0; slot < sim->family_count && wanted && node_runs(sim, node); slot++)
        olsr_want_internet(sim_engine(sim, node, slot), sim->now);
    sim_wake(sim, node);
}
