/* `qolsr probe --pcap`: one pass over a capture, in memory that does not depend on its size. */
#include <inttypes.h>

#include "probe.h"
#include "qolsr/capture.h"

#define PROGRESS_FRAMES 65536
#define BAR             "####################"

struct analysis {
    const struct probe_options *options;
    struct spectrum spectrum;
    uint64_t frames;
    int64_t origin_us, first_us,
        last_us; /* of the first frame in the file, the earliest, the latest */
    bool complete;
};

/* The figures of a frequency, or of one step. */
struct figures {
    double busy;
    json_int_t available_kbps;
};

struct top_talkers {
    const struct talker *talkers[MAX_TALKERS];
    size_t count;
};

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
    uint64_t number = analysis->frames;
    int64_t offset_us = time_us - analysis->origin_us;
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

    while ((result = capture_next(capture, &frame, &time_us, error)) == CAPTURE_FRAME) {
        struct frame_cost cost;

        if (!spectrum_add(&analysis->spectrum, options, capture_origin(capture).interface, &frame,
                          time_us, &cost)) {
            error_set(error, "out of memory");
            return CAPTURE_FAILED;
        }
        if (!analysis->frames++)
            analysis->origin_us = analysis->first_us = analysis->last_us = time_us;
        analysis->first_us = MIN(analysis->first_us, time_us);
        analysis->last_us = MAX(analysis->last_us, time_us);
        if (options->frames)
            print_frame(analysis, &frame, time_us, &cost);
        if (analysis->frames % PROGRESS_FRAMES == 1 && capture_progress(capture) > 0)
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

static void find_top(const struct analysis *analysis, const struct tuned *tuned,
                     struct top_talkers *top)
{
    const struct talker *talker;

    top->count = 0;
    for (size_t cursor = 0; (talker = channel_next_talker(tuned->channel, &cursor));)
        if (talker->busy_ns > 0)
            top->talkers[top->count++] = talker;
    qsort(top->talkers, top->count, sizeof(*top->talkers), by_busy_time);
    top->count = MIN(top->count, analysis->options->top);
}

static int by_frequency(const void *a, const void *b)
{
    return COMPARE((*(struct tuned *const *)a)->frequency_mhz,
                   (*(struct tuned *const *)b)->frequency_mhz);
}

/* The frequency with most frames. */
static const struct tuned *main_frequency(const struct spectrum *spectrum)
{
    const struct tuned *most = spectrum->tuned[0];

    for (size_t i = 1; i < spectrum->count; i++)
        if (channel_totals(spectrum->tuned[i]->channel)->frames >
            channel_totals(most->channel)->frames)
            most = spectrum->tuned[i];
    return most;
}

static double share(int64_t ns, int64_t span_us)
{
    if (ns <= 0)
        return 0;
    return ns >= span_us * NS_PER_US ? 1 : (double)ns / (double)(span_us * NS_PER_US);
}

static struct figures figures_of(const struct analysis *analysis, const struct tuned *tuned,
                                 const struct series_step *step, int64_t span_us)
{
    struct rivals rivals =
        contest_rivals(step->firm_ns, step->contests, step->rounds, span_us * NS_PER_US);
    uint32_t bytes = analysis->options->packet_bytes;
    double kbps =
        contest_share_left(&rivals, &tuned->rate, bytes) * goodput_kbps(&tuned->rate, bytes, 0);

    return (struct figures){share(step->busy_ns, span_us), (json_int_t)kbps};
}

static struct figures overall(const struct analysis *analysis, const struct tuned *tuned)
{
    const struct channel_totals *totals = channel_totals(tuned->channel);
    struct series_step all = {.contests = totals->contests,
                              .rounds = totals->rounds,
                              .busy_ns = totals->busy_ns,
                              .firm_ns = totals->firm_ns};

    return figures_of(analysis, tuned, &all, tuned_span_us(tuned));
}

/* A step's share would be too low where the radio was elsewhere for part of it. */
static size_t step_count(const struct tuned *tuned)
{
    return tuned->absent_us ? 0 : tuned->series.count;
}

/* The last step ends with the last frame. */
static int64_t step_span_us(const struct tuned *tuned, size_t index)
{
    const struct series *series = &tuned->series;

    return MIN(series->step_us,
               tuned->last_us - series->origin_us - (int64_t)index * series->step_us);
}

static json_t *json_share(double value)
{
    return json_real((double)(int64_t)(value * 1e6 + 0.5) / 1e6);
}

static json_int_t whole_us(int64_t ns)
{
    return (ns + NS_PER_US / 2) / NS_PER_US;
}

static json_t *json_series(const struct analysis *analysis, const struct tuned *tuned)
{
    const struct series *series = &tuned->series;
    json_t *list = json_array();

    for (size_t i = 0; i < step_count(tuned); i++) {
        const struct series_step *step = &series->steps[i];
        int64_t span_us = step_span_us(tuned, i);
        struct figures figures = figures_of(analysis, tuned, step, span_us);

        json_array_append_new(
            list, json_pack("{sI sI sI sI so sI}", "start_us", (json_int_t)i * series->step_us,
                            "span_us", (json_int_t)span_us, "frames", (json_int_t)step->frames,
                            "airtime_us", whole_us(step->airtime_ns), "busy_fraction",
                            json_share(figures.busy), "available_kbps", figures.available_kbps));
    }
    return list;
}

static json_t *json_talkers(const struct analysis *analysis, const struct tuned *tuned)
{
    json_t *list = json_array();
    int64_t span_us = tuned_span_us(tuned);
    struct top_talkers top;

    find_top(analysis, tuned, &top);
    for (size_t i = 0; i < top.count; i++) {
        const struct talker *talker = top.talkers[i];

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

static json_t *json_figures(const struct analysis *analysis, const struct tuned *tuned,
                            const struct channel_totals *totals, int64_t span_us)
{
    struct figures figures = overall(analysis, tuned);

    return json_pack(
        "{so sI sI sI sI so sI ss so sI sI sI sI sI sI so so}", "frequency_mhz",
        probe_number_or_null(tuned->frequency_mhz), "frames", (json_int_t)totals->frames,
        "untimed_frames", (json_int_t)totals->untimed_frames, "span_us", (json_int_t)span_us,
        "airtime_us", whole_us(totals->airtime_ns), "busy_fraction", json_share(figures.busy),
        "available_kbps", figures.available_kbps, "phy", phy_name(&tuned->rate), "rate_kbps",
        probe_number_or_null(phy_kbps(&tuned->rate)), "packet_bytes",
        (json_int_t)analysis->options->packet_bytes, "busy_us", whole_us(totals->busy_ns),
        "estimated_frames", (json_int_t)totals->estimated_frames, "bad_fcs_frames",
        (json_int_t)totals->bad_fcs_frames, "retry_frames", (json_int_t)totals->retry_frames,
        "aggregates", (json_int_t)totals->aggregates, "talkers", json_talkers(analysis, tuned),
        "series", json_series(analysis, tuned));
}

static void add_counts(struct channel_totals *sum, const struct channel_totals *more)
{
    sum->frames += more->frames;
    sum->untimed_frames += more->untimed_frames;
    sum->estimated_frames += more->estimated_frames;
    sum->bad_fcs_frames += more->bad_fcs_frames;
    sum->retry_frames += more->retry_frames;
    sum->aggregates += more->aggregates;
    sum->airtime_ns += more->airtime_ns;
    sum->busy_ns += more->busy_ns;
}

/* Counts and times add up over the frequencies. Shares do not, and are those of the main one. */
static void print_json(const struct analysis *analysis)
{
    const struct spectrum *spectrum = &analysis->spectrum;
    struct channel_totals sum = {0};
    json_t *channels = json_array();

    for (size_t i = 0; i < spectrum->count && analysis->frames; i++) {
        const struct tuned *tuned = spectrum->tuned[i];
        const struct channel_totals *totals = channel_totals(tuned->channel);

        add_counts(&sum, totals);
        json_array_append_new(channels,
                              json_figures(analysis, tuned, totals, tuned_span_us(tuned)));
    }

    json_t *document = json_figures(analysis, main_frequency(spectrum), &sum,
                                    analysis->last_us - analysis->first_us);

    json_object_set_new(document, "complete", json_boolean(analysis->complete));
    json_object_set_new(document, "channels", channels);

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

static void print_summary(const struct analysis *analysis, const struct tuned *tuned)
{
    const struct channel_totals *totals = channel_totals(tuned->channel);
    int64_t span_us = tuned_span_us(tuned);
    struct figures figures = overall(analysis, tuned);

    if (tuned->frequency_mhz)
        printf("Frequency  %u MHz\n", tuned->frequency_mhz);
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
    if (tuned->rate.phy)
        printf("Available  %s for %" PRIu32 "-byte packets on 802.11%s at %s\n",
               cli_known_bandwidth((double)figures.available_kbps).text,
               analysis->options->packet_bytes, phy_name(&tuned->rate),
               cli_bandwidth(phy_kbps(&tuned->rate)).text);
}

static void print_talkers(const struct analysis *analysis, const struct tuned *tuned)
{
    struct top_talkers top;

    find_top(analysis, tuned, &top);
    if (!top.count)
        return;

    struct table *table =
        table_new("STATION\t>BUSY\t>FRAMES\t>RETRIES\t>MEAN SIZE\t>RATE\t>SIGNAL");

    for (size_t i = 0; i < top.count; i++) {
        const struct talker *talker = top.talkers[i];

        table_cell(table, "%s", probe_mac_text(talker->station.mac).text);
        table_cell(table, "%.1f %%", 100 * share(talker->busy_ns, tuned_span_us(tuned)));
        table_cell(table, "%" PRIu64, talker->frames);
        table_cell(table, "%" PRIu64, talker->retry_frames);
        table_cell(table, "%" PRIu64 " B", talker->bytes / MAX(talker->frames, 1));
        table_cell(table, "%s", cli_bandwidth(phy_kbps(&talker->rate)).text);
        table_cell(table, "%s", probe_signal(talker->station.signal_dbm).text);
    }
    putchar('\n');
    table_print(table);
}

static void print_series(const struct analysis *analysis, const struct tuned *tuned)
{
    const struct series *series = &tuned->series;
    struct table *table = table_new(">FROM\t>FRAMES\t>AVAILABLE\t>BUSY\t");

    for (size_t i = 0; i < step_count(tuned); i++) {
        const struct series_step *step = &series->steps[i];
        struct figures figures = figures_of(analysis, tuned, step, step_span_us(tuned, i));

        table_cell(table, "%.10g s", (double)i * (double)series->step_us / 1e6);
        table_cell(table, "%" PRIu64, step->frames);
        table_cell(table, "%s", cli_known_bandwidth((double)figures.available_kbps).text);
        table_cell(table, "%.1f %%", 100 * figures.busy);
        table_cell(table, "%.*s", (int)(figures.busy * (sizeof(BAR) - 1) + 0.5), BAR);
    }
    putchar('\n');
    table_print(table);
}

static void print_text(const struct analysis *analysis)
{
    for (size_t i = 0; i < analysis->spectrum.count; i++) {
        const struct tuned *tuned = analysis->spectrum.tuned[i];

        fputs(i || analysis->options->frames ? "\n" : "", stdout);
        print_summary(analysis, tuned);
        print_talkers(analysis, tuned);
        if (step_count(tuned) > 1)
            print_series(analysis, tuned);
    }
}

static void print_notes(const struct analysis *analysis, struct capture_origin origin)
{
    const struct probe_options *options = analysis->options;
    char link_type[128];

    if (origin.skipped) {
        capture_name_link_type(origin.skipped_link_type, link_type, sizeof(link_type));
        cli_fail(
            EXIT_OK,
            "%s: %" PRIu64
            " records without a radio's header are left out, such as those of the link type %s",
            options->pcap, origin.skipped, link_type);
    }
    if (options->json && analysis->spectrum.count > 1)
        cli_fail(EXIT_OK,
                 "%s covers %zu frequencies; see \"channels\". The shares outside it are those of "
                 "%u MHz",
                 options->pcap, analysis->spectrum.count,
                 main_frequency(&analysis->spectrum)->frequency_mhz);
}

static int analyse(struct analysis *analysis, struct capture *capture)
{
    const struct probe_options *options = analysis->options;
    struct spectrum *spectrum = &analysis->spectrum;
    struct error error;

    if (options->frames)
        fputs(options->json ? "{\n  \"frame_list\": ["
                            : "   FRAME      TIME (s)  KIND        PHY              RATE  BYTES  "
                              "DURATION (us)  BUSY (us)\n",
              stdout);

    enum capture_result result = read_frames(analysis, capture, &error);

    analysis->complete = result == CAPTURE_END;
    qsort(spectrum->tuned, spectrum->count, sizeof(*spectrum->tuned), by_frequency);
    if (options->json)
        print_json(analysis);
    else
        print_text(analysis);
    print_notes(analysis, capture_origin(capture));
    if (analysis->complete)
        return EXIT_OK;

    /* A capture that was stopped in the middle of a record is common, and as good as any. */
    return cli_fail(result == CAPTURE_TRUNCATED ? EXIT_OK : EXIT_USAGE,
                    "%s: only the first %" PRIu64 " frames could be read: %s", options->pcap,
                    analysis->frames, error.text);
}

int probe_file(const struct probe_options *options)
{
    struct error error;
    struct capture *capture = capture_open_file(options->pcap, &error);

    if (!capture)
        return cli_fail(EXIT_USAGE, "%s", error.text);

    /* Even a capture without frames has one frequency, which is unknown. */
    struct analysis analysis = {.options = options};
    int status = spectrum_find(&analysis.spectrum, options, 0)
                     ? analyse(&analysis, capture)
                     : cli_fail(EXIT_FAILED, "out of memory");

    spectrum_free(&analysis.spectrum);
    capture_close(capture);
    return status;
}
