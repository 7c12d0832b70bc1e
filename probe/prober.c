/* Chooses among the sources of one interface, and turns the chosen one's readings into samples. */
#include "qolsr/prober.h"

#include <sys/timerfd.h>
#include <unistd.h>

#include "probe/source/figure.h"
#include "probe/source/radio.h"
#include "qolsr/quirks.h"

#define REFRESH_MS     5000 /* of the interface's speed and address */
#define FIGURE_HOLD_MS 3000 /* bridges the moment in which a script rewrites its file */

/* For a link that does not tell its speed. */
#define ASSUMED_WIRED_KBPS  100000
#define ASSUMED_TUNNEL_KBPS 20000
#define ASSUMED_RADIO_KBPS  24000

struct totals {
    struct probe_realtime counts;
    bool known;
};

/* The latest figure of the best source that has worked, for the time after it has failed. */
struct last_good {
    unsigned rank; /* 0: there is none */
    enum probe_scope scope;
    uint32_t capacity_kbps;
    double foreign;     /* the busy share that the interface's own traffic did not explain */
    bool for_all_links; /* the capacity stood in place of the stations' rates */
};

struct prober {
    char iface[IFACE_NAME_SIZE];
    struct probe_settings settings;
    struct probe_tuning tuning;
    struct logger log;
    int timer_fd;

    struct nic dev;
    time_ms refresh_at;
    time_ms now; /* of the latest sample; negative before the first */
    struct totals all, realtime;
    struct interval interval;
    struct error counters_error;

    struct radio *radio; /* NULL until there is a use for one */
    uint32_t timer_ms;

    struct figure figure;
    time_ms figure_expires_at;

    enum probe_source source;
    struct last_good last_good;
    struct meter meter;
    struct error reason;
};

/* What a source makes of the latest interval. */
struct reading {
    enum probe_scope scope;
    uint32_t capacity_kbps;
    enum capacity_origin origin;
    bool duplex;
    struct load load;
};

static bool is_shared(const struct prober *prober)
{
    if (prober->settings.medium == MEDIUM_AUTO)
        return prober->dev.kind == NIC_WIRELESS || prober->settings.monitor[0];
    return prober->settings.medium == MEDIUM_SHARED;
}

/* The mean of the radio's links: their raw rate, or else their goodput. 0 if unknown. */
static uint32_t links_kbps(const struct prober *prober, bool raw)
{
    uint32_t rate_kbps = 0, goodput_kbps = 0;

    if (prober->radio)
        stations_mean(radio_stations(prober->radio), &rate_kbps, &goodput_kbps);
    return raw ? rate_kbps : goodput_kbps;
}

/* Raw for SCOPE_STATION, where the engine divides by the MAC's overhead. */
static uint32_t capacity_kbps(const struct prober *prober, bool raw)
{
    if (prober->settings.capacity_kbps)
        return prober->settings.capacity_kbps;
    if (prober->dev.speed_kbps)
        return prober->dev.speed_kbps;
    if (links_kbps(prober, raw))
        return links_kbps(prober, raw);
    if (prober->dev.kind == NIC_WIRELESS)
        return raw ? ASSUMED_RADIO_KBPS : ASSUMED_RADIO_KBPS / 2;
    return prober->dev.kind == NIC_TUNNEL ? ASSUMED_TUNNEL_KBPS : ASSUMED_WIRED_KBPS;
}

static enum capacity_origin capacity_origin(const struct prober *prober)
{
    if (prober->settings.capacity_kbps)
        return CAPACITY_STATED;
    if (prober->dev.speed_kbps)
        return CAPACITY_PORT;
    return links_kbps(prober, true) ? CAPACITY_MEASURED : CAPACITY_ASSUMED;
}

static const char *const origin_words[] = {
    [CAPACITY_MEASURED] = "the stations' rates",
    [CAPACITY_STATED] = "the configured capacity",
    [CAPACITY_PORT] = "the link's speed",
    [CAPACITY_ASSUMED] = "an assumed capacity (set capacity_kbps)",
};

/* What each source starts from. A stated capacity is one for both directions together. */
static struct reading idle_reading(const struct prober *prober)
{
    return (struct reading){
        .scope = is_shared(prober) ? SCOPE_CHANNEL : SCOPE_LINE,
        .capacity_kbps = capacity_kbps(prober, false),
        .origin = capacity_origin(prober),
        .duplex = !is_shared(prober) && prober->dev.duplex && !prober->settings.capacity_kbps,
    };
}

/* Each source says in `words` what it measured, or else why it could not. */

static bool read_file(struct prober *prober, struct reading *reading, struct error *words)
{
    const struct figure *figure = &prober->figure;

    if (!prober->settings.file[0])
        return error_set(words, "the setting \"file\" is missing");
    if (figure_read(prober->settings.file, &prober->figure, words))
        prober->figure_expires_at = prober->now + FIGURE_HOLD_MS;
    else if (prober->now >= prober->figure_expires_at)
        return false;

    if (figure->capacity_kbps && reading->origin != CAPACITY_STATED) {
        reading->capacity_kbps = figure->capacity_kbps;
        reading->origin = CAPACITY_MEASURED;
    } else if (!figure->is_share) {
        reading->capacity_kbps = MIN(reading->capacity_kbps, figure->capacity_kbps);
    }
    if (figure->is_share && is_shared(prober)) {
        reading->load = load_of_station(&prober->interval, reading->capacity_kbps);
    } else if (figure->is_share) {
        reading->load = load_of_line(&prober->interval, reading->capacity_kbps, false);
    }
    reading->duplex = false;
    reading->load.busy = figure->busy;
    error_set(words, "the figure in %s", prober->settings.file);
    return true;
}

static bool read_nl80211(struct prober *prober, struct reading *reading, struct error *words)
{
    reading->scope = SCOPE_CHANNEL;
    return prober->radio
               ? radio_read_survey(prober->radio, &prober->interval, &reading->load, words)
               : error_set(words, "out of memory");
}

static bool read_radiotap(struct prober *prober, struct reading *reading, struct error *words)
{
    reading->scope = SCOPE_CHANNEL;
    return prober->radio ? radio_read_capture(prober->radio, &reading->load, words)
                         : error_set(words, "out of memory");
}

static bool read_procfs(struct prober *prober, struct reading *reading, struct error *words)
{
    if (!prober->all.known)
        return error_set(words, "%s", prober->counters_error.text);
    if (is_shared(prober)) {
        reading->scope = SCOPE_STATION;
        reading->capacity_kbps = capacity_kbps(prober, true);
        reading->load = load_of_station(&prober->interval, reading->capacity_kbps);
    } else {
        reading->load = load_of_line(&prober->interval, reading->capacity_kbps, reading->duplex);
    }
    error_set(words, "byte counters%s against %s",
              is_shared(prober) ? " and neighbours' reports" : "", origin_words[reading->origin]);
    return true;
}

static bool read_static(struct prober *prober, struct reading *reading, struct error *words)
{
    (void)prober;
    error_set(words, "%s, taken as always idle", origin_words[reading->origin]);
    return true;
}

/* Best first. */
static const struct source {
    enum probe_source id;
    bool (*read)(struct prober *prober, struct reading *reading, struct error *words);
} sources[] = {
    {PROBE_FILE, read_file},     {PROBE_NL80211, read_nl80211}, {PROBE_RADIOTAP, read_radiotap},
    {PROBE_PROCFS, read_procfs}, {PROBE_STATIC, read_static},
};

static bool is_candidate(const struct prober *prober, enum probe_source source)
{
    if (prober->settings.source != PROBE_AUTO)
        return source == prober->settings.source;
    switch (source) {
    case PROBE_FILE:
        return prober->settings.file[0];
    case PROBE_NL80211:
        return prober->dev.kind == NIC_WIRELESS;
    case PROBE_RADIOTAP:
        return prober->dev.kind == NIC_WIRELESS || prober->settings.monitor[0];
    case PROBE_STATIC:
        return prober->settings.capacity_kbps;
    default:
        return true;
    }
}

/* Reads the best source that works, and words the reason. */
static enum probe_source choose(struct prober *prober, struct reading *reading)
{
    enum probe_source chosen = PROBE_NONE;
    struct error words, refusals = {""};

    for (size_t i = 0; i < ARRAY_SIZE(sources) && chosen == PROBE_NONE; i++) {
        if (!is_candidate(prober, sources[i].id))
            continue;
        *reading = idle_reading(prober);
        if (sources[i].read(prober, reading, &words)) {
            chosen = sources[i].id;
        } else {
            struct error earlier = refusals;

            error_set(&refusals, "%s; not %s: %s", earlier.text, probe_source_name(sources[i].id),
                      words.text);
        }
    }
    if (chosen == PROBE_NONE)
        *reading = (struct reading){
            .capacity_kbps = prober->settings.capacity_kbps,
            .origin = prober->settings.capacity_kbps ? CAPACITY_STATED : CAPACITY_ASSUMED,
        };
    error_set(&prober->reason, "%s%s", chosen == PROBE_NONE ? "nothing is measured" : words.text,
              refusals.text);
    return chosen;
}

/* How much a source sees. The two that listen to the channel can stand in for each other. */
static const uint8_t ranks[] = {[PROBE_FILE] = 4,   [PROBE_NL80211] = 3, [PROBE_RADIOTAP] = 3,
                                [PROBE_PROCFS] = 2, [PROBE_STATIC] = 1,  [PROBE_NONE] = 0};

static void remember(struct prober *prober, const struct probe_sample *sample)
{
    struct load own = load_of_line(&prober->interval, sample->capacity_kbps, sample->duplex);

    prober->last_good = (struct last_good){
        .rank = ranks[sample->source],
        .scope = sample->scope,
        .capacity_kbps = sample->capacity_kbps,
        .foreign = MIN(MAX(sample->busy_permille / (double)PERMILLE - own.busy, 0), 1),
        .for_all_links = sample->source == PROBE_FILE && prober->figure.capacity_kbps,
    };
}

/*
 * A lesser source misses what the failed one saw, and would make the link look better. So what that
 * one saw last is taken to go on, beside the interface's own traffic as it is now.
 */
static void hold_last_figure(const struct prober *prober, struct reading *reading)
{
    const struct last_good *last = &prober->last_good;
    double left_kbps = MAX(last->capacity_kbps * (1 - last->foreign), 1);
    uint32_t kbps = prober->settings.capacity_kbps;

    /* A line simply narrows. A radio's share has to apply to each of its links. */
    if (!kbps)
        kbps = last->scope == SCOPE_LINE ? (uint32_t)left_kbps : last->capacity_kbps;

    struct load load = load_of_line(&prober->interval, kbps, false);

    load.busy += MAX(1 - left_kbps / kbps, 0);
    if (last->scope != SCOPE_LINE)
        load.realtime = load_of_station(&prober->interval, kbps).realtime;
    if (reading->scope != SCOPE_CHANNEL || load.busy > reading->load.busy)
        reading->load = load;
    reading->scope = last->scope;
    reading->capacity_kbps = kbps;
    reading->duplex = false;
}

static void refresh_device(struct prober *prober)
{
    unsigned index = prober->dev.index;

    if (index && prober->all.known && prober->now < prober->refresh_at)
        return;
    prober->refresh_at = prober->now + REFRESH_MS;
    nic_refresh(&prober->dev, prober->iface);
    if (prober->dev.index != index) {
        prober->all.known = false;
        prober->last_good = (struct last_good){0};
    }
}

static void count_traffic(struct prober *prober, const struct probe_realtime *realtime)
{
    struct totals all = {0};

    /* Of a dedicated line that is taken as idle, the engine asks only whether it sends at all. */
    if (prober->settings.source == PROBE_STATIC && !is_shared(prober)) {
        if (nic_read_counters(prober->iface, prober->now, &all.counts, &prober->counters_error))
            prober->all.counts = all.counts;
        prober->all.known = true;
        return;
    }
    all.known = nic_read_counters(prober->iface, prober->now, &all.counts, &prober->counters_error);
    if (all.known && prober->all.known)
        prober->interval.all = nic_traffic(&prober->dev, &prober->all.counts, &all.counts);
    prober->all = all;

    if (realtime && prober->realtime.known)
        prober->interval.realtime = traffic_since(&prober->realtime.counts, realtime);
    prober->realtime = realtime ? (struct totals){*realtime, true} : (struct totals){0};
}

static void set_timer(struct prober *prober, uint32_t period_ms)
{
    struct timespec period = {(time_t)(period_ms / 1000), (long)(period_ms % 1000) * NS_PER_MS};

    if (period_ms || prober->timer_ms)
        timerfd_settime(prober->timer_fd, 0, &(struct itimerspec){period, period}, NULL);
    prober->timer_ms = period_ms;
}

static void sample_radio(struct prober *prober)
{
    struct radio_orders orders = {
        .iface = prober->iface,
        .dev = &prober->dev,
        .tuning = &prober->tuning,
        .monitor = prober->settings.monitor,
        .may_survey = is_candidate(prober, PROBE_NL80211),
        .may_capture = is_candidate(prober, PROBE_RADIOTAP) && prober->source != PROBE_FILE,
    };

    /* Whatever the source, a radio's stations are worth knowing. */
    if (!prober->radio &&
        (orders.may_survey || orders.may_capture || prober->dev.kind == NIC_WIRELESS))
        prober->radio = radio_new();
    if (prober->radio) {
        radio_sample(prober->radio, &orders, &prober->interval, prober->now);
        set_timer(prober, radio_period_ms(prober->radio));
    }
}

struct probe_sample prober_sample(struct prober *prober, const struct probe_realtime *realtime,
                                  time_ms now)
{
    time_ms elapsed_ms = prober->now < 0 ? 0 : MIN(now - prober->now, INT32_MAX);

    prober->now = now;
    prober->interval = (struct interval){.elapsed_ms = (uint32_t)elapsed_ms};
    refresh_device(prober);
    count_traffic(prober, realtime);
    sample_radio(prober);

    struct reading reading;
    enum probe_source source = choose(prober, &reading);
    bool lost = ranks[source] < prober->last_good.rank;

    if (lost)
        hold_last_figure(prober, &reading);
    if (source != prober->source) {
        prober->source = source;
        prober->meter = (struct meter){0};
        log_printf(&prober->log, source == PROBE_NONE || lost ? LEVEL_WARNING : LEVEL_INFO,
                   "%s: bandwidth from %s: %s", prober->iface, probe_source_name(source),
                   prober->reason.text);
    }
    load_add_use(&reading.load, &prober->interval);

    /* A file's share holds from the first sample, which has no interval behind it. */
    if (source == PROBE_FILE)
        elapsed_ms = MAX(elapsed_ms, 1);
    meter_add(&prober->meter, &prober->tuning, &reading.load, (uint32_t)elapsed_ms);

    struct probe_sample sample = {
        .source = source,
        .scope = reading.scope,
        .capacity_kbps = reading.capacity_kbps,
        .duplex = reading.duplex && reading.scope == SCOPE_LINE,
        .overhead_percent = prober->tuning.overhead_percent,
        .frequency_mhz = prober->radio ? radio_frequency_mhz(prober->radio) : 0,
        .capacity_origin = reading.origin,
        .tx_packets = (uint32_t)prober->all.counts.tx_packets,
        .distrusted = (prober->radio ? radio_distrusted(prober->radio) : 0) |
                      (lost ? QUIRK_BIT(QUIRK_SOURCE_LOST) : 0),
    };

    meter_read(&prober->meter, &sample);
    if (!is_shared(prober))
        sample.use_kbps = sample.realtime_use_kbps = 0;
    if (!lost)
        remember(prober, &sample);
    return sample;
}

struct prober *prober_open(const char *iface, const struct probe_settings *settings,
                           const struct probe_tuning *tuning, const struct logger *log)
{
    struct prober *prober = malloc(sizeof(*prober));

    if (!prober)
        return NULL;
    *prober = (struct prober){
        .settings = *settings,
        .tuning = *tuning,
        .log = log ? *log : (struct logger){0},
        .timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC),
        .now = -1,
        .source = PROBE_AUTO,
        .reason = {"no sample has been taken yet"},
    };
    if (prober->timer_fd < 0) {
        free(prober);
        return NULL;
    }
    snprintf(prober->iface, sizeof(prober->iface), "%s", iface);
    return prober;
}

void prober_close(struct prober *prober)
{
    if (!prober)
        return;
    radio_free(prober->radio);
    close(prober->timer_fd);
    free(prober);
}

int prober_fd(const struct prober *prober)
{
    return prober->timer_fd;
}

void prober_read(struct prober *prober)
{
    uint64_t expirations;

    if (read(prober->timer_fd, &expirations, sizeof(expirations)) > 0 && prober->radio)
        radio_drain(prober->radio);
}

bool prober_link(const struct prober *prober, const uint8_t mac[6], struct probe_link *link)
{
    uint64_t stated_kbps = prober->settings.capacity_kbps;
    bool listens = prober->last_good.rank == ranks[PROBE_NL80211];

    if (!prober->radio || !stations_link(radio_stations(prober->radio), mac, link))
        return false;

    /* A stated capacity stands for every link. Smaller packets still get less of it. */
    uint32_t large_kbps = link->goodput_kbps[FRAME_LARGE];

    for (uint32_t *kbps = link->goodput_kbps; kbps < link->goodput_kbps + FRAME_SIZES; kbps++)
        if (stated_kbps && listens && large_kbps)
            *kbps = (uint32_t)MIN(*kbps * stated_kbps / large_kbps, stated_kbps);
        else if (stated_kbps || prober->last_good.for_all_links)
            *kbps = 0;
    return true;
}

void prober_poll_frames(struct prober *prober, prober_frames_visitor *visit, void *context)
{
    if (prober->radio && prober->dev.kind == NIC_WIRELESS)
        radio_poll_frames(prober->radio, prober->dev.index, visit, context);
}

bool prober_station(const struct prober *prober, size_t index, uint8_t mac[6])
{
    const struct station *station =
        prober->radio ? stations_at(radio_stations(prober->radio), index) : NULL;

    if (station)
        memcpy(mac, station->mac, MAC_SIZE);
    return station;
}

const struct survey_reading *prober_survey(const struct prober *prober)
{
    return prober->radio ? radio_survey(prober->radio) : NULL;
}

const char *prober_reason(const struct prober *prober)
{
    return prober->reason.text;
}
