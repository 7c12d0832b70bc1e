#include "qolsr/contest.h"

#define NS_PER_S   1e9
#define BISECTIONS 14

/* By Bianchi's model of two saturated senders with a window of 16 slots, for each pair of turns. */
#define COLLISIONS    0.117
#define SAVED_BACKOFF 0.87 /* of one mean backoff, since both run down together */

/* Timeouts, doubled windows and Block Ack requests after a collision. Fitted to ns-3. */
#define RECOVERY_EXCHANGES 3

/* The chance of a turn between two of a backlogged rival, for a sender whose queue was empty. */
#define LATE_TURNS 0.58 /* 1 / (e - 1) */

#define CCA_NS 4000 /* aCCATime: a survey misses this much of each preamble */

/* A flow counts as unharmed while it loses no more. */
#define TOLERATED_LOSS 0.02

/* An exchange of n packets keeps the channel busy for overhead_ns + n * packet_ns. */
struct sender {
    double overhead_ns, packet_ns;
    double backoff_ns, silent_ns; /* the parts of the overhead in which nothing is on the air */
    double full;                  /* packets in its largest aggregate */
};

struct rivals contest_rivals(int64_t busy_ns, uint64_t exchanges, uint64_t rounds, int64_t span_ns)
{
    double span_s = (double)MAX(span_ns, 1) / NS_PER_S;

    return (struct rivals){(double)MAX(busy_ns, 0) / NS_PER_S / span_s, (double)exchanges / span_s,
                           (double)rounds / span_s};
}

static struct sender sender_of(const struct phy_rate *rate, uint32_t ip_bytes)
{
    struct exchange one = mac_exchange(rate, ip_bytes, 1, 0);
    struct exchange full = mac_exchange(rate, ip_bytes, LARGEST_AGGREGATE, 0);
    double packet_ns =
        full.packets > 1 ? (double)(full.busy_ns - one.busy_ns) / (full.packets - 1) : 0;

    /* These two matter only beside aggregates. Best effort waits one slot longer than DIFS. */
    double slot_ns = rate->phy >= PHY_HT ? (double)mac_slot_ns(rate) : 0;
    double unnoticed_ns = rate->phy >= PHY_HT ? 2 * CCA_NS : 0;

    return (struct sender){
        .overhead_ns = (double)one.busy_ns - packet_ns + slot_ns,
        .packet_ns = packet_ns,
        .backoff_ns =
            (double)(mac_contention_ns(rate, 0) - mac_sifs_ns(rate) - 2 * mac_slot_ns(rate)),
        .silent_ns = (double)(one.busy_ns - one.airtime_ns) + slot_ns + unnoticed_ns,
        .full = full.packets,
    };
}

static double exchange_ns(const struct sender *sender, double packets)
{
    return sender->overhead_ns + packets * sender->packet_ns;
}

/* What it adds to a rival's exchange that we contend with it, if the longer of the two is that. */
static double contest_ns(const struct sender *own, double longer_ns)
{
    return COLLISIONS * (longer_ns + RECOVERY_EXCHANGES * (own->overhead_ns - own->backoff_ns)) -
           SAVED_BACKOFF * own->backoff_ns;
}

/* 1 - exp(-expected), to within 0.02. The daemon would load libm for this alone. */
static double chance_of_any(double expected)
{
    return 1 - 1 / (1 + expected * (1 + expected / 2 * (1 + expected / 3 * (1 + expected / 4))));
}

/* The time that we take in a round of `per_round` rivals, to send that many packets in it. */
static double own_part_ns(const struct sender *own, double packets, double round_ns,
                          double per_round, double rival_ns)
{
    double own_ns = exchange_ns(own, MAX(packets, 1));

    /* We take a turn in each round only while more packets arrive during our own exchange. */
    double backlogged = chance_of_any(packets * own_ns / round_ns);
    double turns = MIN(LATE_TURNS + (1 - LATE_TURNS) * backlogged, packets);

    return turns * (own->overhead_ns + per_round * contest_ns(own, MAX(own_ns, rival_ns))) +
           packets * own->packet_ns;
}

/* The most packets per nanosecond that leave the rivals their rounds. */
static double packets_in_rounds(const struct sender *own, const struct rivals *rivals)
{
    double rival_ns = rivals->busy * NS_PER_S / rivals->exchanges_per_s;
    double per_round = rivals->exchanges_per_s / rivals->rounds_per_s;
    double packets = 0, step = own->full, packets_per_ns = 0;

    for (int i = 0; i < BISECTIONS; i++) {
        step /= 2;

        /* The loss that they tolerate comes in as we hold back, so that the figure has no step. */
        double delivered = 1 - TOLERATED_LOSS * (1 - (packets + step) / own->full);
        double round_ns = NS_PER_S / (rivals->rounds_per_s * delivered);

        if (own_part_ns(own, packets + step, round_ns, per_round, rival_ns) +
                per_round * rival_ns <=
            round_ns) {
            packets += step;
            packets_per_ns = packets / round_ns;
        }
    }
    return packets_per_ns;
}

double contest_share_left(const struct rivals *rivals, const struct phy_rate *rate,
                          uint32_t ip_bytes)
{
    struct sender own = sender_of(rate, ip_bytes);
    double full_ns = exchange_ns(&own, own.full), idle = MAX(1 - rivals->busy, 0);

    if (idle <= 0 || rivals->exchanges_per_s <= 0)
        return idle;

    double rival_ns = rivals->busy * NS_PER_S / rivals->exchanges_per_s;

    if (own.full <= 1)
        return idle + mac_shared_backoff(rate, rivals->busy, rival_ns, full_ns);

    double left =
        idle - rivals->exchanges_per_s / NS_PER_S * contest_ns(&own, MAX(full_ns, rival_ns));

    /* With turns as long as ours can be, would the rivals get the turns that they need? */
    if (rivals->rounds_per_s > 0 && left / full_ns < rivals->rounds_per_s / NS_PER_S)
        left = packets_in_rounds(&own, rivals) * full_ns / own.full;
    return MIN(MAX(left, 0), 1);
}

static double wait_ns(const struct sender *own)
{
    return exchange_ns(own, own->full) + contest_ns(own, exchange_ns(own, own->full));
}

int64_t contest_wait_ns(const struct phy_rate *rate, uint32_t ip_bytes)
{
    struct sender own = sender_of(rate, ip_bytes);

    return (int64_t)wait_ns(&own);
}

/* What arrives during the wait, and during the flow's own exchange. */
static double aggregate_of(const struct sender *sender, double packets_per_ns)
{
    double spare = 1 - packets_per_ns * sender->packet_ns;
    double packets =
        spare > 0 ? packets_per_ns * (wait_ns(sender) + sender->overhead_ns) / spare : sender->full;

    return MAX(MIN(packets, sender->full), 1);
}

double contest_aggregate(const struct phy_rate *rate, uint32_t ip_bytes, double packets_per_s)
{
    struct sender sender = sender_of(rate, ip_bytes);

    return aggregate_of(&sender, packets_per_s / NS_PER_S);
}

struct rivals contest_steady_rival(const struct phy_rate *rate, uint32_t ip_bytes, double on_air)
{
    struct sender sender = sender_of(rate, ip_bytes);

    if (sender.full < 1)
        return (struct rivals){.busy = on_air};

    /* It sends packets singly until they come back to back. Then only longer turns add airtime. */
    double packets = 1;

    if (sender.full > 1 && on_air < 1)
        packets = (sender.silent_ns / (1 - on_air) - sender.overhead_ns) / sender.packet_ns;
    packets = on_air < 1 ? MAX(MIN(packets, sender.full), 1) : sender.full;

    double packets_per_ns = on_air * packets / (exchange_ns(&sender, packets) - sender.silent_ns);
    double merged = MAX(aggregate_of(&sender, packets_per_ns), packets);
    double per_s = packets_per_ns / merged * NS_PER_S;

    return (struct rivals){per_s * exchange_ns(&sender, merged) / NS_PER_S, per_s, per_s};
}
