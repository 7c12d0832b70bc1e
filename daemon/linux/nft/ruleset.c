#include "ruleset.h"

#include <errno.h>
#include <linux/pkt_sched.h>
#include <netinet/icmp6.h>

#include "daemon/linux/tc/qdisc.h"
#include "nft.h"

/* Just after `mangle`, where users' own rules set the DSCP. */
#define PRIORITY (-140)

const char *ruleset_tripwire_name(enum tripwire wire)
{
    return wire == TRIP_REALTIME ? "wake_realtime" : "wake_load";
}

const char *ruleset_set_name(enum recent kind, enum family family)
{
    static const char *const names[RECENT_KINDS][FAMILY_COUNT] = {
        [RECENT_NEXT_HOPS] = {"next_hops4", "next_hops6"},
        [RECENT_DESTINATIONS] = {"destinations4", "destinations6"},
    };

    return names[kind][family_index(family)];
}

static void put_marking(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    /* These never cross a router, and a second route lookup could only lead them astray. */
    static const struct prefix unrouted[] = {
        {{FAMILY_IPV4, {224}}, 3},
        {{FAMILY_IPV6, {0xfe, 0x80}}, 10},
        {{FAMILY_IPV6, {0xff}}, 8},
    };

    nft_put_chain(batch, "realtime", NULL, 0);
    for (size_t i = 0; i < ARRAY_SIZE(unrouted); i++) {
        nft_begin_rule(batch, "realtime");
        nft_match_destination(batch, &unrouted[i]);
        nft_end_rule_with(batch, NFT_RETURN, NULL);
    }
    nft_begin_rule(batch, "realtime");
    nft_set_mark_bits(batch, plan->mark, plan->mark);
    nft_end_rule(batch);

    /* A tunnel can pass a mark on to a packet of another DSCP, but all hops must agree. */
    nft_put_chain(batch, "classify", NULL, 0);
    nft_begin_rule(batch, "classify");
    nft_set_mark_bits(batch, plan->mark, 0);
    nft_end_rule(batch);
    for (unsigned dscp = 0; dscp < 64; dscp++) {
        bool realtime = plan->realtime_dscp >> dscp & 1;

        /* Most packets have code point 0, and leave early. */
        for (unsigned i = 0; i < FAMILY_COUNT && (realtime || dscp == 0); i++) {
            nft_begin_rule(batch, "classify");
            nft_match_dscp(batch, family_at(i), dscp);
            nft_end_rule_with(batch, realtime ? NFT_GOTO : NFT_RETURN,
                              realtime ? "realtime" : NULL);
        }
    }
}

/*
 * Takes the mark off a packet that the kernel would not have sent into the mesh. Otherwise our
 * policy rule would pull it out of a VPN.
 */
static void put_steering(struct nft_batch *batch, const struct ruleset_plan *plan,
                         const char *chain, bool routed)
{
    nft_put_chain(batch, chain, NULL, 0);
    nft_begin_rule(batch, chain);
    nft_set_mark_bits(batch, plan->mark, 0);
    nft_end_rule(batch);
    for (size_t i = 0; i < plan->mesh_count; i++) {
        nft_begin_rule(batch, chain);
        if (routed)
            nft_match_iface(batch, NFT_META_OIFNAME, plan->ifaces[i]);
        else
            nft_match_route(batch, plan->ifaces[i]);
        nft_set_mark_bits(batch, plan->mark, plan->mark);
        nft_end_rule_with(batch, NFT_RETURN, NULL);
    }
    nft_begin_rule(batch, routed ? "output" : "prerouting");
    nft_match_mark(batch, plan->mark);
    nft_end_rule_with(batch, NFT_GOTO, chain);
}

static void put_counting(struct nft_batch *batch, const struct ruleset_plan *plan,
                         const char *chain, enum nft_meta_keys iface_key,
                         const char *counter_prefix)
{
    for (size_t i = 0; i < plan->count; i++) {
        char counter[IFACE_NAME_SIZE + sizeof(RULESET_RX)];

        snprintf(counter, sizeof(counter), "%s%s", counter_prefix, plan->ifaces[i]);
        nft_put_object(batch, counter, 0);
        nft_begin_rule(batch, chain);
        nft_match_mark(batch, plan->mark);
        nft_match_iface(batch, iface_key, plan->ifaces[i]);
        nft_end_rule_at(batch, NFT_OBJECT_COUNTER, counter);
    }
}

static void put_tracking(struct nft_batch *batch, const struct ruleset_plan *plan, enum recent kind,
                         enum family family)
{
    const char *set = ruleset_set_name(kind, family);

    nft_put_set(batch, set, family, RULESET_RECENT_MAX, plan->recent_ms[kind]);
    nft_begin_rule(batch, "to_mesh");
    if (kind == RECENT_NEXT_HOPS) {
        nft_match_mark(batch, plan->mark);
        nft_load_next_hop(batch, family);
    } else {
        nft_load_destination(batch, family);
    }
    nft_store_in_set(batch, set);
    nft_end_rule(batch);
}

static void put_tripwires(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    nft_put_chain(batch, "wake", NULL, 0);
    for (unsigned wire = 0; wire < TRIPWIRES; wire++) {
        nft_put_object(batch, ruleset_tripwire_name(wire),
                       wire == TRIP_LOAD ? plan->load_bytes : 1);
        nft_begin_rule(batch, "wake");
        if (wire == TRIP_REALTIME)
            nft_match_mark(batch, plan->mark);
        nft_end_rule_at(batch, NFT_OBJECT_QUOTA, ruleset_tripwire_name(wire));
    }
    nft_begin_rule(batch, "to_mesh");
    nft_end_rule_with(batch, NFT_JUMP, "wake");
    for (size_t i = 0; i < plan->mesh_count; i++) {
        nft_begin_rule(batch, "prerouting");
        nft_match_iface(batch, NFT_META_IIFNAME, plan->ifaces[i]);
        nft_end_rule_with(batch, NFT_JUMP, "wake");
    }
}

/* What applies to all that leaves by a mesh interface. */
static void put_to_mesh(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    /* A relay sends packets out where they came in, and IPv6 has no sysctl against redirects. */
    nft_put_chain(batch, "to_mesh", NULL, 0);
    nft_begin_rule(batch, "to_mesh");
    nft_match_icmp6(batch, ND_REDIRECT);
    nft_end_rule_with(batch, NF_DROP, NULL);

    for (unsigned kind = 0; kind < RECENT_KINDS; kind++)
        for (unsigned i = 0; i < FAMILY_COUNT && plan->recent_ms[kind]; i++)
            put_tracking(batch, plan, kind, family_at(i));
}

static void end_rule_in_class(struct nft_batch *batch, uint32_t class_id)
{
    nft_set_priority(batch, class_id);
    nft_end_rule_with(batch, NFT_RETURN, NULL);
}

static void put_shaped(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    nft_put_chain(batch, "shaped", NULL, 0);
    nft_begin_rule(batch, "shaped");
    nft_match_priority(batch, TC_PRIO_CONTROL);
    end_rule_in_class(batch, QDISC_CONTROL);
    for (uint8_t type = ND_NEIGHBOR_SOLICIT; type <= ND_NEIGHBOR_ADVERT; type++) {
        nft_begin_rule(batch, "shaped");
        nft_match_icmp6(batch, type);
        end_rule_in_class(batch, QDISC_CONTROL);
    }
    nft_begin_rule(batch, "shaped");
    nft_match_mark(batch, plan->mark);
    end_rule_in_class(batch, QDISC_REALTIME);
}

static void put_congested(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    nft_put_chain(batch, "congested", NULL, 0);
    for (unsigned i = 0; i < FAMILY_COUNT; i++) {
        nft_begin_rule(batch, "congested");
        nft_match_mark(batch, plan->mark);
        nft_set_congested(batch, family_at(i));
        nft_end_rule(batch);
    }
}

/* Sends what leaves by the chosen mesh interfaces through a chain. */
static void put_jumps(struct nft_batch *batch, const struct ruleset_plan *plan, uint32_t chosen,
                      int verdict, const char *chain)
{
    for (size_t i = 0; i < plan->mesh_count; i++) {
        if (!(chosen >> i & 1))
            continue;
        nft_begin_rule(batch, "postrouting");
        nft_match_iface(batch, NFT_META_OIFNAME, plan->ifaces[i]);
        nft_end_rule_with(batch, verdict, chain);
    }
}

static void put_contents(struct nft_batch *batch, const struct ruleset_plan *plan)
{
    put_marking(batch, plan);
    put_to_mesh(batch, plan);
    if (plan->shaped)
        put_shaped(batch, plan);
    if (plan->congested)
        put_congested(batch, plan);

    nft_put_chain(batch, "prerouting", "filter", NF_INET_PRE_ROUTING);
    nft_begin_rule(batch, "prerouting");
    nft_end_rule_with(batch, NFT_JUMP, "classify");
    put_counting(batch, plan, "prerouting", NFT_META_IIFNAME, RULESET_RX);
    if (plan->load_bytes)
        put_tripwires(batch, plan);
    put_steering(batch, plan, "steer_forwarded", false);

    nft_put_chain(batch, "output", "route", NF_INET_LOCAL_OUT);
    nft_begin_rule(batch, "output");
    nft_end_rule_with(batch, NFT_JUMP, "classify");
    put_steering(batch, plan, "steer_local", true);

    /* Only here is the interface final: the output chain's mark leads to a second lookup. */
    nft_put_chain(batch, "postrouting", "filter", NF_INET_POST_ROUTING);
    nft_begin_rule(batch, "postrouting");
    nft_end_rule_with(batch, NFT_JUMP, "classify");
    put_counting(batch, plan, "postrouting", NFT_META_OIFNAME, RULESET_TX);
    put_jumps(batch, plan, plan->shaped, NFT_JUMP, "shaped");
    put_jumps(batch, plan, plan->congested, NFT_JUMP, "congested");
    put_jumps(batch, plan, UINT32_MAX, NFT_GOTO, "to_mesh");
}

int ruleset_install(struct nl_sock *sock, const struct ruleset_plan *plan)
{
    struct nft_batch batch;

    if (!nft_begin(&batch, RULESET_TABLE, PRIORITY))
        return ENOMEM;

    /* Deleting a table that is absent would fail the transaction. */
    nft_put_table(&batch, NFT_MSG_NEWTABLE);
    nft_put_table(&batch, NFT_MSG_DELTABLE);
    if (plan) {
        nft_put_table(&batch, NFT_MSG_NEWTABLE);
        put_contents(&batch, plan);
    }
    return nft_commit(&batch, sock);
}
