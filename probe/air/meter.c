#include "qolsr/meter.h"

static double growth(uint64_t before, uint64_t now)
{
    return (double)(now >= before ? now - before : now);
}

struct traffic traffic_since(const struct probe_realtime *before, const struct probe_realtime *now)
{
    return (struct traffic){
        .rx_packets = growth(before->rx_packets, now->rx_packets),
        .rx_bytes = growth(before->rx_bytes, now->rx_bytes),
        .tx_packets = growth(before->tx_packets, now->tx_packets),
        .tx_bytes = growth(before->tx_bytes, now->tx_bytes),
    };
}

static double kbps(const struct interval *interval, double bytes)
{
    return interval->elapsed_ms ? bytes * 8 / interval->elapsed_ms : 0;
}

static double share(const struct interval *interval, double bytes, uint32_t capacity_kbps)
{
    return capacity_kbps ? kbps(interval, bytes) / capacity_kbps : 0;
}

struct load load_of_line(const struct interval *interval, uint32_t capacity_kbps, bool duplex)
{
    double rx = share(interval, interval->all.rx_bytes, capacity_kbps);
    double tx = share(interval, interval->all.tx_bytes, capacity_kbps);
    double other_rx = rx - share(interval, interval->realtime.rx_bytes, capacity_kbps);
    double other_tx = tx - share(interval, interval->realtime.tx_bytes, capacity_kbps);
    double busy = duplex ? MAX(rx, tx) : rx + tx;
    double other = duplex ? MAX(other_rx, other_tx) : other_rx + other_tx;

    return (struct load){.busy = busy, .rx = rx, .tx = tx, .realtime = busy - other};
}

struct load load_of_station(const struct interval *interval, uint32_t capacity_kbps)
{
    double tx = share(interval, interval->all.tx_bytes, capacity_kbps);

    return (struct load){
        .busy = tx,
        .rx = share(interval, interval->all.rx_bytes, capacity_kbps),
        .tx = tx,
        .realtime = share(interval, interval->realtime.tx_bytes, capacity_kbps),
    };
}

void load_add_rivals(struct load *load, const struct rivals *rivals, const struct phy_rate *rate)
{
    double taken = MAX(1 - contest_share_left(rivals, rate, LARGE_FRAME_BYTES),
                       rivals->busy >= 1 ? rivals->busy : 0);

    load->busy += taken;
    load->contention += MAX(taken - rivals->busy, 0);
}

void load_add_use(struct load *load, const struct interval *interval)
{
    load->use_kbps = kbps(interval, interval->all.tx_bytes);
    load->realtime_use_kbps = kbps(interval, interval->realtime.tx_bytes);
}

/* Moves every figure the same part of the way, so that differences between them stay true. */
static void blend(struct load *load, const struct load *towards, double weight)
{
    load->busy += (towards->busy - load->busy) * weight;
    load->rx += (towards->rx - load->rx) * weight;
    load->tx += (towards->tx - load->tx) * weight;
    load->realtime += (towards->realtime - load->realtime) * weight;
    load->contention += (towards->contention - load->contention) * weight;
    load->use_kbps += (towards->use_kbps - load->use_kbps) * weight;
    load->realtime_use_kbps += (towards->realtime_use_kbps - load->realtime_use_kbps) * weight;
}

static void extend(struct meter_step *step, const struct load *load, uint32_t elapsed_ms)
{
    if (!elapsed_ms)
        return;
    step->elapsed_ms += elapsed_ms;
    blend(&step->load, load, (double)elapsed_ms / step->elapsed_ms);
}

void meter_add(struct meter *meter, const struct probe_tuning *tuning, const struct load *load,
               uint32_t elapsed_ms)
{
    struct meter_step *steps = meter->steps, window = {0};
    uint32_t window_ms = MAX(tuning->window_ms, 1);
    bool first = !steps[0].elapsed_ms;

    if (!elapsed_ms)
        return;

    /* Short intervals share a step, so that the steps cover a window of any length. */
    if (steps[0].elapsed_ms > window_ms / (METER_STEPS - 1)) {
        memmove(steps + 1, steps, (METER_STEPS - 1) * sizeof(*steps));
        steps[0] = (struct meter_step){0};
    }
    extend(&steps[0], load, MIN(elapsed_ms, window_ms));

    for (size_t i = 0; i < METER_STEPS; i++)
        extend(&window, &steps[i].load, MIN(steps[i].elapsed_ms, window_ms - window.elapsed_ms));
    blend(&meter->smoothed, &window.load, first ? 1 : 1 - tuning->smoothing_percent / 100.0);
}

/* Leaves room for the engine to add several figures up. */
static uint32_t whole(double value)
{
    return value > 0 ? (uint32_t)MIN(value + 0.5, 1e9) : 0;
}

void meter_read(const struct meter *meter, struct probe_sample *sample)
{
    const struct load *load = &meter->smoothed;

    /* Real-time packets are counted before the queue, which may yet drop them. */
    sample->busy_permille = whole(load->busy * PERMILLE);
    sample->realtime_permille = whole(MIN(load->realtime, load->busy) * PERMILLE);
    sample->contention_permille = whole(load->contention * PERMILLE);
    sample->rx_permille = whole(load->rx * PERMILLE);
    sample->tx_permille = whole(load->tx * PERMILLE);
    sample->use_kbps = whole(load->use_kbps);
    sample->realtime_use_kbps = whole(MIN(load->realtime_use_kbps, load->use_kbps));
    sample->tx_kbps = sample->use_kbps;
    sample->realtime_tx_kbps = sample->realtime_use_kbps;
}
