#include "radio.h"

#include <errno.h>
#include <inttypes.h>

#include "agent.h"
#include "listener.h"

#define MONITOR_PREFIX "qolsr" /* and the index of the interface that it serves */
#define PATIENCE_MS    10000   /* for one answer of the driver */
#define RETRY_MS       5000    /* of a capture that would not open */
#define REFUSED_MS     60000   /* before a driver that refused a monitor is asked again */

/* The driver is read this long before a sample, so that its counters cover the same interval. */
#define LEAD_MS 50

#define POLLER_IDLE_SAMPLES 10 /* after which its process ends */

struct radio {
    struct agent agent;
    time_ms asked_at;
    bool asked_survey;
    int survey_error;
    struct survey survey;
    uint32_t frequency_mhz; /* as the driver gives it */

    struct stations stations;
    bool driver_lists_stations;
    struct agent poller; /* reads the stations between samples */
    unsigned samples_since_poll;

    char monitor[IFACE_NAME_SIZE];
    struct listener listener;
    time_ms make_at, open_at; /* the earliest times to try */
    bool monitor_ready, hears;
};

struct radio *radio_new(void)
{
    return calloc(1, sizeof(struct radio));
}

void radio_free(struct radio *radio)
{
    if (!radio)
        return;
    listener_close(&radio->listener);
    agent_stop(&radio->agent);
    agent_stop(&radio->poller);
    stations_free(&radio->stations);
    free(radio);
}

static void take_report(struct radio *radio, const struct radio_orders *orders,
                        const struct agent_report *report, const struct interval *interval,
                        time_ms now)
{
    /* A list that could not be read says nothing, and the one before stands. */
    if (!report->stations_error)
        radio->driver_lists_stations = report->station_count;
    if (!report->stations_error && (report->station_count || !radio->listener.capture))
        stations_update(&radio->stations, report->stations, report->station_count, orders->tuning);

    radio->survey.least_busy =
        stations_least_share(&radio->stations, &interval->all, interval->elapsed_ms);
    radio->frequency_mhz =
        report->frequency_mhz ? report->frequency_mhz : report->survey.frequency_mhz;
    radio->survey_error = report->survey_error == EOPNOTSUPP ? 0 : report->survey_error;
    if (report->survey_error == EOPNOTSUPP)
        survey_reject(&radio->survey, "the driver has no survey");
    else if (radio->asked_survey)
        survey_update(&radio->survey, &report->survey, report->surveyed_at);

    radio->monitor_ready = radio->agent.has_monitor && !report->monitor_error;
    if (report->monitor_error) {
        radio->make_at = now + REFUSED_MS;
        error_set(&radio->listener.failure, "cannot make the monitor interface %s: %s%s",
                  radio->monitor, strerror(report->monitor_error),
                  report->monitor_error == EPERM ? " (it needs root or CAP_NET_ADMIN)" : "");
    }
}

static void hear_driver(struct radio *radio, const struct radio_orders *orders,
                        const struct interval *interval, time_ms now)
{
    struct agent_report *report = agent_collect(&radio->agent);

    if (report)
        take_report(radio, orders, report, interval, now);
    free(report);

    if (orders->dev->kind != NIC_WIRELESS)
        survey_reject(&radio->survey, orders->dev->index ? "the interface is not wireless"
                                                         : "the interface is missing");
    else if (!nl80211_may_survey(orders->dev->driver))
        survey_distrust(&radio->survey, QUIRK_SURVEY_RETUNES);
    else if (radio->agent.state == AGENT_ASKED &&
             now - radio->asked_at > PATIENCE_MS + orders->tuning->interval_ms)
        survey_distrust(&radio->survey, QUIRK_SURVEY_SILENT);
}

static void ask_driver(struct radio *radio, const struct radio_orders *orders, bool monitor,
                       time_ms now)
{
    uint32_t interval_ms = orders->tuning->interval_ms;
    struct agent_request request;

    if (radio->agent.state == AGENT_ASKED || orders->dev->kind != NIC_WIRELESS)
        return;
    memset(&request, 0, sizeof(request));
    request.index = orders->dev->index;
    request.delay_ms =
        radio->agent.state == AGENT_IDLE ? interval_ms - MIN(LEAD_MS, interval_ms / 2) : 0;
    request.survey = orders->may_survey && nl80211_may_survey(orders->dev->driver);
    if (monitor && now >= radio->make_at)
        memcpy(request.monitor, radio->monitor, sizeof(request.monitor));

    int error = agent_ask(&radio->agent, &request);

    if (error) {
        radio->survey_error = error;
        survey_reject(&radio->survey, "the driver cannot be asked");
    }
    radio->asked_at = now;
    radio->asked_survey = request.survey;
}

static void measure_capture(struct radio *radio, const struct radio_orders *orders,
                            const struct interval *interval)
{
    struct listener *listener = &radio->listener;

    radio->hears = listener_sample(listener, &radio->stations, radio->driver_lists_stations,
                                   orders->tuning, interval);
    if (listener_is_deaf(listener))
        error_set(&listener->failure, "%s does not show the frames that %s receives",
                  radio->monitor, orders->iface);
}

static void open_capture(struct radio *radio, const struct radio_orders *orders, bool given,
                         time_ms now)
{
    struct listener *listener = &radio->listener;

    if (!given && orders->dev->kind != NIC_WIRELESS)
        error_set(&listener->failure, "the interface is not wireless, and no monitor is given");
    else if ((given || radio->monitor_ready) && now >= radio->open_at) {
        radio->open_at = now + RETRY_MS;
        if (listener_open(listener, radio->monitor, orders->dev->mac))
            error_set(&listener->failure, "the capture on %s has just begun", radio->monitor);
    }
}

void radio_sample(struct radio *radio, const struct radio_orders *orders,
                  const struct interval *interval, time_ms now)
{
    const char *given = orders->dev->is_monitor ? orders->iface : orders->monitor;

    if (*given)
        snprintf(radio->monitor, sizeof(radio->monitor), "%s", given);
    else
        snprintf(radio->monitor, sizeof(radio->monitor), MONITOR_PREFIX "%u", orders->dev->index);
    hear_driver(radio, orders, interval, now);

    bool capture = LISTENER_IS_BUILT && orders->may_capture &&
                   (!orders->may_survey || radio->survey.state == SURVEY_BAD);

    radio->hears = false;
    if (!capture) {
        listener_close(&radio->listener);
        radio->listener.failure.text[0] = '\0';
        radio->make_at = 0;
    } else if (radio->listener.capture) {
        measure_capture(radio, orders, interval);
    } else {
        open_capture(radio, orders, *given, now);
    }
    ask_driver(radio, orders, capture && !*given, now);
    if (++radio->samples_since_poll > POLLER_IDLE_SAMPLES)
        agent_stop(&radio->poller);
}

bool radio_read_survey(const struct radio *radio, const struct interval *interval,
                       struct load *load, struct error *words)
{
    if (radio->survey.state == SURVEY_PENDING)
        return error_set(words, "the survey has just begun");
    if (radio->survey.state == SURVEY_BAD && radio->survey_error)
        return error_set(words, "the survey fails: %s", strerror(radio->survey_error));
    if (radio->survey.state == SURVEY_BAD)
        return error_set(words, "%s", radio->survey.fault);
    *load = survey_load(&radio->survey, &radio->stations, interval);
    error_set(words, "the driver's survey of %" PRIu32 " MHz",
              radio->survey.previous.frequency_mhz);
    return true;
}

bool radio_read_capture(const struct radio *radio, struct load *load, struct error *words)
{
    const struct listener *listener = &radio->listener;

    if (!LISTENER_IS_BUILT)
        return error_set(words, "this build leaves out captures");
    if (!radio->hears)
        return error_set(words, "%s",
                         listener->failure.text[0] ? listener->failure.text
                                                   : "no capture has begun yet");
    *load = listener->load;
    error_set(words, "%" PRIu64 " frames heard on %s (%" PRIu64 " untimed, %" PRIu64 " dropped)",
              listener->frames, radio->monitor, listener->untimed, listener->dropped);
    return true;
}

const struct stations *radio_stations(const struct radio *radio)
{
    return &radio->stations;
}

const struct survey_reading *radio_survey(const struct radio *radio)
{
    return &radio->survey.previous;
}

void radio_poll_frames(struct radio *radio, unsigned index, prober_frames_visitor *visit,
                       void *context)
{
    struct agent_report *report = agent_collect(&radio->poller);
    bool fresh = report && radio->samples_since_poll <= 1;
    struct agent_request request;
    struct probe_link link;

    for (size_t i = 0; fresh && i < report->station_count; i++) {
        const struct station *station = &report->stations[i];

        if (stations_link(&radio->stations, station->mac, &link) && link.sent_packets)
            visit(context, station->mac, station->tx_packets, station->tx_failures);
    }
    free(report);
    radio->samples_since_poll = 0;
    memset(&request, 0, sizeof(request));
    request.index = index;
    if (radio->poller.state != AGENT_ASKED && radio->driver_lists_stations)
        agent_ask(&radio->poller, &request);
}

uint32_t radio_distrusted(const struct radio *radio)
{
    return (radio->survey.state == SURVEY_BAD ? radio->survey.distrusted : 0) |
           (listener_is_deaf(&radio->listener) ? QUIRK_BIT(QUIRK_MONITOR_DEAF) : 0);
}

uint32_t radio_frequency_mhz(const struct radio *radio)
{
    return radio->frequency_mhz ? radio->frequency_mhz : radio->listener.frequency_mhz;
}

uint32_t radio_period_ms(const struct radio *radio)
{
    return radio->listener.period_ms;
}

void radio_drain(struct radio *radio)
{
    listener_drain(&radio->listener);
}
