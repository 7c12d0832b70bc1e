/*
 * A process that talks to a Wi-Fi driver for us, because a driver may take seconds to answer. It
 * ends when our end of its socket closes, so also when we are killed.
 */
#ifndef QOLSR_AGENT_H
#define QOLSR_AGENT_H

#include "qolsr/nl80211.h"

struct agent_request {
    unsigned index;                /* of the interface */
    uint32_t delay_ms;             /* before it reads the driver */
    bool survey;                   /* else stations alone */
    char monitor[IFACE_NAME_SIZE]; /* to have, from now on; empty: none */
};

struct agent_report {
    int survey_error, stations_error, monitor_error; /* 0, or errno values */
    time_ms surveyed_at;                             /* on the agent's clock */
    uint32_t frequency_mhz;
    struct survey_reading survey;
    size_t station_count;
    struct station stations[];
};

#define AGENT_REPORT_SIZE(count) (sizeof(struct agent_report) + (count) * sizeof(struct station))

enum agent_state {
    AGENT_STOPPED,
    AGENT_IDLE,
    AGENT_ASKED, /* and has not answered */
};

/* All zeroes is one that is stopped. */
struct agent {
    enum agent_state state;
    bool has_monitor;
    int fd;
};

/* Starts the process if need be. Not for one that is asked. Returns 0 or an errno value. */
int agent_ask(struct agent *agent, const struct agent_request *request);

/* The answer, for the caller to free; NULL if it has not come. */
struct agent_report *agent_collect(struct agent *agent);

/* Gives it a moment to remove its monitor interface, if it has one. */
void agent_stop(struct agent *agent);

#endif
