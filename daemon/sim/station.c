/* What a host owes an engine: calls at its deadlines, samples and counts. */
#include "world.h"

void post_event(struct sim *sim, struct event event)
{
    sim->out_of_memory |= !queue_push(&sim->queue, event);
}

static time_ms count_deadline(const struct station *station)
{
    return station->sim->options.carry_flows ? olsr_count_deadline(station->engine) : TIME_NEVER;
}

/* An event that a later deadline has made early does no harm, so only earlier ones are queued. */
void station_schedule(struct station *station, time_ms earliest)
{
    time_ms run_at = olsr_deadline(station->engine), count_at = count_deadline(station);
    time_ms deadline = MAX(MIN(run_at, count_at), earliest);

    if (deadline >= station->wake_at)
        return;
    station->wake_at = deadline;
    post_event(station->sim,
               (struct event){.kind = EVENT_DEADLINE, .at = deadline, .station = station});
}

void sim_wake(struct sim *sim, uint32_t node)
{
    for (unsigned slot = 0; slot < sim->family_count; slot++)
        if (sim_engine(sim, node, slot))
            station_schedule(&sim->nodes[node].stations[slot], sim->now);
}

void station_hand_over_counts(struct station *station)
{
    olsr_count_flows(station->engine, station->counts.items, station->counts.count,
                     station->sim->now);
}

void station_wake(struct station *station)
{
    time_ms now = station->sim->now;

    if (!station->engine || station->wake_at != now)
        return;
    station->wake_at = TIME_NEVER;
    if (count_deadline(station) <= now)
        station_hand_over_counts(station);
    if (olsr_deadline(station->engine) <= now)
        olsr_run(station->engine, now);
    station_schedule(station, now + 1);
}

void node_sample(struct sim *sim, uint32_t node)
{
    for (unsigned iface = 0; iface < sim->nodes[node].radio_count; iface++) {
        const struct radio *radio = &sim->nodes[node].radios[iface];
        const struct probe_sample sample = {
            .source = PROBE_STATIC,
            .scope = SCOPE_CHANNEL,
            .busy_permille = MIN(radio->foreign_permille + radio->heard_permille, PERMILLE),
            .tx_permille = radio->sent_permille,
            .realtime_permille = radio->sent_permille,
            .frequency_mhz = radio->frequency_mhz,
        };

        for (unsigned slot = 0; slot < sim->family_count && node_runs(sim, node); slot++)
            olsr_sample(sim_engine(sim, node, slot), iface, &sample, sim->now);
    }
    sim_wake(sim, node);
}
