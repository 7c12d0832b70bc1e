/* `qolsr probe -i`: the daemon's prober, with a line for each sample. */
#include <inttypes.h>
#include <net/if.h>
#include <poll.h>

#include "probe.h"
#include "qolsr/survey.h"
#include "qolsr/text.h"

#define MIN_INTERVAL_MS 100

/* How long a chosen source may take to give its first figure. */
#define START_SAMPLES 6

struct live {
    const struct probe_options *options;
    struct prober *prober;
    struct probe_sample sample;
    time_ms started_at, now;
    enum probe_source shown_source;
};

static void sample_at(struct live *live, time_ms due_at)
{
    struct pollfd readable = {.fd = prober_fd(live->prober), .events = POLLIN};

    while ((live->now = cli_now()) < due_at)
        if (poll(&readable, 1, (int)(due_at - live->now)) > 0)
            prober_read(live->prober);
    live->sample = prober_sample(live->prober, NULL, live->now);
}

static double fraction(uint32_t permille)
{
    return MIN(permille, PERMILLE) / (double)PERMILLE;
}

/* As far as this end can tell: the daemon also knows how busy the other end is. */
static json_int_t left_of(const struct live *live, uint32_t goodput_kbps)
{
    return (json_int_t)(goodput_kbps * (1 - fraction(live->sample.busy_permille)));
}

static json_int_t available(const struct live *live)
{
    const struct probe_sample *sample = &live->sample;
    json_int_t kbps = left_of(live, sample->capacity_kbps);

    return sample->scope == SCOPE_STATION ? kbps * 100 / sample->overhead_percent : kbps;
}

static json_t *json_available(const struct live *live, uint32_t goodput_kbps)
{
    return goodput_kbps ? json_integer(left_of(live, goodput_kbps)) : json_null();
}

static json_t *json_quirks(uint32_t set)
{
    json_t *list = json_array();

    for (const struct quirk *quirk; (quirk = quirk_take(&set));)
        json_array_append_new(list, json_string(quirk->name));
    return list;
}

static json_t *json_survey(const struct survey_reading *reading)
{
    static const char *const keys[SURVEY_COUNTERS] = {"time_ms", "busy_ms", "rx_ms", "tx_ms"};

    if (!reading || !reading->in_use)
        return json_null();

    json_t *counters = json_object();

    for (size_t i = 0; i < SURVEY_COUNTERS; i++)
        json_object_set_new(counters, keys[i],
                            reading->has[i]
                                ? json_integer((json_int_t)MIN(reading->ms[i], INT64_MAX))
                                : json_null());
    return counters;
}

static json_t *json_stations(const struct live *live)
{
    json_t *list = json_array();
    uint8_t mac[MAC_SIZE];
    struct probe_link link;

    for (size_t i = 0; prober_station(live->prober, i, mac); i++)
        if (prober_link(live->prober, mac, &link))
            json_array_append_new(
                list, json_pack("{ss so so sf so so so so so}", "address", probe_mac_text(mac).text,
                                "rate_kbps", probe_number_or_null(link.rate_kbps), "signal_dbm",
                                probe_number_or_null(link.signal_dbm), "retries_per_frame",
                                link.retry_permille / (double)PERMILLE, "mean_frame_bytes",
                                probe_number_or_null(link.mean_frame_bytes), "available_small_kbps",
                                json_available(live, link.goodput_kbps[FRAME_SMALL]),
                                "available_average_kbps",
                                json_available(live, link.goodput_kbps[FRAME_AVERAGE]),
                                "available_large_kbps",
                                json_available(live, link.goodput_kbps[FRAME_LARGE]), "distrusted",
                                json_quirks(link.distrusted)));
    return list;
}

static void print_json(const struct live *live, const char *reason)
{
    const struct probe_sample *sample = &live->sample;
    json_t *line = json_pack(
        "{sI ss ss sf sf sf sf sI sI so so so so}", "time_ms",
        (json_int_t)(live->now - live->started_at), "source", probe_source_name(sample->source),
        "reason", reason, "idle_fraction", 1 - fraction(sample->busy_permille), "busy_fraction",
        fraction(sample->busy_permille), "rx_fraction", fraction(sample->rx_permille),
        "tx_fraction", fraction(sample->tx_permille), "capacity_kbps",
        (json_int_t)sample->capacity_kbps, "available_kbps", available(live), "stations",
        json_stations(live), "frequency_mhz", probe_number_or_null(sample->frequency_mhz), "survey",
        json_survey(prober_survey(live->prober)), "distrusted", json_quirks(sample->distrusted));

    json_dumpf(line, stdout, JSON_COMPACT | JSON_REAL_PRECISION(10));
    json_decref(line);
    putchar('\n');
}

static struct cli_text available_text(const struct live *live, uint32_t goodput_kbps)
{
    return goodput_kbps ? cli_known_bandwidth((double)left_of(live, goodput_kbps))
                        : cli_bandwidth(0);
}

static void print_text(struct live *live, const char *reason)
{
    const struct probe_sample *sample = &live->sample;
    uint8_t mac[MAC_SIZE];
    struct probe_link link;

    if (sample->source != live->shown_source)
        printf("%s, %s: %s\n    TIME     IDLE     BUSY       RX       TX     AVAILABLE\n",
               live->options->iface, probe_source_name(sample->source), reason);
    live->shown_source = sample->source;
    printf("%6.1f s  %5.1f %%  %5.1f %%  %5.1f %%  %5.1f %%  %12s\n",
           (double)(live->now - live->started_at) / 1000,
           100 * (1 - fraction(sample->busy_permille)), 100 * fraction(sample->busy_permille),
           100 * fraction(sample->rx_permille), 100 * fraction(sample->tx_permille),
           cli_known_bandwidth((double)available(live)).text);
    for (size_t i = 0; prober_station(live->prober, i, mac); i++) {
        if (!prober_link(live->prober, mac, &link) || !link.rate_kbps)
            continue;
        printf("          %s at %s, %s, %.0f %% retries: %s for small frames, %s for large\n",
               probe_mac_text(mac).text, cli_bandwidth(link.rate_kbps).text,
               probe_signal(link.signal_dbm).text, link.retry_permille / 10.0,
               available_text(live, link.goodput_kbps[FRAME_SMALL]).text,
               available_text(live, link.goodput_kbps[FRAME_LARGE]).text);
        for (const struct quirk *quirk; (quirk = quirk_take(&link.distrusted));)
            printf("            %s is distrusted: %s; %s\n", quirk->figure, quirk->reason,
                   quirk->treatment);
    }
}

/* Needs no signal handler: what the prober made goes away with the process. */
static int run(struct live *live, uint32_t interval_ms)
{
    const struct probe_options *options = live->options;
    char reason[1024];

    sample_at(live, 0);
    live->started_at = live->now;
    for (uint32_t shown = 0, failed = 0; !options->count || shown < options->count;) {
        sample_at(live, live->now + interval_ms - (live->now - live->started_at) % interval_ms);
        text_escape(prober_reason(live->prober), reason, sizeof(reason));
        if (live->sample.source == PROBE_NONE) {
            if (++failed >= START_SAMPLES)
                return cli_fail(EXIT_FAILED, "%s: %s", options->iface, reason);
            continue;
        }
        failed = 0;
        shown++;
        if (options->json)
            print_json(live, reason);
        else
            print_text(live, reason);
        if (fflush(stdout) != 0)
            break;
    }
    return EXIT_OK;
}

int probe_live(const struct probe_options *options)
{
    struct probe_tuning tuning = options->tuning;
    struct live live = {.options = options, .shown_source = PROBE_AUTO};

    if (options->interval_ms)
        tuning.interval_ms = options->interval_ms;
    if (tuning.interval_ms < MIN_INTERVAL_MS)
        return cli_fail(EXIT_USAGE, "a live --interval must be at least %g", MIN_INTERVAL_MS / 1e3);
    if (!tuning.window_ms)
        tuning.window_ms = tuning.interval_ms;
    if (!if_nametoindex(options->iface))
        return cli_fail(EXIT_FAILED, "there is no interface \"%s\"; `ip link` lists them",
                        options->iface);

    live.prober = prober_open(options->iface, &options->settings, &tuning, &(struct logger){0});
    if (!live.prober)
        return cli_fail(EXIT_FAILED, "out of memory");

    int status = run(&live, tuning.interval_ms);

    prober_close(live.prober);
    return status;
}
