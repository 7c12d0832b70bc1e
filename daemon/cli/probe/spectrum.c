/* What a capture holds of each frequency. */
#include "probe.h"

#define DEFAULT_STEPS 60
#define MAX_STEPS     100000 /* with --interval */

/* No radio hops there and back so fast: it is two radios, whose captures were merged. */
#define MIN_ABSENCE_US 20000

/* So few frames say little of how long a visit lasted, and it is taken to last until the next. */
#define FEW_FRAMES  16
#define MAX_TAIL_US 100000 /* a beacon interval */

static struct tuned *tuned_new(const struct probe_options *options)
{
    struct tuned *tuned = calloc(1, sizeof(*tuned));

    if (!tuned)
        return NULL;
    tuned->channel = channel_new(MAX_TALKERS);
    if (tuned->channel &&
        series_init(&tuned->series, options->interval_ms ? options->interval_ms * 1000LL : 1000000,
                    options->interval_ms ? MAX_STEPS : DEFAULT_STEPS)) {
        tuned->rate = options->rate;
        channel_set_sender(tuned->channel, &options->rate, options->packet_bytes);
        return tuned;
    }
    channel_free(tuned->channel);
    free(tuned);
    return NULL;
}

void spectrum_free(struct spectrum *spectrum)
{
    for (size_t i = 0; i < spectrum->count; i++) {
        free(spectrum->tuned[i]->series.steps);
        channel_free(spectrum->tuned[i]->channel);
        free(spectrum->tuned[i]);
    }
}

struct tuned *spectrum_find(struct spectrum *spectrum, const struct probe_options *options,
                            uint16_t frequency_mhz)
{
    /* Frames that came before any named its frequency belong to the first that does. */
    if (spectrum->count == 1 && !spectrum->tuned[0]->frequency_mhz)
        spectrum->tuned[0]->frequency_mhz = frequency_mhz;
    for (size_t i = 0; i < spectrum->count; i++)
        if (spectrum->tuned[i]->frequency_mhz == frequency_mhz)
            return spectrum->tuned[i];
    if (spectrum->count == MAX_FREQUENCIES)
        return spectrum->tuned[spectrum->count - 1];

    struct tuned *tuned = tuned_new(options);

    if (!tuned)
        return NULL;
    spectrum->tuned[spectrum->count++] = tuned;
    tuned->frequency_mhz = spectrum->count < MAX_FREQUENCIES ? frequency_mhz : 0;
    return tuned;
}

/* Unicast data outweighs anything else, which mostly goes at a basic rate. */
static void count_rate(struct tuned *tuned, const struct frame *frame, const struct phy_rate *rate)
{
    struct rate_use *use = tuned->rates, *end = use + tuned->rate_count;
    uint32_t kbps = phy_kbps(rate);
    bool unicast_data = frame->payload_bytes && !(frame->receiver[0] & 1);

    while (use < end && (use->kbps != kbps || use->rate.phy != rate->phy))
        use++;
    if (use == tuned->rates + MAX_RATES)
        return;
    if (use == end)
        tuned->rates[tuned->rate_count++] = (struct rate_use){*rate, kbps, 0};
    use->weight += (uint64_t)frame->bytes << (unicast_data ? 20 : 0);
    if (use->weight > tuned->most_weight) {
        tuned->most_weight = use->weight;
        tuned->rate = use->rate;
    }
}

static void leave(struct tuned *tuned, int64_t time_us)
{
    tuned->is_left = true;
    tuned->tail_us =
        tuned->visit_frames < FEW_FRAMES ? MIN(MAX(time_us - tuned->last_us, 0), MAX_TAIL_US) : 0;
}

static void visit(struct tuned *tuned, int64_t time_us)
{
    if (!channel_totals(tuned->channel)->frames)
        tuned->first_us = tuned->last_us = time_us;
    if (tuned->is_left && time_us - tuned->last_us >= MIN_ABSENCE_US) {
        tuned->absent_us += MAX(time_us - tuned->last_us - tuned->tail_us, 0);
        tuned->visit_frames = 0;
    }
    tuned->is_left = false;
    tuned->tail_us = 0;
    tuned->visit_frames++;
    tuned->first_us = MIN(tuned->first_us, time_us);
    tuned->last_us = MAX(tuned->last_us, time_us);
}

bool spectrum_add(struct spectrum *spectrum, const struct probe_options *options,
                  unsigned interface, const struct frame *frame, int64_t time_us,
                  struct frame_cost *cost)
{
    struct tuned *before = spectrum->by_interface[interface],
                 *tuned = before ? before : spectrum->tuned[0];

    /* Own frames and malformed ones name no frequency. */
    if (frame->frequency_mhz && frame->frequency_mhz != tuned->frequency_mhz)
        tuned = spectrum_find(spectrum, options, frame->frequency_mhz);
    if (!tuned)
        return false;
    if (before && before != tuned)
        leave(before, time_us);
    spectrum->by_interface[interface] = tuned;
    visit(tuned, time_us);

    *cost = channel_add(tuned->channel, frame, time_us);
    series_add(&tuned->series, time_us, cost);
    if (!options->rate.phy && cost->timed)
        count_rate(tuned, frame, &cost->rate);
    return true;
}

int64_t tuned_span_us(const struct tuned *tuned)
{
    return tuned->last_us - tuned->first_us - tuned->absent_us + tuned->tail_us;
}
