/* How long 802.11 transmissions and frame exchanges take, and the goodput that follows. No I/O. */
#ifndef QOLSR_AIRTIME_H
#define QOLSR_AIRTIME_H

#include "qolsr/base.h"

#define NS_PER_US 1000
#define NS_PER_MS 1000000

enum phy {
    PHY_UNKNOWN,
    PHY_DSSS, /* 802.11b */
    PHY_OFDM, /* a, and g on 2.4 GHz */
    PHY_HT,   /* n */
    PHY_VHT,  /* ac */
    PHY_HE,   /* ax */
    PHY_EHT,  /* be */
    PHY_S1G,  /* ah */
};

enum he_format {
    HE_SINGLE_USER,
    HE_EXTENDED_RANGE,
    HE_MULTI_USER,
    HE_TRIGGERED,
};

/* How a transmission is modulated. Where a field allows, 0 stands for the usual value. */
struct phy_rate {
    enum phy phy;
    uint32_t legacy_kbps; /* DSSS and OFDM */
    uint16_t width_mhz;   /* 20; OFDM, HT and VHT may have 5 or 10, and S1G has 1 to 16 */
    uint16_t guard_ns;    /* 800; S1G's are ten times as long as this says */
    uint8_t mcs;
    uint8_t streams;           /* 1; an HT MCS implies its own */
    uint8_t stbc_streams;      /* that space-time coding adds */
    uint8_t extension_streams; /* HT */
    bool band_2ghz;
    bool short_preamble; /* DSSS */
    bool greenfield;     /* HT */
    bool ldpc;

    /* HE and EHT */
    bool dcm;
    uint8_t format;        /* enum he_format */
    uint8_t ltf_size;      /* 1, 2 or 4 times 3.2 us; by default what goes with the guard */
    uint8_t ltf_count;     /* by default what the streams need */
    uint8_t sig_b_symbols; /* 1 */
    uint16_t ru_tones;     /* the whole width; the sum, of several resource units */
};

/* DSSS for 1, 2, 5.5 and 11 Mbit/s, otherwise OFDM. */
struct phy_rate phy_legacy(uint32_t kbps, bool band_2ghz);

/* The rate of a PHY that comes nearest to a speed; of equals, the one with fewest streams. */
struct phy_rate phy_nearest(enum phy phy, uint32_t kbps, bool band_2ghz);

/* For a speed of an unknown PHY: the oldest that has it, or else the rate that comes nearest. */
struct phy_rate phy_of_speed(uint32_t kbps, bool band_2ghz);

/* The nominal rate; 0 if the fields make none. */
uint32_t phy_kbps(const struct phy_rate *rate);

/* "b", "a", "g", "n", "ac", "ax", "be", "ah" or "unknown". */
const char *phy_name(const struct phy_rate *rate);

/* Time on the air, from preamble to signal extension; 0 if the fields make no rate. */
int64_t phy_duration_ns(const struct phy_rate *rate, uint32_t psdu_bytes);

#define ACK_BYTES       14 /* also a CTS */
#define RTS_BYTES       20
#define BLOCK_ACK_BYTES 32
#define DELIMITER_BYTES 4 /* before each frame of an aggregate */

int64_t mac_sifs_ns(const struct phy_rate *rate);
int64_t mac_slot_ns(const struct phy_rate *rate);

/* DIFS and the mean backoff before a frame that has already failed `failures` times. */
int64_t mac_contention_ns(const struct phy_rate *rate, unsigned failures);

/* The time on the air of a control frame that goes with data at `rate`. */
int64_t mac_control_ns(const struct phy_rate *rate, uint32_t bytes);

/* One acknowledged transmission of some packets. */
struct exchange {
    int64_t airtime_ns; /* data and acknowledgement */
    int64_t busy_ns;    /* with SIFS, contention and retries */
    uint32_t packets;
};

/* The most that the oldest drivers put in one aggregate. */
#define FULL_AGGREGATE   32
#define MAX_AGGREGATE_MS 4

/* As many packets as any PHY allows. */
#define LARGEST_AGGREGATE 1024

/*
 * Sends up to `packets` IP packets at once: one before 802.11n, and never more than an aggregate
 * holds: 64 frames, 64 kB and 5.484 ms from n to ax. `retries` is per packet. All zeroes if the
 * fields make no rate.
 */
struct exchange mac_exchange(const struct phy_rate *rate, uint32_t ip_bytes, uint32_t packets,
                             double retries);

/*
 * The share of the time that a further sender gains beyond what is idle, because its backoff runs
 * down together with that of others. Their exchanges take `other_ns` each, and its own `own_ns`.
 * Negative where collisions of aggregates cost more than that.
 */
double mac_shared_backoff(const struct phy_rate *rate, double busy, double other_ns, double own_ns);

/* What is left for back-to-back exchanges of `bytes` each, when a share of the time is idle. */
double available_kbps(double bytes, int64_t exchange_ns, double idle);

/* At the IP layer on an idle medium, in full aggregates where the PHY has them. */
double goodput_kbps(const struct phy_rate *rate, uint32_t ip_bytes, double retries);

#endif
