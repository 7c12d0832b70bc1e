/* `qolsr probe --pcap`: one pass over a capture, in memory that does not depend on its size. */
#include <inttypes.h>

#include "probe.h"
#include "qolsr/capture.h"

#define MAX_TALKERS     1024
#define DEFAULT_STEPS   60
#define MAX_STEPS       100000 /* with --interval */
#define MAX_RATES       64
#define PROGRESS_FRAMES 65536
#define BAR             "####################"

struct analysis {
    const struct probe_options *options;
    struct channel *channel;
    struct series series;
    int64_t first_us, last_us;
    bool complete;

    struct rate_use {
        struct phy_rate rate;
        uint32_t kbps;
        uint64_t weight;
    } rates[MAX_RATES];
    size_t rate_count;

    struct phy_rate rate; /* that bandwidth is reckoned for */
    const struct talker *talkers[MAX_TALKERS];
    size_t talker_count;
};

/* The figures of the whole capture, or of one step. */
struct figures {
    double busy;
    json_int_t available_kbps;
};

/* Unicast data outweighs anything else, which mostly goes at a basic rate. */
static void count_rate(struct analysis *analysis, const struct frame *frame,
                       const struct phy_rate *rate)
{
    struct rate_use *use = analysis->rates, *end = use + analysis->rate_count;
    uint32_t kbps = phy_kbps(rate);
    bool unicast_data = frame->payload_bytes && !(frame->receiver[0] & 1);

    while (use < end && (use->kbps != kbps || use->rate.phy != rate->phy))
        use++;
    if (use == analysis->rates + MAX_RATES)
        return;
    if (use == end)
        analysis->rates[analysis->rate_count++] = (struct rate_use){*rate, kbps, 0};
    use->weight += (uint64_t)frame->bytes << (unicast_data ? 20 : 0);
}

static void print_frame(const struct analysis *analysis, const struct frame *frame, int64_t time_us,
                        const struct frame_cost *cost)
{
    static const char *const kinds[] = {
        [KIND_UNREADABLE] = "unreadable",
        [KIND_DATA] = "data",
        [KIND_MANAGEMENT] = "management",
        [KIND_RTS] = "rts",
        [KIND_CTS] = "cts",
        [KIND_ACK] = "ack",
        [KIND_BLOCK_ACK] = "block_ack",
        [KIND_CONTROL] = "control",
        [KIND_SOUNDING] = "sounding",
    };
    bool json = analysis->options->json;
    uint64_t number = channel_totals(analysis->channel)->frames;
    int64_t offset_us = time_us - analysis->series.origin_us;
    double busy_us = (double)cost->busy_ns / NS_PER_US;
    struct cli_text duration;

    if (cost->timed)
        snprintf(duration.text, sizeof(duration.text), "%.1f",
                 (double)cost->airtime_ns / NS_PER_US);
    else
        snprintf(duration.text, sizeof(duration.text), json ? "null" : "untimed");
    if (json)
        printf("%s\n    {\"number\": %" PRIu64 ", \"time_us\": %" PRId64 ", \"kind\": \"%s\", "
               "\"phy\": \"%s\", \"rate_kbps\": %" PRIu32 ", \"bytes\": %" PRIu32 ", "
               "\"duration_us\": %s, \"busy_us\": %.1f}",
               number > 1 ? "," : "", number, offset_us, kinds[frame->kind], phy_name(&cost->rate),
               phy_kbps(&cost->rate), frame->bytes, duration.text, busy_us);
    else
        printf("%8" PRIu64 "  %12.6f  %-10s  %-7s  %12s  %5" PRIu32 "  %13s  %9.1f\n", number,
               (double)offset_us / 1e6, kinds[frame->kind], phy_name(&cost->rate),
               cli_bandwidth(phy_kbps(&cost->rate)).text, frame->bytes, duration.text, busy_us);
}

static enum capture_result read_frames(struct analysis *analysis, struct capture *capture,
                                       struct error *error)
{
    const struct probe_options *options = analysis->options;
    struct progress progress = {.what = "Reading the capture"};
    enum capture_result result;
    struct frame frame;
    int64_t time_us;

    for (uint64_t count = 0;
         (result = capture_next(capture, &frame, &time_us, error)) == CAPTURE_FRAME; count++) {
        struct frame_cost cost = channel_add(analysis->channel, &frame, time_us);

        analysis->first_us = count ? MIN(analysis->first_us, time_us) : time_us;
        analysis->last_us = count ? MAX(analysis->last_us, time_us) : time_us;
        series_add(&analysis->series, time_us, &cost);
        if (!options->rate.phy && cost.timed)
            count_rate(analysis, &frame, &cost.rate);
        if (options->frames)
            print_frame(analysis, &frame, time_us, &cost);
        if (count % PROGRESS_FRAMES == 0 && capture_progress(capture) > 0)
            progress_show(&progress, capture_progress(capture));
    }
    progress_show(&progress, 1);
    return result;
}

static int by_busy_time(const void *a, const void *b)
{
    const struct talker *x = *(const struct talker *const *)a;
    const struct talker *y = *(const struct talker *const *)b;

    return x->busy_ns != y->busy_ns ? COMPARE(y->busy_ns, x->busy_ns)
                                    : memcmp(x->station.mac, y->station.mac, MAC_SIZE);
}

static void conclude(struct analysis *analysis)
{
    const struct rate_use *most = analysis->rates;
    const struct talker *talker;

    for (size_t i = 1; i < analysis->rate_count; i++)
        if (analysis->rates[i].weight > most->weight)
            most = &analysis->rates[i];
    analysis->rate = analysis->options->rate.phy ? analysis->options->rate : most->rate;

    for (size_t cursor = 0; (talker = channel_next_talker(analysis->channel, &cursor));)
        if (talker->busy_ns > 0)
            analysis->talkers[analysis->talker_count++] = talker;
    qsort(analysis->talkers, analysis->talker_count, sizeof(*analysis->talkers), by_busy_time);
    analysis->talker_count = MIN(analysis->talker_count, analysis->options->top);
}

static double share(int64_t ns, int64_t span_us)
{
    if (ns <= 0)
        return 0;
    return ns >= span_us * NS_PER_US ? 1 : (double)ns / (double)(span_us * NS_PER_US);
}

static struct figures figures_of(const struct analysis *analysis, const struct series_step *step,
                                 int64_t span_us)
{
    struct rivals rivals = contest_rivals(step->firm_ns, step->contests, step->rounds, span_us * NS_PER_US);
    uint32_t bytes = analysis->options->packet_bytes;
    double kbps = contest_share_left(&rivals, &analysis->rate, bytes) * goodput_kbps(&analysis->rate, bytes, 0);

    return (struct figures){share(step->busy_ns, span_us), (json_int_t)kbps};
}

static struct figures overall(const struct analysis *analysis)
{
    const struct channel_totals *totals = channel_totals(analysis->channel);
    struct series_step all = {
        .contests = totals->contests, .rounds = totals->rounds, .busy_ns = totals->busy_ns, .firm_ns = totals->firm_ns};

    return figures_of(analysis, &all, analysis->last_us - analysis->first_us);
}

/* The last step ends with the last frame. */
static int64_t step_span_us(const struct analysis *analysis, size_t index)
{
    const struct series *series = &analysis->series;

    return MIN(series->step_us,
               analysis->last_us - series->origin_us - (int64_t)index * series->step_us);
}

static json_t *json_share(double value)
{
    return json_real((double)(int64_t)(value * 1e6 + 0.5) / 1e6);
}

static json_int_t whole_us(int64_t ns)
{
    return (ns + NS_PER_US / 2) / NS_PER_US;
}

static json_t *json_series(const struct analysis *analysis)
{
    const struct series *series = &analysis->series;
    json_t *list = json_array();

    for (size_t i = 0; i < series->count; i++) {
        const struct series_step *step = &series->steps[i];
        int64_t span_us = step_span_us(analysis, i);
        struct figures figures = figures_of(analysis, step, span_us);

        json_array_append_new(
            list, json_pack("{sI sI sI sI so sI}", "start_us", (json_int_t)i * series->step_us,
                            "span_us", (json_int_t)span_us, "frames", (json_int_t)step->frames,
                            "airtime_us", whole_us(step->airtime_ns), "busy_fraction",
                            json_share(figures.busy), "available_kbps", figures.available_kbps));
    }
    return list;
}

static json_t *json_talkers(const struct analysis *analysis, int64_t span_us)
{
    json_t *list = json_array();

    for (size_t i = 0; i < analysis->talker_count; i++) {
        const struct talker *talker = analysis->talkers[i];

        json_array_append_new(
            list, json_pack("{ss sI sI sI sI so so so}", "address",
                            probe_mac_text(talker->station.mac).text, "frames",
                            (json_int_t)talker->frames, "retry_frames",
                            (json_int_t)talker->retry_frames, "bytes", (json_int_t)talker->bytes,
                            "airtime_us", whole_us(talker->airtime_ns), "busy_fraction",
                            json_share(share(talker->busy_ns, span_us)), "rate_kbps",
                            probe_number_or_null(phy_kbps(&talker->rate)), "signal_dbm",
                            probe_number_or_null(talker->station.signal_dbm)));
    }
    return list;
}

static void print_json(const struct analysis *analysis)
{
    const struct channel_totals *totals = channel_totals(analysis->channel);
    int64_t span_us = analysis->last_us - analysis->first_us;
    struct figures figures = overall(analysis);
    json_t *document = json_pack(
        "{sI sI sI sI so sI ss so sI sI sI sI sI sI sb so so}", "frames",
        (json_int_t)totals->frames, "untimed_frames", (json_int_t)totals->untimed_frames, "span_us",
        (json_int_t)span_us, "airtime_us", whole_us(totals->airtime_ns), "busy_fraction",
        json_share(figures.busy), "available_kbps", figures.available_kbps, "phy",
        phy_name(&analysis->rate), "rate_kbps", probe_number_or_null(phy_kbps(&analysis->rate)),
        "packet_bytes", (json_int_t)analysis->options->packet_bytes, "busy_us",
        whole_us(totals->busy_ns), "estimated_frames", (json_int_t)totals->estimated_frames,
        "bad_fcs_frames", (json_int_t)totals->bad_fcs_frames, "retry_frames",
        (json_int_t)totals->retry_frames, "aggregates", (json_int_t)totals->aggregates, "complete",
        analysis->complete, "talkers", json_talkers(analysis, span_us), "series",
        json_series(analysis));

    /* The list of frames, which could not be kept, has opened the object already. */
    if (analysis->options->frames) {
        fputs("\n  ],", stdout);
        json_dumpf(document, stdout, JSON_INDENT(2) | JSON_EMBED | JSON_REAL_PRECISION(15));
        puts("}");
    } else {
        cli_print_json(document);
    }
    json_decref(document);
}

static void print_summary(const struct analysis *analysis)
{
    const struct channel_totals *totals = channel_totals(analysis->channel);
    int64_t span_us = analysis->last_us - analysis->first_us;
    struct figures figures = overall(analysis);

    printf("Frames     %" PRIu64 " in %.3f s: %" PRIu64 " retries, %" PRIu64
           " with a bad FCS, %" PRIu64 " aggregates\n",
           totals->frames, (double)span_us / 1e6, totals->retry_frames, totals->bad_fcs_frames,
           totals->aggregates);
    if (totals->untimed_frames)
        printf("Untimed    %" PRIu64 " without a usable rate; %" PRIu64
               " of them count as busy at a likely one\n",
               totals->untimed_frames, totals->estimated_frames);
    printf("On the air %.1f %% (%.3f ms)\n", 100 * share(totals->airtime_ns, span_us),
           (double)totals->airtime_ns / NS_PER_MS);
    printf("Busy       %.1f %%, with contention and replies\n", 100 * figures.busy);
    if (analysis->rate.phy)
        printf("Available  %s for %" PRIu32 "-byte packets on 802.11%s at %s\n",
               cli_known_bandwidth((double)figures.available_kbps).text,
               analysis->options->packet_bytes, phy_name(&analysis->rate),
               cli_bandwidth(phy_kbps(&analysis->rate)).text);
}

static void print_talkers(const struct analysis *analysis)
{
    struct table *table =
        table_new("STATION\t>BUSY\t>FRAMES\t>RETRIES\t>MEAN SIZE\t>RATE\t>SIGNAL");

    for (size_t i = 0; i < analysis->talker_count; i++) {
        const struct talker *talker = analysis->talkers[i];

        table_cell(table, "%s", probe_mac_text(talker->station.mac).text);
        table_cell(table, "%.1f %%",
                   100 * share(talker->busy_ns, analysis->last_us - analysis->first_us));
        table_cell(table, "%" PRIu64, talker->frames);
        table_cell(table, "%" PRIu64, talker->retry_frames);
        table_cell(table, "%" PRIu64 " B", talker->bytes / MAX(talker->frames, 1));
        table_cell(table, "%s", cli_bandwidth(phy_kbps(&talker->rate)).text);
        table_cell(table, "%s", probe_signal(talker->station.signal_dbm).text);
    }
    putchar('\n');
    table_print(table);
}

static void print_series(const struct analysis *analysis)
{
    const struct series *series = &analysis->series;
    struct table *table = table_new(">FROM\t>FRAMES\t>AVAILABLE\t>BUSY\t");

    for (size_t i = 0; i < series->count; i++) {
        const struct series_step *step = &series->steps[i];
        struct figures figures = figures_of(analysis, step, step_span_us(analysis, i));

        table_cell(table, "%.10g s", (double)i * (double)series->step_us / 1e6);
        table_cell(table, "%" PRIu64, step->frames);
        table_cell(table, "%s", cli_known_bandwidth((double)figures.available_kbps).text);
        table_cell(table, "%.1f %%", 100 * figures.busy);
        table_cell(table, "%.*s", (int)(figures.busy * (sizeof(BAR) - 1) + 0.5), BAR);
    }
    putchar('\n');
    table_print(table);
}

static int analyse(struct analysis *analysis, struct capture *capture)
{
    const struct probe_options *options = analysis->options;
    struct error error;

    if (options->frames)
        fputs(options->json ? "{\n  \"frame_list\": ["
                            : "   FRAME      TIME (s)  KIND        PHY              RATE  BYTES  "
                              "DURATION (us)  BUSY (us)\n",
              stdout);

    channel_set_sender(analysis->channel, &options->rate, options->packet_bytes);

    enum capture_result result = read_frames(analysis, capture, &error);

    analysis->complete = result == CAPTURE_END;
    conclude(analysis);
    if (options->json) {
        print_json(analysis);
    } else {
        fputs(options->frames ? "\n" : "", stdout);
        print_summary(analysis);
        if (analysis->talker_count)
            print_talkers(analysis);
        if (analysis->series.count > 1)
            print_series(analysis);
    }
    if (analysis->complete)
        return EXIT_OK;

    /* A capture that was stopped in the middle of a record is common, and as good as any. */
    return cli_fail(result == CAPTURE_TRUNCATED ? EXIT_OK : EXIT_USAGE,
                    "%s: only the first %" PRIu64 " frames could be read: %s", options->pcap,
                    channel_totals(analysis->channel)->frames, error.text);
}

int probe_file(const struct probe_options *options)
{
    struct error error;
    struct capture *capture = capture_open_file(options->pcap, &error);

    if (!capture)
        return cli_fail(EXIT_USAGE, "%s", error.text);

    struct analysis analysis = {.options = options, .channel = channel_new(MAX_TALKERS)};
    bool ready = series_init(&analysis.series,
                             options->interval_ms ? options->interval_ms * 1000LL : 1000000,
                             options->interval_ms ? MAX_STEPS : DEFAULT_STEPS);
    int status = ready && analysis.channel ? analyse(&analysis, capture)
                                           : cli_fail(EXIT_FAILED, "out of memory");

    free(analysis.series.steps);
    channel_free(analysis.channel);
    capture_close(capture);
    return status;
}
