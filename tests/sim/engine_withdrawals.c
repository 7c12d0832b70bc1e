/* Whatever a node stops announcing goes away, however it stops and whichever packet is lost. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

#define NODES 4

enum announcement {
    NAME,
    PREFIX,
    UPLINK,
    ADDRESS,
    ANNOUNCEMENTS
};
enum ending {
    RELOAD,
    RESTART,
    CRASH,
    ENDINGS
};

static const struct prefix lan = {{FAMILY_IPV4, {192, 168, 7}}, 24};
static const struct prefix everywhere = {.addr.family = FAMILY_IPV4};

static unsigned holders(struct rig *rig, enum announcement what)
{
    const struct rig_node *owner = &rig->nodes[0];
    const struct addr *target = what == ADDRESS ? &owner->addresses[1] : &lan.addr;
    unsigned count = 0;

    for (unsigned id = 1; id < NODES; id++)
        count += what == NAME ? olsr_name_of(rig->nodes[id].engine, &owner->addresses[0])[0] != 0
                              : rig_route(rig, id, CLASS_BEST_EFFORT, target) != NULL;
    return count;
}

struct loss {
    unsigned from, countdown;
};

static bool lose_one(struct rig *rig, unsigned from, uint8_t *packet, size_t size)
{
    struct loss *loss = rig->tap_context;

    (void)packet, (void)size;
    return from != loss->from || loss->countdown-- != 0;
}

static void stop_announcing(struct rig *rig, enum announcement what, enum ending ending)
{
    struct rig_node *owner = &rig->nodes[0];

    owner->settings.names = what != NAME;
    owner->settings.announce_count = 0;
    owner->has_iface[1] = false;
    if (ending == RELOAD) {
        olsr_iface_down(owner->engine, 1, rig->now);
        rig_reconfigure(rig, 0);
        return;
    }
    if (ending == RESTART)
        olsr_leave(owner->engine, rig->now);
    rig_kill(rig, 0);
    rig_run(rig, 500);
    rig_start(rig, 0);
}

static void try_withdrawal(enum dialect dialect, enum announcement what, enum ending ending,
                           struct loss loss)
{
    if (dialect == DIALECT_RFC3626 && what == NAME && ending != RELOAD)
        return; /* it then keeps to the RFC's messages, which tests/ns3 checks */

    struct rig *rig = rig_create(NODES, FAMILY_IPV4, loss.countdown);
    struct rig_node *owner = &rig->nodes[0];
    struct loss planned = loss;

    rig_line(rig);
    for (unsigned id = 0; id < NODES; id++) {
        rig->nodes[id].settings.dialect = dialect;
        rig->nodes[id].settings.tc_validity_ms = dialect == DIALECT_OLSRD ? 300000 : 0;
        rig->nodes[id].settings.gateway_mode = GATEWAY_HYBRID; /* whose offers last a minute */
    }
    owner->has_iface[1] = what == ADDRESS;
    owner->settings.announce = what == UPLINK ? &everywhere : &lan;
    owner->settings.announce_count = what == UPLINK || what == PREFIX;
    rig_start_all(rig);
    rig_run(rig, 40000);
    CHECK_EQ(holders(rig, what), NODES - 1);

    rig->tap = lose_one;
    rig->tap_context = &loss;
    stop_announcing(rig, what, ending);
    rig_run(rig, 25000);
    CHECK(rig_all_reach(rig));
    CHECK_THAT(!holders(rig, what), "%s: announcement %d, ending %d, node %u loses packet %u",
               dialect_name(dialect), what, ending, planned.from, planned.countdown);
    rig_destroy(rig);
}

TEST(what_is_withdrawn_goes_away_though_a_packet_is_lost)
{
    const enum dialect dialects[] = {DIALECT_QOLSR, DIALECT_OLSRD, DIALECT_RFC3626};

    for (size_t i = 0; i < ARRAY_SIZE(dialects); i++)
        for (enum announcement what = 0; what < ANNOUNCEMENTS; what++)
            for (enum ending ending = 0; ending < ENDINGS; ending++)
                for (unsigned lost = 0; lost < 15; lost++)
                    try_withdrawal(dialects[i], what, ending, (struct loss){lost % 3, lost / 3});
}
