/* From the counters of a radio's peers to what each link can carry. No I/O. */
#ifndef QOLSR_STATIONS_H
#define QOLSR_STATIONS_H

#include "qolsr/meter.h"
#include "qolsr/radiotap.h"

#define MAX_STATIONS 256

/* Stands in while no station has a rate. */
#define TYPICAL_KBPS 24000

/* A peer, as the driver or a capture describes it. Totals are of data, and may wrap. */
struct station {
    uint8_t mac[MAC_SIZE];
    int8_t signal_dbm;                /* 0: unknown */
    struct phy_rate tx_rate, rx_rate; /* ours to it, and its own */
    uint32_t tx_packets, tx_bytes;    /* bytes at the IP layer */
    uint32_t tx_retries, tx_failures;
    uint32_t rx_packets, rx_bytes;
    time_ms read_at; /* on any clock; 0: one interval after the list before */
};

/* All zeroes is the empty table. */
struct stations {
    ARRAY(struct peer) peers;
};

/*
 * Replaces the table with the latest list, whose counters it checks against each other. Stations
 * beyond MAX_STATIONS are left out.
 */
void stations_update(struct stations *stations, const struct station *list, size_t count,
                     const struct probe_tuning *tuning);
void stations_free(struct stations *stations);

bool stations_link(const struct stations *stations, const uint8_t mac[MAC_SIZE],
                   struct probe_link *link);

/* For going through the table; NULL past its end. */
const struct station *stations_at(const struct stations *stations, size_t index);

/* The mean rate and large-frame goodput of the links that have a rate. False if none has. */
bool stations_mean(const struct stations *stations, uint32_t *rate_kbps, uint32_t *goodput_kbps);

/*
 * The share of the time that the transmissions in `traffic` kept the channel busy, at the rates of
 * the links now in use, in aggregates of up to `aggregate` packets.
 */
double stations_share(const struct stations *stations, const struct traffic *traffic,
                      uint32_t elapsed_ms, uint32_t aggregate);

/* The packets in each aggregate of the transmissions in `traffic`, once they have to wait. */
uint32_t stations_aggregate(const struct stations *stations, const struct traffic *traffic,
                            uint32_t elapsed_ms);

/* The rate of the link that is most in use, or else of the fastest. PHY_UNKNOWN if none has one. */
struct phy_rate stations_main_rate(const struct stations *stations);

/* The share of the time that the bytes of `traffic` take on the air at the fastest link's rate. */
double stations_least_share(const struct stations *stations, const struct traffic *traffic,
                            uint32_t elapsed_ms);

/* Busy time per unit of time on the air, for traffic like what we now send, or else receive. */
double stations_overhead(const struct stations *stations, bool sending, uint32_t aggregate);

#endif
