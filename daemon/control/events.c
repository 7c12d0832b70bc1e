/* An event is only copied when it happens. It is put into words when a subscriber has room. */
#include "events.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>
#include <utlist.h>

#include "qolsr/text.h"
#include "render.h"
#include "request.h"

#define EVENTS_PER_TURN 16

struct record {
    ev_tstamp time;
    enum olsr_event_kind kind;
    uint32_t before_kbps, after_kbps;
    struct addr remote;
    struct olsr_route before, after; /* all zeroes where there is none */
    char iface[IFACE_NAME_SIZE];
    char name[NAME_SIZE];
    char reason[160];
};

struct subscriber {
    struct subscriber *prev, *next;
    struct events *events;
    ev_io io;
    uint64_t taken; /* of the events published */
    char *line;     /* being sent, or NULL */
    size_t sent;
};

static json_t *addr_or_null(const struct addr *addr)
{
    return addr->family ? spell_addr(addr) : json_null();
}

static void add_route(struct render *render, json_t *event, const struct record *record)
{
    const struct olsr_route *route =
        record->after.next_hop.family ? &record->after : &record->before;

    render_set(render, event, "destination", spell_prefix(&route->destination));
    render_set(render, event, "class", json_string(traffic_class_name(route->traffic)));
    render_set(render, event, "next_hop", addr_or_null(&record->after.next_hop));
    render_set(render, event, "previous_next_hop", addr_or_null(&record->before.next_hop));
}

static json_t *start_event(const char *kind, ev_tstamp time, const char *reason)
{
    return json_pack("{sf ss ss}", "time", (double)(int64_t)(time * 1000) / 1000, "event", kind,
                     "reason", reason);
}

static json_t *describe(const struct record *record)
{
    static const char *const kinds[] = {
        [OLSR_LINK_UP] = "link_up",
        [OLSR_LINK_DOWN] = "link_down",
        [OLSR_LINK_BANDWIDTH] = "link_bandwidth",
        [OLSR_ROUTE_ADDED] = "route_added",
        [OLSR_ROUTE_CHANGED] = "route_changed",
        [OLSR_ROUTE_REMOVED] = "route_removed",
    };
    json_t *event = start_event(kinds[record->kind], record->time, record->reason);
    struct render render = {0};

    render_set(&render, event, "interface", spell_name(record->iface));
    render_set(&render, event, "name", spell_name(record->name));
    if (record->before.next_hop.family || record->after.next_hop.family) {
        add_route(&render, event, record);
    } else {
        render_set(&render, event, "remote", spell_addr(&record->remote));
        render_set(&render, event, "advertised_kbps", spell_kbps(record->after_kbps));
        render_set(&render, event, "previous_kbps", spell_kbps(record->before_kbps));
    }
    if (!render.incomplete)
        return event;
    json_decref(event);
    return NULL;
}

static json_t *take_next(struct subscriber *subscriber)
{
    const struct events *events = subscriber->events;
    uint64_t behind = events->published - subscriber->taken;

    if (behind <= EVENT_RING_SIZE)
        return describe(&events->ring[subscriber->taken++ % EVENT_RING_SIZE]);

    json_t *note = start_event("lost", ev_time(), "events came faster than they were read");

    subscriber->taken += behind - EVENT_RING_SIZE;
    json_object_set_new(note, "count", json_integer((json_int_t)(behind - EVENT_RING_SIZE)));
    return note;
}

static void drop(struct events *events, struct subscriber *subscriber)
{
    ev_io_stop(events->loop, &subscriber->io);
    close(subscriber->io.fd);
    DL_DELETE(events->subscribers, subscriber);
    free(subscriber->line);
    free(subscriber);
    if (--events->subscriber_count == 0) {
        free(events->ring);
        events->ring = NULL;
    }
}

/* Starting over keeps the pages of the ring beyond the largest burst untouched. */
static void rewind_if_drained(struct events *events)
{
    struct subscriber *subscriber;

    DL_FOREACH (events->subscribers, subscriber)
        if (subscriber->taken != events->published)
            return;
    DL_FOREACH (events->subscribers, subscriber)
        subscriber->taken = 0;
    events->published = 0;
}

static void on_writable(struct ev_loop *loop, ev_io *io, int flags)
{
    struct subscriber *subscriber = io->data;
    struct events *events = subscriber->events;

    (void)flags;
    for (unsigned i = 0; i < EVENTS_PER_TURN; i++) {
        if (!subscriber->line && subscriber->taken == events->published) {
            ev_io_stop(loop, io);
            rewind_if_drained(events);
            return;
        }
        if (!subscriber->line)
            subscriber->line = json_line(take_next(subscriber));

        const char *rest = subscriber->line ? subscriber->line + subscriber->sent : NULL;
        ssize_t sent = rest ? send(io->fd, rest, strlen(rest), MSG_NOSIGNAL) : -1;

        if (sent < 0) {
            if (!rest || errno != EAGAIN)
                drop(events, subscriber);
            return;
        }
        subscriber->sent += (size_t)sent;
        if (!rest[sent]) {
            free(subscriber->line);
            subscriber->line = NULL;
            subscriber->sent = 0;
        }
    }
}

/* Subscribers are never read from, so on a quiet mesh those that left are still here. */
static void drop_departed(struct events *events)
{
    struct subscriber *subscriber, *next;

    DL_FOREACH_SAFE (events->subscribers, subscriber, next)
        if (poll(&(struct pollfd){.fd = subscriber->io.fd}, 1, 0) > 0)
            drop(events, subscriber);
}

bool events_subscribe(struct events *events, int fd, struct error *error)
{
    drop_departed(events);
    if (events->subscriber_count == MAX_SUBSCRIBERS)
        return error_set(error, "%d clients follow events already, which is the limit",
                         MAX_SUBSCRIBERS);

    struct subscriber *subscriber = calloc(1, sizeof(*subscriber));

    if (!subscriber)
        return error_set(error, "out of memory");
    subscriber->events = events;
    subscriber->taken = events->published;
    subscriber->io.data = subscriber;
    ev_io_init(&subscriber->io, on_writable, fcntl(fd, F_DUPFD_CLOEXEC, 0), EV_WRITE);
    ev_set_priority(&subscriber->io, EV_MINPRI);
    if (subscriber->io.fd >= 0 && !events->ring)
        events->ring = malloc(EVENT_RING_SIZE * sizeof(*events->ring));
    if (subscriber->io.fd < 0 || !events->ring) {
        if (subscriber->io.fd >= 0)
            close(subscriber->io.fd);
        free(subscriber);
        return error_set(error, "the daemon is out of memory or descriptors");
    }
    DL_APPEND(events->subscribers, subscriber);
    events->subscriber_count++;
    return true;
}

static const char *name_of_host(const struct control_handlers *handlers,
                                const struct prefix *destination)
{
    struct view_source source = handlers->source(handlers->context);

    if (destination->length != 8 * family_size(destination->addr.family))
        return "";
    for (size_t i = 0; i < ARRAY_SIZE(source.nodes); i++) {
        const char *name = source.nodes[i] ? olsr_name_of(source.nodes[i], &destination->addr) : "";

        if (*name)
            return name;
    }
    return "";
}

void events_publish(struct events *events, const struct control_handlers *handlers,
                    const struct olsr_event *event)
{
    if (!events->ring)
        return;

    struct record *record = &events->ring[events->published++ % EVENT_RING_SIZE];
    const struct olsr_route *route = event->after ? event->after : event->before;
    const char *name = route ? name_of_host(handlers, &route->destination) : event->name;
    struct subscriber *subscriber;

    *record = (struct record){
        .time = ev_now(events->loop),
        .kind = event->kind,
        .before_kbps = event->before_kbps,
        .after_kbps = event->after_kbps,
        .remote = event->remote,
    };
    if (event->before)
        record->before = *event->before;
    if (event->after)
        record->after = *event->after;
    text_escape(event->iface_name, record->iface, sizeof(record->iface));
    text_escape(name ? name : "", record->name, sizeof(record->name));
    text_escape(event->reason, record->reason, sizeof(record->reason));
    DL_FOREACH (events->subscribers, subscriber)
        ev_io_start(events->loop, &subscriber->io);
}

void events_close(struct events *events)
{
    while (events->subscribers)
        drop(events, events->subscribers);
}
