/* The parts of `qolsr probe`. */
#ifndef QOLSR_CLI_PROBE_H
#define QOLSR_CLI_PROBE_H

#include "daemon/cli/cli.h"
#include "qolsr/channel.h"
#include "qolsr/savefile.h"

struct probe_options {
    bool json;
    uint32_t interval_ms; /* 0: not given */

    const char *pcap;
    struct phy_rate rate; /* of the sender that bandwidth is reckoned for; unknown: not given */
    uint32_t packet_bytes;
    uint32_t top;
    bool frames;

    const char *iface;
    struct probe_settings settings;
    struct probe_tuning tuning;
    uint32_t count; /* 0: until interrupted */
};

/* Both return the exit status. */
int probe_file(const struct probe_options *options);
int probe_live(const struct probe_options *options);

struct cli_text probe_mac_text(const uint8_t mac[MAC_SIZE]);
struct cli_text probe_signal(int dbm);

/* A measurement, where 0 means that there is none. */
json_t *probe_number_or_null(json_int_t value);

struct series_step {
    uint64_t frames, contests, rounds;
    int64_t airtime_ns, busy_ns, firm_ns;
};

/* Busy time by the clock, in bounded memory: steps double in length when they run out. */
struct series {
    int64_t origin_us, step_us;
    size_t count, limit;
    struct series_step *steps;
};

/* `limit` is even. False when memory is short. The caller frees `steps`. */
bool series_init(struct series *series, int64_t step_us, size_t limit);

/* The first frame sets the origin, and one from before that counts in the first step. */
void series_add(struct series *series, int64_t time_us, const struct frame_cost *cost);

#define MAX_TALKERS     1024
#define MAX_RATES       64
#define MAX_FREQUENCIES 128 /* the last takes all further ones */

/* What was heard on one frequency. */
struct tuned {
    uint16_t frequency_mhz; /* 0: unknown */
    struct channel *channel;
    struct series series;

    int64_t first_us, last_us;
    int64_t absent_us; /* between those, while the radio listened elsewhere */
    int64_t tail_us;   /* that it stayed after the last frame */
    uint64_t visit_frames;
    bool is_left;

    struct phy_rate rate; /* that bandwidth is reckoned for */
    struct rate_use {
        struct phy_rate rate;
        uint32_t kbps;
        uint64_t weight;
    } rates[MAX_RATES];
    size_t rate_count;
    uint64_t most_weight;
};

/* All zeroes at first. Find the frequency 0 before adding frames. */
struct spectrum {
    struct tuned *tuned[MAX_FREQUENCIES];
    size_t count;
    struct tuned *by_interface[SAVEFILE_MAX_INTERFACES]; /* where each listened last */
};

/* Finds or adds a frequency. NULL, and spectrum_add() false, when memory is short. */
struct tuned *spectrum_find(struct spectrum *spectrum, const struct probe_options *options,
                            uint16_t frequency_mhz);
bool spectrum_add(struct spectrum *spectrum, const struct probe_options *options,
                  unsigned interface, const struct frame *frame, int64_t time_us,
                  struct frame_cost *cost);
void spectrum_free(struct spectrum *spectrum);

/* For how long the frequency was listened to. */
int64_t tuned_span_us(const struct tuned *tuned);

#endif
