/*
 * What the daemon's two listening sources make of a channel that ns-3 has recorded, for a station
 * that has one quiet link. Prints the available bandwidth by each, as JSON.
 */
#include <inttypes.h>

#include "qolsr/capture.h"
#include "qolsr/channel.h"
#include "qolsr/survey.h"

#define SECOND_MS 1000

static const struct probe_tuning tuning = PROBE_TUNING_DEFAULTS;

static uint32_t whole(const char *text)
{
    return (uint32_t)strtoul(text, NULL, 10);
}

/* From the standard, width, streams and MCS. ns-3 gives 802.11ax its longest guard interval. */
static struct phy_rate parse_rate(char **words)
{
    struct phy_rate rate = {
        .phy = PHY_VHT,
        .width_mhz = (uint16_t)whole(words[1]),
        .streams = (uint8_t)whole(words[2]),
        .mcs = (uint8_t)whole(words[3]),
    };

    if (!strcmp(words[0], "a"))
        return phy_legacy(rate.mcs * 1000U, false);
    if (!strcmp(words[0], "n")) {
        rate.phy = PHY_HT;
        rate.mcs = (uint8_t)(rate.mcs + 8 * (rate.streams - 1));
    } else if (!strcmp(words[0], "ax")) {
        rate.phy = PHY_HE;
        rate.guard_ns = 3200;
    }
    return rate;
}

static double busy_by_survey(const struct stations *stations, double on_air)
{
    struct survey_reading reading = {true, true, 5180, {true, true, false, true}, {0}};
    struct survey survey = {0};

    survey_update(&survey, &reading, 0);
    reading.ms[SURVEY_TIME] = SECOND_MS;
    reading.ms[SURVEY_BUSY] = (uint64_t)(on_air * SECOND_MS + 0.5);
    survey_update(&survey, &reading, SECOND_MS);
    return survey_load(&survey, stations, &(struct interval){.elapsed_ms = SECOND_MS}).busy;
}

static double busy_by_radiotap(const struct stations *stations, double span_s, const char *path)
{
    struct interval interval = {.elapsed_ms = (uint32_t)(span_s * SECOND_MS)};
    struct error error = {"out of memory"};
    struct capture *capture = capture_open_file(path, &error);
    struct channel *channel = channel_new(16);
    struct frame frame;
    int64_t time_us, end_us = 0;

    if (!capture || !channel) {
        fprintf(stderr, "%s\n", error.text);
        exit(EXIT_FAILURE);
    }
    channel_load(channel, stations, &(struct interval){0}, 0);
    while (capture_next(capture, &frame, &time_us, &error) == CAPTURE_FRAME) {
        end_us = end_us ? end_us : time_us + interval.elapsed_ms * 1000LL;
        if (time_us < end_us)
            channel_add(channel, &frame, time_us);
    }

    double busy = channel_load(channel, stations, &interval, 0).busy;

    channel_free(channel);
    capture_close(capture);
    return busy;
}

int main(int argc, char **argv)
{
    if (argc != 9) {
        fputs("Usage: estimate STANDARD WIDTH STREAMS MCS IP_BYTES ON_AIR SPAN PCAP\n", stderr);
        return 2;
    }

    struct station peer = {.mac = {2}, .tx_rate = parse_rate(argv + 1)};
    struct stations stations = {0};
    struct probe_link link;

    /* One packet of the size that is asked for makes that the link's mean. */
    stations_update(&stations, &peer, 1, &tuning);
    peer.tx_packets = 1;
    peer.tx_bytes = whole(argv[5]);
    stations_update(&stations, &peer, 1, &tuning);
    stations_link(&stations, peer.mac, &link);

    double radiotap = busy_by_radiotap(&stations, strtod(argv[7], NULL), argv[8]);
    double survey = busy_by_survey(&stations, strtod(argv[6], NULL));

    printf("{\"rate_kbps\": %" PRIu32 ", \"radiotap\": %.0f, \"survey\": %.0f}\n", link.rate_kbps,
           link.goodput_kbps[FRAME_AVERAGE] * MAX(1 - radiotap, 0),
           link.goodput_kbps[FRAME_AVERAGE] * MAX(1 - survey, 0));
    stations_free(&stations);
    return 0;
}
