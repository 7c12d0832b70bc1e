#include "ruleset.h"

#include <linux/pkt_sched.h>
#include <netinet/icmp6.h>

#include "daemon/linux/tc/qdisc.h"
#include "qolsr/wire.h"

/* Our marks are set after all other programs' chains, and taken off before them. */
#define PRIORITY_LAST  (INT32_MAX - 100)
#define PRIORITY_FIRST (INT32_MIN + 100)

/* Packets are counted with the addresses that they have in the mesh. */
#define PRIORITY_BEFORE_DNAT (-140)
#define PRIORITY_AFTER_SNAT  140

/* Several times the longest pause between two readings, which is that of a resting daemon. */
#define IFACE_COUNT_MS 60000

/* Several readings while there is traffic, so that the last packets of a flow are not missed. */
#define FLOW_COUNT_MS 10000

/* A tunnel carries HELLOs much more often than this. */
#define OUTSIDER_MS 60000

/* RFC 4787, REQ-5, asks a NAT to keep an idle UDP mapping for this long. */
#define CONNECTION_MS   300000
#define MAX_CONNECTIONS 8192

/* Hosts start at 64 or more. A packet with less than this has looped, or is a traceroute's. */
#define USUAL_TTL 16

static const struct nft_set from_mesh = {"mesh", .key = {FIELD_IN_NAME}};
static const struct nft_set to_mesh = {"mesh", .key = {FIELD_OUT_NAME}};
static const struct nft_set from_counted = {"counted", .key = {FIELD_IN_NAME}};
static const struct nft_set to_counted = {"counted", .key = {FIELD_OUT_NAME}};
static const struct nft_set to_shaped = {"shaped", .key = {FIELD_OUT_NAME}};
static const struct nft_set to_congested = {"congested", .key = {FIELD_OUT_NAME}};

static const struct nft_set our_hops[FAMILY_COUNT] = {
    {"our_hops4", FAMILY_IPV4, .key = {FIELD_OUT_NAME, FIELD_NEXT_HOP}},
    {"our_hops6", FAMILY_IPV6, .key = {FIELD_OUT_NAME, FIELD_NEXT_HOP}},
};

static const struct nft_set queues = {
    "queues", FAMILY_NONE, {FIELD_OUT_NAME}, .of_priorities = true};

struct writer {
    struct nft_batch batch;
    const struct ruleset_plan *plan;
    const struct ruleset_settings *settings;
    unsigned options;
    ARRAY(enum family) families;
};

const char *ruleset_tripwire_name(enum tripwire wire)
{
    return wire == TRIP_REALTIME ? "wake_realtime" : "wake_load";
}

/* Sets */

static uint32_t timeout_of(const struct ruleset_settings *settings, enum recent kind)
{
    switch (kind) {
    case RECENT_NEXT_HOPS:
        return settings->next_hops_ms;
    case RECENT_DESTINATIONS:
        return settings->destinations_ms;
    case RECENT_CONTACTED:
    case RECENT_OUTSIDERS:
        return settings->tunnels ? OUTSIDER_MS : 0;
    default:
        return FLOW_COUNT_MS;
    }
}

struct nft_set ruleset_recent(const struct ruleset_plan *plan, enum recent kind, enum family family)
{
    static const struct nft_set sets[RECENT_KINDS] = {
        [RECENT_NEXT_HOPS] = {"next_hops", .key = {FIELD_NEXT_HOP}},
        [RECENT_DESTINATIONS] = {"destinations", .key = {FIELD_DESTINATION}},
        [RECENT_ENTERING] = {"entering", .key = {FIELD_SOURCE, FIELD_DESTINATION}, .counted = true},
        [RECENT_RECEIVED] = {"received", .key = {FIELD_SOURCE, FIELD_DESTINATION}, .counted = true},
        [RECENT_BEFORE_NAT] = {"before_nat", .key = {FIELD_SOURCE, FIELD_DESTINATION}},
        [RECENT_CONTACTED] = {"contacted", .key = {FIELD_DESTINATION}},
        [RECENT_OUTSIDERS] = {"outsiders", .key = {FIELD_SOURCE}},
        [RECENT_RX] = {"rx", .key = {FIELD_IN_NAME}, .counted = true},
        [RECENT_TX] = {"tx", .key = {FIELD_OUT_NAME}, .counted = true},
    };
    struct nft_set set = sets[kind];

    set.size = RULESET_RECENT_MAX;
    if (kind >= RECENT_RX) {
        set.timeout_ms = IFACE_COUNT_MS;
        return set;
    }
    set.family = family;
    set.name[strlen(set.name)] = family == FAMILY_IPV6 ? '6' : '4';
    set.timeout_ms =
        plan->settings.families[family_index(family)] ? timeout_of(&plan->settings, kind) : 0;
    return set;
}

struct nft_set ruleset_connections(const struct ruleset_group *group)
{
    struct nft_set set = {
        .family = group->family,
        .key = {FIELD_SOURCE, FIELD_DESTINATION, FIELD_PROTOCOL, FIELD_SOURCE_PORT,
                FIELD_DESTINATION_PORT},
        .size = MAX_CONNECTIONS,
        .timeout_ms = CONNECTION_MS,
    };

    snprintf(set.name, sizeof(set.name), "connections_%u", group->serial);
    return set;
}

static void put_ifaces(struct writer *writer, const struct nft_set *set, enum iface_role role)
{
    nft_put_set(&writer->batch, set);
    FOR_EACH (iface, writer->plan->ifaces)
        if (iface->roles & role)
            nft_put_element(&writer->batch, set, iface->name, 0);
}

static void put_hops(struct writer *writer, const struct nft_set *set, const ruleset_hops *hops)
{
    nft_put_set(&writer->batch, set);
    FOR_EACH (hop, *hops) {
        uint8_t key[NFT_MAX_KEY_BYTES];

        memcpy(key, hop->iface, sizeof(hop->iface));
        memcpy(key + sizeof(hop->iface), hop->next_hop.bytes, sizeof(hop->next_hop.bytes));
        if (hop->next_hop.family == set->family)
            nft_put_element(&writer->batch, set, key, 0);
    }
}

static void put_sets(struct writer *writer)
{
    put_ifaces(writer, &to_mesh, ROLE_MESH);
    put_ifaces(writer, &to_counted, ROLE_COUNTED);
    put_ifaces(writer, &to_shaped, ROLE_SHAPED);
    put_ifaces(writer, &to_congested, ROLE_CONGESTED);
    nft_put_set(&writer->batch, &queues);
    FOR_EACH (iface, writer->plan->ifaces)
        if (iface->priority)
            nft_put_element(&writer->batch, &queues, iface->name, iface->priority);
    FOR_EACH (group, writer->plan->groups) {
        struct nft_set set = ruleset_connections(group);

        nft_put_set(&writer->batch, &set);
    }
}

/* Rules that several chains have */

/* `when` is a set that the packet must be in, or NULL. */
static void put_verdict(struct writer *writer, const char *chain, const struct nft_set *when,
                        int verdict, const char *target)
{
    nft_begin_rule(&writer->batch, chain);
    if (when)
        nft_match_set(&writer->batch, when, true);
    nft_end_rule_with(&writer->batch, verdict, target);
}

static void put_return_unless(struct writer *writer, const char *chain, const struct nft_set *set)
{
    nft_begin_rule(&writer->batch, chain);
    nft_match_set(&writer->batch, set, false);
    nft_end_rule_with(&writer->batch, NFT_RETURN, NULL);
}

/* The protocol's own probes carry a real-time DSCP, and are no traffic. */
static void put_return_if_olsr(struct writer *writer, const char *chain)
{
    nft_begin_rule(&writer->batch, chain);
    nft_match_udp_ports(&writer->batch, FIELD_DESTINATION_PORT, OLSR_PORT, OLSR_PORT);
    nft_end_rule_with(&writer->batch, NFT_RETURN, NULL);
}

static void put_verdict_by_dscp(struct writer *writer, const char *chain, uint64_t code_points,
                                int verdict, const char *target)
{
    for (unsigned dscp = 0; dscp < 64; dscp++) {
        if (!(code_points >> dscp & 1))
            continue;
        FOR_EACH (family, writer->families) {
            nft_begin_rule(&writer->batch, chain);
            nft_match_dscp(&writer->batch, *family, dscp);
            nft_end_rule_with(&writer->batch, verdict, target);
        }
    }
}

/* Makes a chain that sends real-time packets on to `target`, and returns the others. */
static void put_classifier(struct writer *writer, const char *chain, const char *target)
{
    uint64_t realtime = writer->settings->kernel.realtime_dscp;

    /* Most packets have code point 0, and leave early. */
    nft_put_chain(&writer->batch, chain);
    put_verdict_by_dscp(writer, chain, ~realtime & 1, NFT_RETURN, NULL);
    put_return_if_olsr(writer, chain);
    put_verdict_by_dscp(writer, chain, realtime, NFT_GOTO, target);
}

static void put_recording(struct writer *writer, const char *chain, enum recent kind)
{
    for (unsigned i = 0; i < (kind >= RECENT_RX ? 1 : FAMILY_COUNT); i++) {
        struct nft_set set = ruleset_recent(writer->plan, kind, family_at(i));

        if (!set.timeout_ms)
            continue;
        nft_put_set(&writer->batch, &set);
        nft_begin_rule(&writer->batch, chain);
        if (kind == RECENT_ENTERING || kind == RECENT_BEFORE_NAT)
            nft_match_set(&writer->batch, &from_mesh, false);

        /* A traceroute's packets die on the way, which must not count as a call's loss. */
        if (kind == RECENT_ENTERING)
            nft_match_ttl(&writer->batch, set.family, NFT_CMP_GTE, USUAL_TTL);
        if (kind == RECENT_OUTSIDERS) {
            struct nft_set contacted = ruleset_recent(writer->plan, RECENT_CONTACTED, set.family);

            contacted.key[0] = FIELD_SOURCE;
            nft_match_set(&writer->batch, &contacted, true);
        }
        nft_update_set(&writer->batch, &set);
        nft_end_rule(&writer->batch);
    }
}

static void put_tripwire(struct writer *writer, const char *chain, const struct nft_set *when,
                         enum tripwire wire)
{
    if (!(writer->options & OPTION_QUOTA))
        return;
    nft_begin_rule(&writer->batch, chain);
    if (when)
        nft_match_set(&writer->batch, when, true);
    nft_charge_quota(&writer->batch, ruleset_tripwire_name(wire));
    nft_end_rule(&writer->batch);
}

static void put_mark(struct writer *writer, const char *chain, uint32_t mask, uint32_t bits)
{
    nft_begin_rule(&writer->batch, chain);
    nft_set_mark_bits(&writer->batch, mask, bits);
    nft_end_rule(&writer->batch);
}

static bool holds_connections(const struct writer *writer)
{
    FOR_EACH (group, writer->plan->groups)
        if (group->mark)
            return true;
    return false;
}

static void put_unmark(struct writer *writer, const char *chain)
{
    const struct ruleset_settings *settings = writer->settings;

    put_mark(writer, chain,
             settings->mark | (holds_connections(writer) ? settings->gateway_mark : 0), 0);
}

static void put_jump_if_connection(struct writer *writer, const char *chain, const char *target)
{
    static const uint8_t protocols[] = {IPPROTO_TCP, IPPROTO_UDP};

    for (size_t i = 0; i < ARRAY_SIZE(protocols) && writer->plan->groups.count; i++) {
        nft_begin_rule(&writer->batch, chain);
        nft_match_protocol(&writer->batch, protocols[i]);
        nft_end_rule_with(&writer->batch, NFT_JUMP, target);
    }
}

/* Before the route lookup: marking */

/* These never cross a router, and a second route lookup could only lead them astray. */
static void put_return_if_unrouted(struct writer *writer, const char *chain)
{
    static const struct prefix unrouted[] = {
        {{FAMILY_IPV4, {224}}, 3},
        {{FAMILY_IPV6, {0xfe, 0x80}}, 10},
        {{FAMILY_IPV6, {0xff}}, 8},
    };

    for (size_t i = 0; i < ARRAY_SIZE(unrouted); i++) {
        nft_begin_rule(&writer->batch, chain);
        nft_match_prefix(&writer->batch, FIELD_DESTINATION, &unrouted[i]);
        nft_end_rule_with(&writer->batch, NFT_RETURN, NULL);
    }
}

/*
 * A relay that does not know a connection may send it back towards a better gateway. The first
 * packet to circle makes us forget the connection, which then follows the routes like a new one.
 */
static void put_holding(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;

    nft_put_chain(batch, "hold");
    put_return_if_unrouted(writer, "hold");
    FOR_EACH (group, writer->plan->groups) {
        struct nft_set connections = ruleset_connections(group);

        if (!group->mark)
            continue;
        nft_begin_rule(batch, "hold");
        nft_match_ttl(batch, group->family, NFT_CMP_LT, USUAL_TTL);
        nft_remove_from_set(batch, &connections);
        nft_end_rule(batch);
        nft_begin_rule(batch, "hold");
        if (group->transit_only)
            nft_match_set(batch, &from_mesh, true);
        nft_match_set(batch, &connections, true);
        nft_set_mark_bits(batch, writer->settings->gateway_mark, group->mark);
        nft_end_rule_with(batch, NFT_RETURN, NULL);
    }
}

/* Only the node where a packet enters the mesh looks at these. Relays go by the DSCP that it sets.
 */
static void put_ports_and_addresses(struct writer *writer)
{
    const struct config_kernel *kernel = &writer->settings->kernel;
    struct nft_batch *batch = &writer->batch;

    put_verdict(writer, "steer", &from_mesh, NFT_RETURN, NULL);
    put_return_if_olsr(writer, "steer");
    for (unsigned end = 0; end < 2; end++) {
        for (size_t i = 0; i < kernel->realtime_port_count; i++) {
            nft_begin_rule(batch, "steer");
            nft_match_udp_ports(batch, FIELD_SOURCE_PORT + end, kernel->realtime_ports[i].first,
                                kernel->realtime_ports[i].last);
            nft_end_rule_with(batch, NFT_GOTO, "realtime");
        }
        for (size_t i = 0; i < kernel->realtime_address_count; i++) {
            nft_begin_rule(batch, "steer");
            nft_match_prefix(batch, FIELD_SOURCE + end, &kernel->realtime_addresses[i]);
            nft_end_rule_with(batch, NFT_GOTO, "realtime");
        }
    }
}

static bool has_ports_or_addresses(const struct writer *writer)
{
    const struct config_kernel *kernel = &writer->settings->kernel;

    return kernel->realtime_dscp && (kernel->realtime_port_count || kernel->realtime_address_count);
}

static void put_steering(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;

    nft_put_chain(batch, "realtime");
    put_return_if_unrouted(writer, "realtime");
    put_mark(writer, "realtime", writer->settings->mark, writer->settings->mark);
    put_classifier(writer, "classify", "realtime");
    put_holding(writer);

    /* A tunnel can pass a mark on to a packet of another DSCP, but all hops must agree. */
    nft_put_chain(batch, "steer");
    put_unmark(writer, "steer");
    FOR_EACH (match, writer->plan->exempt) {
        nft_begin_rule(batch, "steer");
        nft_match_meta(batch, NFT_META_MARK, match->mask, match->value);
        nft_end_rule_with(batch, NFT_RETURN, NULL);
    }
    if (holds_connections(writer))
        put_jump_if_connection(writer, "steer", "hold");
    put_verdict(writer, "steer", NULL, NFT_JUMP, "classify");
    if (has_ports_or_addresses(writer))
        put_ports_and_addresses(writer);

    nft_put_hook(batch, "steer_forwarded", "filter", NF_INET_PRE_ROUTING, PRIORITY_LAST);
    put_verdict(writer, "steer_forwarded", NULL, NFT_GOTO, "steer");
}

/*
 * A local packet has a route already, and a change of its mark has it routed again. That forgets an
 * interface that the sender chose for this packet alone, which then must not be marked.
 */
static void put_local_steering(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;
    bool several = writer->settings->several;

    nft_put_hook(batch, "steer_local", "route", NF_INET_LOCAL_OUT, PRIORITY_LAST);
    for (unsigned i = 0; i < (several ? FAMILY_COUNT : 1); i++) {
        if (several)
            put_hops(writer, &our_hops[i], &writer->plan->next_hops);
        nft_begin_rule(batch, "steer_local");
        nft_match_set(batch, several ? &our_hops[i] : &to_mesh, true);
        if (writer->options & OPTION_IPSEC)
            nft_match_no_ipsec(batch);
        nft_end_rule_with(batch, NFT_GOTO, "steer");
    }
}

/* After the route lookup: what the mark has to tell, and taking it off */

static void put_remembering(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;
    uint32_t mark = writer->settings->mark;

    nft_put_chain(batch, "remember");
    FOR_EACH (group, writer->plan->groups) {
        struct nft_set connections = ruleset_connections(group);

        nft_begin_rule(batch, "remember");
        nft_match_set(batch, &connections, true);
        nft_update_set(batch, &connections);
        nft_end_rule_with(batch, NFT_RETURN, NULL);
    }
    FOR_EACH (group, writer->plan->groups) {
        struct nft_set connections = ruleset_connections(group);

        if (!group->open)
            continue;
        nft_begin_rule(batch, "remember");
        if (group->transit_only)
            nft_match_set(batch, &from_mesh, true);
        nft_match_meta(batch, NFT_META_MARK, mark, group->traffic == CLASS_REALTIME ? mark : 0);
        nft_update_set(batch, &connections);
        nft_end_rule(batch);
    }
}

static void put_routed_realtime(struct writer *writer)
{
    const struct config_kernel *kernel = &writer->settings->kernel;

    nft_put_chain(&writer->batch, "routed_realtime");
    put_recording(writer, "routed_realtime", RECENT_BEFORE_NAT);
    if (!has_ports_or_addresses(writer))
        return;
    put_verdict_by_dscp(writer, "routed_realtime", kernel->realtime_dscp, NFT_RETURN, NULL);
    FOR_EACH (family, writer->families) {
        nft_begin_rule(&writer->batch, "routed_realtime");
        nft_set_dscp(&writer->batch, *family, ruleset_ingress_dscp(kernel));
        nft_end_rule(&writer->batch);
    }
}

/*
 * Most tunnels do not tell the kernel where their far end is. But it is among the addresses that
 * the node exchanges packets with outside the mesh. ICMP does not count: anyone can provoke it.
 */
static void put_outsiders(struct writer *writer)
{
    static const uint8_t icmp[] = {IPPROTO_ICMP, IPPROTO_ICMPV6};

    nft_put_chain(&writer->batch, "contact");
    put_verdict(writer, "contact", &to_mesh, NFT_RETURN, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(icmp); i++) {
        nft_begin_rule(&writer->batch, "contact");
        nft_match_protocol(&writer->batch, icmp[i]);
        nft_end_rule_with(&writer->batch, NFT_RETURN, NULL);
    }
    put_recording(writer, "contact", RECENT_CONTACTED);
    put_verdict(writer, "steer_local", NULL, NFT_GOTO, "contact");
    put_verdict(writer, "routed_here", &from_mesh, NFT_RETURN, NULL);
    put_recording(writer, "routed_here", RECENT_OUTSIDERS);
}

static void put_routed(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;
    uint32_t mark = writer->settings->mark;

    put_remembering(writer);
    put_routed_realtime(writer);
    nft_put_chain(batch, "routed_to_mesh");
    put_jump_if_connection(writer, "routed_to_mesh", "remember");
    if (mark) {
        nft_begin_rule(batch, "routed_to_mesh");
        nft_match_meta(batch, NFT_META_MARK, mark, mark);
        nft_end_rule_with(batch, NFT_JUMP, "routed_realtime");

        /* Where it is the only mark it stays, for the owner's traffic control to use. */
        nft_begin_rule(batch, "routed_to_mesh");
        nft_match_meta(batch, NFT_META_MARK, UINT32_MAX, mark);
        nft_end_rule_with(batch, NF_ACCEPT, NULL);
    }

    nft_put_chain(batch, "routed_to_uplink");
    put_jump_if_connection(writer, "routed_to_uplink", "remember");

    nft_put_chain(batch, "routed");
    put_verdict(writer, "routed", &to_mesh, NFT_JUMP, "routed_to_mesh");
    nft_begin_rule(batch, "routed");
    nft_match_set(batch, &to_mesh, false);
    nft_match_set(batch, &to_counted, true);
    nft_end_rule_with(batch, NFT_JUMP, "routed_to_uplink");
    put_unmark(writer, "routed");
}

static void put_routed_hooks(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;

    nft_put_hook(batch, "routed_here", "filter", NF_INET_LOCAL_IN, PRIORITY_FIRST);
    put_unmark(writer, "routed_here");

    /* A relay may see one direction of a connection alone, which a firewall would call invalid. */
    nft_put_hook(batch, "routed_forwarded", "filter", NF_INET_FORWARD, PRIORITY_FIRST);
    if (writer->options & OPTION_NOTRACK) {
        nft_begin_rule(batch, "routed_forwarded");
        nft_match_set(batch, &from_mesh, true);
        nft_match_set(batch, &to_mesh, true);
        nft_untrack_invalid(batch);
        nft_end_rule(batch);
    }
    put_verdict(writer, "routed_forwarded", NULL, NFT_GOTO, "routed");

    nft_put_hook(batch, "routed_local", "filter", NF_INET_POST_ROUTING, PRIORITY_FIRST);
    nft_begin_rule(batch, "routed_local");
    nft_match_meta(batch, NFT_META_IIF, UINT32_MAX, 0);
    nft_end_rule_with(batch, NFT_GOTO, "routed");
}

/* On arrival and on departure: counting and queueing, by DSCP alone */

static void put_arrival(struct writer *writer)
{
    nft_put_chain(&writer->batch, "realtime_in");
    put_recording(writer, "realtime_in", RECENT_RX);
    put_return_unless(writer, "realtime_in", &from_mesh);
    put_recording(writer, "realtime_in", RECENT_RECEIVED);
    put_tripwire(writer, "realtime_in", NULL, TRIP_REALTIME);
    put_classifier(writer, "classify_in", "realtime_in");

    nft_put_hook(&writer->batch, "arrival", "filter", NF_INET_PRE_ROUTING, PRIORITY_BEFORE_DNAT);
    put_tripwire(writer, "arrival", &from_mesh, TRIP_LOAD);
    put_verdict(writer, "arrival", &from_counted, NFT_GOTO, "classify_in");
}

static void put_realtime_out(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;

    nft_put_chain(batch, "realtime_out");
    put_recording(writer, "realtime_out", RECENT_TX);
    put_return_unless(writer, "realtime_out", &to_mesh);
    put_recording(writer, "realtime_out", RECENT_NEXT_HOPS);
    put_recording(writer, "realtime_out", RECENT_ENTERING);
    put_tripwire(writer, "realtime_out", NULL, TRIP_REALTIME);
    FOR_EACH (family, writer->families) {
        nft_begin_rule(batch, "realtime_out");
        nft_match_set(batch, &to_congested, true);
        nft_set_congested(batch, *family);
        nft_end_rule(batch);
    }

    /* A priority from 256 on is a queue or a class that the owner has chosen. */
    nft_begin_rule(batch, "realtime_out");
    nft_match_meta(batch, NFT_META_PRIORITY, ~UINT32_C(0xff), 0);
    nft_set_priority_from(batch, &queues);
    nft_end_rule(batch);
}

static void put_shaped(struct nft_batch *batch)
{
    nft_put_chain(batch, "shaped");
    nft_begin_rule(batch, "shaped");
    nft_match_meta(batch, NFT_META_PRIORITY, UINT32_MAX, TC_PRIO_CONTROL);
    nft_set_priority(batch, QDISC_CONTROL);
    nft_end_rule(batch);
    for (uint8_t type = ND_NEIGHBOR_SOLICIT; type <= ND_NEIGHBOR_ADVERT; type++) {
        nft_begin_rule(batch, "shaped");
        nft_match_icmp6(batch, type);
        nft_set_priority(batch, QDISC_CONTROL);
        nft_end_rule(batch);
    }
}

static void put_departure(struct writer *writer)
{
    struct nft_batch *batch = &writer->batch;

    put_realtime_out(writer);
    put_classifier(writer, "classify_out", "realtime_out");
    put_shaped(batch);

    nft_put_hook(batch, "departure", "filter", NF_INET_POST_ROUTING, PRIORITY_AFTER_SNAT);
    put_verdict(writer, "departure", &to_counted, NFT_JUMP, "classify_out");
    put_return_unless(writer, "departure", &to_mesh);

    /* A relay sends packets out where they came in, and IPv6 has no sysctl against redirects. */
    nft_begin_rule(batch, "departure");
    nft_match_icmp6(batch, ND_REDIRECT);
    nft_end_rule_with(batch, NF_DROP, NULL);
    put_recording(writer, "departure", RECENT_DESTINATIONS);
    put_tripwire(writer, "departure", NULL, TRIP_LOAD);
    put_verdict(writer, "departure", &to_shaped, NFT_GOTO, "shaped");
}

/* Transactions */

/* Deleting a table that is absent would fail the transaction. */
static void put_removal(struct nft_batch *batch)
{
    nft_put_table(batch, NFT_MSG_NEWTABLE);
    nft_put_table(batch, NFT_MSG_DELTABLE);
}

static void put_clearing(struct writer *writer, const struct ruleset_plan *installed)
{
    nft_put_table(&writer->batch, NFT_MSG_DELRULE);
    FOR_EACH (old, installed->groups) {
        struct nft_set connections = ruleset_connections(old);
        bool stays = false;

        FOR_EACH (group, writer->plan->groups)
            stays |= group->serial == old->serial;
        if (!stays)
            nft_delete_set(&writer->batch, &connections);
    }
}

int ruleset_install(struct nl_sock *sock, const struct ruleset_plan *plan,
                    const struct ruleset_plan *installed, unsigned options)
{
    enum family families[FAMILY_COUNT];
    struct writer writer = {.plan = plan, &plan->settings, options, .families.items = families};

    for (unsigned i = 0; i < FAMILY_COUNT; i++)
        if (plan->settings.families[i])
            families[writer.families.count++] = family_at(i);
    nft_begin(&writer.batch, RULESET_TABLE);
    if (installed) {
        put_clearing(&writer, installed);
    } else {
        put_removal(&writer.batch);
        nft_put_table(&writer.batch, NFT_MSG_NEWTABLE);
    }
    if (options & OPTION_QUOTA) {
        nft_put_quota(&writer.batch, ruleset_tripwire_name(TRIP_REALTIME), 1);
        nft_put_quota(&writer.batch, ruleset_tripwire_name(TRIP_LOAD), plan->settings.load_bytes);
    }
    put_sets(&writer);
    put_arrival(&writer);
    put_steering(&writer);
    put_local_steering(&writer);
    put_routed(&writer);
    put_routed_hooks(&writer);
    if (plan->settings.tunnels)
        put_outsiders(&writer);
    put_departure(&writer);
    return nft_commit(&writer.batch, sock);
}

int ruleset_remove(struct nl_sock *sock)
{
    struct nft_batch batch;

    nft_begin(&batch, RULESET_TABLE);
    put_removal(&batch);
    return nft_commit(&batch, sock);
}

bool ruleset_plan_equal(const struct ruleset_plan *a, const struct ruleset_plan *b)
{
    /* NOLINTNEXTLINE(*-suspicious-memory-comparison,cert-*): padding costs an update at worst */
    return memcmp(&a->settings, &b->settings, sizeof(a->settings)) == 0 &&
           ARRAYS_EQUAL(a->ifaces, b->ifaces) && ARRAYS_EQUAL(a->next_hops, b->next_hops) &&
           ARRAYS_EQUAL(a->groups, b->groups) && ARRAYS_EQUAL(a->exempt, b->exempt);
}

void ruleset_plan_free(struct ruleset_plan *plan)
{
    ARRAY_FREE(plan->ifaces);
    ARRAY_FREE(plan->next_hops);
    ARRAY_FREE(plan->groups);
    ARRAY_FREE(plan->exempt);
}
