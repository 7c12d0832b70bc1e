/* The view "status". With two engines, counts are summed and lists joined. */
#include "qolsr/text.h"
#include "render.h"

static void add_count(struct render *render, json_t *object, const char *key, uint64_t count)
{
    json_int_t before = json_integer_value(json_object_get(object, key));

    render_set(render, object, key, json_integer(before + (json_int_t)count));
}

static void add_counters(struct render *render, const struct olsr_counters *counters)
{
    json_t *totals = json_object_get(render->content, "counters");

    add_count(render, totals, "packets_sent", counters->packets_sent);
    add_count(render, totals, "bytes_sent", counters->bytes_sent);
    add_count(render, totals, "packets_received", counters->packets_received);
    add_count(render, totals, "bytes_received", counters->bytes_received);
    add_count(render, totals, "messages_originated", counters->messages_originated);
    add_count(render, totals, "messages_forwarded", counters->messages_forwarded);
    add_count(render, totals, "malformed", counters->malformed);
    add_count(render, totals, "refused", counters->refused);
    add_count(render, totals, "route_searches", counters->route_searches);
    add_count(render, totals, "route_changes", counters->route_changes);
}

static void add_warning(void *context, const char *text)
{
    struct render *render = context;
    char safe[512];

    render_append(render, json_object_get(render->content, "warnings"),
                  json_string(text_escape(text, safe, sizeof(safe))));
}

static void add_conflict(void *context, const struct olsr_name_view *name)
{
    struct render *render = context;

    if (name->lost_to)
        render_append(render, json_object_get(render->content, "name_conflicts"),
                      json_pack("{ss so so}", "name", name->name, "address",
                                spell_addr(name->addresses), "lost_to", spell_addr(name->lost_to)));
}

struct route_counts {
    size_t destinations, fallbacks;
};

static void count_route(void *context, const struct olsr_route_view *route)
{
    struct route_counts *counts = context;

    counts->destinations += route->route.traffic == CLASS_BEST_EFFORT;
    counts->fallbacks += route->fallback;
}

static void add_route_counts(struct render *render)
{
    struct route_counts counts = {0};

    render->incomplete |= !olsr_each_route(render->node, count_route, &counts);
    add_count(render, render->content, "routes", counts.destinations);
    add_count(render, render->content, "fallback_routes", counts.fallbacks);
}

/* What is the same in both families, or taken from the first. */
static void add_identity(struct render *render, const struct olsr_status *status)
{
    json_t *content = render->content;

    render_set(render, content, "name", spell_name(status->settings->hostname));
    render_set(render, content, "address", spell_addr(&status->address));
    render_set(render, content, "wire", json_string(dialect_name(status->settings->dialect)));
    render_set(render, content, "realtime_metric",
               json_string(metric_name(status->metrics[CLASS_REALTIME])));
    render_set(render, content, "best_effort_metric",
               json_string(metric_name(status->metrics[CLASS_BEST_EFFORT])));
    render_set(render, content, "uptime_s",
               json_integer((render->now - status->started_at) / 1000));
}

void render_status(struct render *render)
{
    struct olsr_status status = olsr_status(render->node);
    json_t *content = render->content, *addresses = json_object_get(content, "addresses");
    json_int_t unchanged_s = (render->now - status.changed_at) / 1000;

    if (json_array_size(addresses))
        unchanged_s = MIN(unchanged_s, json_integer_value(json_object_get(content, "unchanged_s")));
    else
        add_identity(render, &status);
    render_append(render, addresses, spell_addr(&status.address));
    render_set(render, content, "unchanged_s", json_integer(unchanged_s));
    render_set(render, content, "gateway",
               json_boolean(status.gateway || json_is_true(json_object_get(content, "gateway"))));
    add_count(render, content, "neighbors", status.neighbors);
    add_route_counts(render);
    add_counters(render, &status.counters);
    olsr_each_warning(render->node, render->now, add_warning, render);
    render->incomplete |= !olsr_each_name(render->node, add_conflict, render);
}
