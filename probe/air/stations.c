#include "qolsr/stations.h"

#include "crosscheck.h"
#include "probe/bytes.h"
#include "qolsr/quirks.h"

/* Ratios are taken over at least this many packets, however long ago they passed. */
#define MIN_PACKETS 30
#define MAX_RETRIES 6

struct flow {
    double recent;         /* packets since the update before */
    double packets, bytes; /* fading sums */
};

struct peer {
    struct station latest;   /* as it was given */
    struct station believed; /* with a rate that is stuck replaced */
    struct crosscheck check;
    bool listed;
    struct flow tx, rx;
    double retries, failures; /* fading like tx */
    double goodput_kbps[FRAME_SIZES];
};

static struct peer *find(const struct stations *stations, const uint8_t *mac)
{
    FOR_EACH (peer, stations->peers)
        if (mac_equal(peer->latest.mac, mac))
            return peer;
    return NULL;
}

/* Returns the factor by which the sums faded. */
static double advance(struct flow *flow, double packets, double bytes, double smoothing)
{
    double fade = MAX(smoothing, 1 - packets / MIN_PACKETS);

    flow->recent = packets;
    flow->packets = flow->packets * fade + packets;
    flow->bytes = flow->bytes * fade + bytes;
    return fade;
}

static uint32_t mean_bytes(const struct flow *flow, uint32_t otherwise)
{
    return flow->packets > 0 ? (uint32_t)MIN(flow->bytes / flow->packets + 0.5, UINT16_MAX)
                             : otherwise;
}

/* The first few packets of a link prove little, so they count as if among clean ones. */
static double per_packet(const struct peer *peer, double count, double limit)
{
    return MIN(count / MAX(peer->tx.packets, MIN_PACKETS / 3.0), limit);
}

/* A link's two directions mostly run alike, so one may stand in for the other. */
static const struct phy_rate *rate_of(const struct peer *peer, bool sending)
{
    const struct station *station = &peer->believed;
    const struct phy_rate *wanted = sending ? &station->tx_rate : &station->rx_rate;

    return phy_kbps(wanted) ? wanted : sending ? &station->rx_rate : &station->tx_rate;
}

static void update_goodput(struct peer *peer, double smoothing)
{
    const uint32_t sizes[FRAME_SIZES] = {
        [FRAME_SMALL] = SMALL_FRAME_BYTES,
        [FRAME_AVERAGE] = mean_bytes(&peer->tx, 0),
        [FRAME_LARGE] = LARGE_FRAME_BYTES,
    };
    double retries = per_packet(peer, peer->retries, MAX_RETRIES);
    double delivered = 1 - per_packet(peer, peer->failures, 0.99);

    for (size_t i = 0; i < FRAME_SIZES; i++) {
        double now = goodput_kbps(rate_of(peer, true), sizes[i], retries) * delivered;
        double before = peer->goodput_kbps[i];

        peer->goodput_kbps[i] = before > 0 && now > 0 ? now + (before - now) * smoothing : now;
    }
}

static void update_peer(struct peer *peer, const struct station *now,
                        const struct probe_tuning *tuning)
{
    struct growth growth = crosscheck(&peer->check, &peer->latest, now, tuning->interval_ms);
    double smoothing = tuning->smoothing_percent / 100.0;

    if (!growth.tx_is_absurd) {
        double fade = advance(&peer->tx, growth.tx_packets, growth.tx_bytes, smoothing);

        peer->retries = peer->retries * fade + growth.retries;
        peer->failures = peer->failures * fade + growth.failures;
    }
    advance(&peer->rx, growth.rx_packets, growth.rx_bytes, smoothing);
    peer->latest = peer->believed = *now;
    if (peer->check.stand_in.phy)
        peer->believed.tx_rate = peer->check.stand_in;
    peer->listed = true;
    update_goodput(peer, smoothing);
}

void stations_update(struct stations *stations, const struct station *list, size_t count,
                     const struct probe_tuning *tuning)
{
    size_t kept = 0;

    FOR_EACH (peer, stations->peers)
        peer->listed = false;
    for (size_t i = 0; i < MIN(count, MAX_STATIONS); i++) {
        struct peer *peer = find(stations, list[i].mac);

        /* What a station did before we first saw it is of unknown age, and does not count. */
        if (!peer && ARRAY_PUSH(stations->peers, (struct peer){.latest = list[i]}))
            peer = &stations->peers.items[stations->peers.count - 1];
        if (peer)
            update_peer(peer, &list[i], tuning);
    }
    FOR_EACH (peer, stations->peers)
        if (peer->listed)
            stations->peers.items[kept++] = *peer;
    stations->peers.count = kept;
}

void stations_free(struct stations *stations)
{
    ARRAY_FREE(stations->peers);
}

const struct station *stations_at(const struct stations *stations, size_t index)
{
    return index < stations->peers.count ? &stations->peers.items[index].believed : NULL;
}

bool stations_link(const struct stations *stations, const uint8_t mac[MAC_SIZE],
                   struct probe_link *link)
{
    const struct peer *peer = find(stations, mac);

    if (!peer)
        return false;
    *link = (struct probe_link){
        .rate_kbps = phy_kbps(rate_of(peer, true)),
        .signal_dbm = peer->latest.signal_dbm,
        .retry_permille = (uint32_t)(per_packet(peer, peer->retries, MAX_RETRIES) * PERMILLE + 0.5),
        .mean_frame_bytes = mean_bytes(&peer->tx, 0),
        .failure_permille = (uint32_t)(per_packet(peer, peer->failures, 1) * PERMILLE + 0.5),
        .distrusted = peer->check.distrusted,
    };
    if (!(link->distrusted & ~QUIRK_BIT(QUIRK_TX_RATE_STUCK))) {
        link->sent_packets = peer->latest.tx_packets;
        link->failed_packets = peer->latest.tx_failures;
    }
    for (size_t i = 0; i < FRAME_SIZES; i++)
        if (peer->goodput_kbps[i] > 0)
            link->goodput_kbps[i] = (uint32_t)MAX(peer->goodput_kbps[i] + 0.5, 1);
    return true;
}

bool stations_mean(const struct stations *stations, uint32_t *rate_kbps, uint32_t *goodput_kbps)
{
    double count = 0, rates = 0, goodputs = 0;

    FOR_EACH (peer, stations->peers) {
        count += peer->goodput_kbps[FRAME_LARGE] > 0;
        rates += phy_kbps(rate_of(peer, true));
        goodputs += peer->goodput_kbps[FRAME_LARGE];
    }
    if (count == 0)
        return false;
    *rate_kbps = (uint32_t)(rates / count);
    *goodput_kbps = (uint32_t)MAX(goodputs / count, 1);
    return true;
}

struct packet_cost {
    double airtime_ns, busy_ns;
};

/*
 * Of one packet, over the links by their recent use. With `ip_bytes` 0, of each link's mean size.
 */
static struct packet_cost mean_cost(const struct stations *stations, bool sending,
                                    uint32_t ip_bytes, uint32_t aggregate, bool with_retries)
{
    struct packet_cost sum = {0};
    double weights = 0;

    FOR_EACH (peer, stations->peers) {
        const struct flow *flow = sending ? &peer->tx : &peer->rx;
        double weight = flow->recent + 0.01; /* all alike when all are quiet */
        struct exchange exchange = mac_exchange(
            rate_of(peer, sending), ip_bytes ? ip_bytes : mean_bytes(flow, LARGE_FRAME_BYTES),
            aggregate, with_retries ? per_packet(peer, peer->retries, MAX_RETRIES) : 0);

        if (exchange.packets) {
            sum.airtime_ns += weight * (double)exchange.airtime_ns / exchange.packets;
            sum.busy_ns += weight * (double)exchange.busy_ns / exchange.packets;
            weights += weight;
        }
    }
    if (weights > 0)
        return (struct packet_cost){sum.airtime_ns / weights, sum.busy_ns / weights};

    struct phy_rate typical = phy_legacy(TYPICAL_KBPS, false);
    struct exchange exchange =
        mac_exchange(&typical, ip_bytes ? ip_bytes : LARGE_FRAME_BYTES, 1, 0);

    return (struct packet_cost){(double)exchange.airtime_ns, (double)exchange.busy_ns};
}

double stations_share(const struct stations *stations, const struct traffic *traffic,
                      uint32_t elapsed_ms, uint32_t aggregate)
{
    struct flow flow = {.packets = traffic->tx_packets, .bytes = traffic->tx_bytes};

    if (flow.packets <= 0 || !elapsed_ms)
        return 0;
    return flow.packets * mean_cost(stations, true, mean_bytes(&flow, 0), aggregate, true).busy_ns /
           ((double)elapsed_ms * NS_PER_MS);
}

struct phy_rate stations_main_rate(const struct stations *stations)
{
    struct phy_rate main = {0};
    double most = 0;

    FOR_EACH (peer, stations->peers) {
        /* The few packets that keep a link's rate alive are no use of it. */
        double use = MAX(peer->tx.recent + peer->rx.recent, MIN_PACKETS);
        uint32_t kbps = phy_kbps(rate_of(peer, true));

        if (kbps && (use > most || (use == most && kbps > phy_kbps(&main)))) {
            main = *rate_of(peer, true);
            most = use;
        }
    }
    return main;
}

uint32_t stations_aggregate(const struct stations *stations, const struct traffic *traffic,
                            uint32_t elapsed_ms)
{
    struct flow flow = {.packets = traffic->tx_packets, .bytes = traffic->tx_bytes};
    struct phy_rate rate = stations_main_rate(stations);

    return (uint32_t)(contest_aggregate(&rate, mean_bytes(&flow, LARGE_FRAME_BYTES),
                                        flow.packets * 1000 / MAX(elapsed_ms, 1)) +
                      0.5);
}

double stations_least_share(const struct stations *stations, const struct traffic *traffic,
                            uint32_t elapsed_ms)
{
    uint32_t kbps = 0;

    FOR_EACH (peer, stations->peers)
        kbps = MAX(kbps, MAX(phy_kbps(rate_of(peer, true)), phy_kbps(rate_of(peer, false))));
    return kbps && elapsed_ms ? (traffic->tx_bytes + traffic->rx_bytes) * 8 / elapsed_ms / kbps : 0;
}

double stations_overhead(const struct stations *stations, bool sending, uint32_t aggregate)
{
    struct packet_cost cost = mean_cost(stations, sending, 0, aggregate, false);

    return cost.busy_ns / cost.airtime_ns;
}
