/* Measures one live interface with the best source it has. No call blocks. */
#ifndef QOLSR_PROBER_H
#define QOLSR_PROBER_H

#include "qolsr/sample.h"

#define IFACE_NAME_SIZE 16
#define PATH_SIZE       256

enum probe_medium {
    MEDIUM_AUTO, /* shared if the interface is wireless */
    MEDIUM_SHARED,
    MEDIUM_DEDICATED,
};

/* Per interface. */
struct probe_settings {
    enum probe_source source;
    enum probe_medium medium;
    uint32_t capacity_kbps;        /* 0: the link's speed */
    char file[PATH_SIZE];          /* for PROBE_FILE */
    char monitor[IFACE_NAME_SIZE]; /* an existing monitor interface; empty: create one */
};

/* For all interfaces. */
struct probe_tuning {
    uint32_t interval_ms;       /* between samples */
    uint32_t window_ms;         /* over which a share is measured */
    uint32_t smoothing_percent; /* weight of the previous figure in the next */
    uint32_t overhead_percent;  /* see struct probe_sample */
};

#define PROBE_TUNING_DEFAULTS                                                                      \
    {                                                                                              \
        .interval_ms = 1000, .window_ms = 2000, .smoothing_percent = 30, .overhead_percent = 200   \
    }

/* Running totals of the real-time packets that crossed the interface; bytes at the IP layer. */
struct probe_realtime {
    uint64_t rx_packets, rx_bytes;
    uint64_t tx_packets, tx_bytes;
};

struct prober;
struct survey_reading;

/* NULL only when memory is short: a source that does not work shows in prober_reason(). */
struct prober *prober_open(const char *iface, const struct probe_settings *settings,
                           const struct probe_tuning *tuning, const struct logger *log);

/* Also removes a monitor interface that the prober created. */
void prober_close(struct prober *prober);

/* A descriptor that stays the same while the prober is open; call prober_read() when readable. */
int prober_fd(const struct prober *prober);
void prober_read(struct prober *prober);

/* Call every `interval_ms`. `realtime` is NULL when those packets are not being counted. */
struct probe_sample prober_sample(struct prober *prober, const struct probe_realtime *realtime,
                                  time_ms now);

/* What is known of the link to the station with this MAC address; false if nothing. */
bool prober_link(const struct prober *prober, const uint8_t mac[6], struct probe_link *link);

typedef void prober_frames_visitor(void *context, const uint8_t mac[6], uint32_t sent_packets,
                                   uint32_t failed_packets);

/*
 * For noticing a dead link between samples. Shows the stations' totals, as in struct probe_link,
 * that the call before asked the driver for, and asks again. Leaves out those that are distrusted.
 */
void prober_poll_frames(struct prober *prober, prober_frames_visitor *visit, void *context);

/* For going through the stations: sets the address of the one at `index`; false past the last. */
bool prober_station(const struct prober *prober, size_t index, uint8_t mac[6]);

/* The driver's latest survey as it gave it, believed or not (survey.h); NULL if there is no radio.
 */
const struct survey_reading *prober_survey(const struct prober *prober);

/* Why the latest sample's source is in use, and why better ones are not, as one sentence. */
const char *prober_reason(const struct prober *prober);

#endif
