#include "uplink.h"

#include <errno.h>
#include <sys/random.h>

static bool has_targets(const struct uplink *uplink)
{
    const struct config_uplink *settings = &uplink->config->uplink;

    for (size_t i = 0; i < settings->target_count; i++)
        if (settings->targets[i].family == uplink->family)
            return true;
    return false;
}

static void judge_round(struct uplink *uplink, bool answered)
{
    if (answered == uplink->reachable) {
        uplink->against = 0;
    } else if (++uplink->against >= (answered ? UPLINK_ANSWERED_ROUNDS : UPLINK_LOST_ROUNDS)) {
        uplink->reachable = answered;
        uplink->against = 0;
    }
}

static void on_echo(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct uplink *uplink = watcher->data;

    (void)loop, (void)events;
    if (icmp_receive_echo(watcher->fd, uplink->family, uplink->token) != ECHO_ANSWERED ||
        uplink->answered)
        return;
    uplink->answered = true;
    judge_round(uplink, true);
}

static void start_probing(struct uplink *uplink, time_ms now)
{
    int fd = icmp_open(uplink->family, uplink->device.index ? uplink->device.name : NULL);

    if (fd < 0) {
        log_printf(&uplink->log, LEVEL_WARNING, "cannot probe the uplink, so it is trusted: %s",
                   strerror(errno));
        return;
    }
    if (getrandom(uplink->token, sizeof(uplink->token), GRND_NONBLOCK) < 0)
        memcpy(uplink->token, &now, sizeof(uplink->token));
    watch_start(uplink->loop, &uplink->echoes, fd, on_echo, uplink);
    uplink->probe_at = now;
    uplink->answered = true;

    /*
     * An uplink that has been on offer stays so until it fails. A new one is offered with its
     * first answer.
     */
    uplink->against = uplink->reachable ? 0 : UPLINK_ANSWERED_ROUNDS - 1;
}

static void update_prober(struct uplink *uplink, bool moved, time_ms now)
{
    const struct config *config = uplink->config;
    struct probe_settings settings = {
        .source = PROBE_PROCFS,
        .medium = MEDIUM_DEDICATED,
        .capacity_kbps = config->uplink.capacity_kbps,
    };

    if (!moved && uplink->capacity_kbps == settings.capacity_kbps &&
        memcmp(&uplink->tuning, &config->tuning, sizeof(config->tuning)) == 0 &&
        (uplink->prober || !uplink->device.index))
        return;
    if (uplink->prober)
        prober_close(uplink->prober);
    uplink->prober = uplink->device.index ? prober_open(uplink->device.name, &settings,
                                                        &config->tuning, &uplink->log)
                                          : NULL;
    uplink->capacity_kbps = settings.capacity_kbps;
    uplink->tuning = config->tuning;
    uplink_sample(uplink, NULL, now);
}

void uplink_update(struct uplink *uplink, const struct netdev *device, bool carrier, time_ms now)
{
    struct netdev next = device ? *device : (struct netdev){0};
    bool moved = next.index != uplink->device.index || strcmp(next.name, uplink->device.name) != 0;
    bool probing = (device ? carrier : uplink->by_any_route) && has_targets(uplink);

    uplink->reachable = !moved && (device ? uplink->carrier && !uplink_problem(uplink)
                                          : uplink_gets_answers(uplink));
    uplink->device = next;
    uplink->carrier = device && carrier;
    update_prober(uplink, moved, now);
    if (moved || !probing)
        watch_close(uplink->loop, &uplink->echoes);
    if (probing && !ev_is_active(&uplink->echoes))
        start_probing(uplink, now);
}

void uplink_sample(struct uplink *uplink, const struct probe_realtime *realtime, time_ms now)
{
    uplink->available_kbps = uplink->capacity_kbps;
    if (!uplink->prober)
        return;

    struct probe_sample sample = prober_sample(uplink->prober, realtime, now);
    uint32_t taken = sample.busy_permille - MIN(sample.realtime_permille, sample.busy_permille);
    uint64_t free_kbps =
        (uint64_t)sample.capacity_kbps * (PERMILLE - MIN(taken, PERMILLE)) / PERMILLE;

    /* A full uplink is not one of unknown width. */
    if (sample.capacity_kbps)
        uplink->available_kbps = (uint32_t)MAX(free_kbps, 1);
}

void uplink_run(struct uplink *uplink, time_ms now)
{
    const struct config_uplink *settings = &uplink->config->uplink;

    if (now < uplink_deadline(uplink))
        return;
    if (!uplink->answered)
        judge_round(uplink, false);
    uplink->answered = false;
    uplink->sequence++;
    uplink->probe_at = now + settings->probe_interval_ms;
    for (size_t i = 0; i < settings->target_count; i++)
        if (settings->targets[i].family == uplink->family)
            icmp_send_echo(uplink->echoes.fd, &settings->targets[i], uplink->sequence,
                           uplink->token);
}

time_ms uplink_deadline(const struct uplink *uplink)
{
    return ev_is_active(&uplink->echoes) ? uplink->probe_at : TIME_NEVER;
}

bool uplink_gets_answers(const struct uplink *uplink)
{
    return ev_is_active(&uplink->echoes) && uplink->reachable;
}

const char *uplink_problem(const struct uplink *uplink)
{
    if (uplink->config->uplink.check || has_targets(uplink)) {
        if (!uplink->device.index)
            return "this node has no default route of its own";
        if (!uplink->carrier)
            return "the default route's interface has no carrier";
    }
    if (ev_is_active(&uplink->echoes) && !uplink->reachable)
        return "no probe target answers";
    return NULL;
}
