/* What only the host knows, added to the engines' views. */
#include "qolsr/text.h"
#include "router.h"

static json_t *safe_string(const char *text)
{
    char escaped[1024];

    return json_string(text_escape(text, escaped, sizeof(escaped)));
}

PRINTF_LIKE(2) static void warn(json_t *warnings, const char *format, ...)
{
    char text[sizeof(struct error)];
    va_list args;

    va_start(args, format);
    vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    json_array_append_new(warnings, safe_string(text));
}

/* Both families usually have the same trouble, or none. */
static const char *problem_of(const struct iface *iface)
{
    for (const struct port *port = iface->ports; port < iface->ports + FAMILY_COUNT; port++)
        if (port->problem.text[0])
            return port->problem.text;
    return NULL;
}

static void add_iface_warnings(const struct iface *iface, json_t *warnings)
{
    if (problem_of(iface))
        warn(warnings, "%s: %s", iface->settings.name, problem_of(iface));
    if (iface->shaping.problem.text[0])
        warn(warnings, "%s: %s", iface->settings.name, iface->shaping.problem.text);
    if (qos_shaper_overloaded(&iface->shaping.shaper))
        warn(warnings, "%s: overloaded by real-time traffic", iface->settings.name);
}

static void take_warning(void *context, const char *text)
{
    warn(context, "%s", text);
}

static void add_warnings(const struct router *router, json_t *warnings)
{
    size_t refused = fib_refused(router->fib);
    bool any_iface = false;

    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++) {
        if (router->ifaces[i])
            add_iface_warnings(router->ifaces[i], warnings);
        any_iface |= router->ifaces[i] != NULL;
    }

    /* Beside other interfaces it is nothing to report: a tunnel server may have no client. */
    for (size_t i = 0; i < router->config->iface_count && !any_iface; i++)
        warn(warnings, "%s: no interface matches; waiting for one", router->config->ifaces[i].name);
    if (router->ifaces_refused)
        warn(warnings, IFACES_REFUSED, router->ifaces_refused, OLSR_MAX_IFACES);
    for (const struct instance *instance = router->instances;
         instance < router->instances + FAMILY_COUNT; instance++)
        if (gateway_problem(instance))
            warn(warnings, "not offering an IPv%d gateway: %s", instance->family,
                 gateway_problem(instance));
    policy_each_warning(router, take_warning, warnings);
    if (refused)
        warn(warnings, "the kernel refuses routes to %zu destinations; see the log", refused);
    if (router->names.problem.text[0])
        warn(warnings, "%s", router->names.problem.text);
}

/* The engines know only the interfaces that run. */
static json_t *row_for(json_t *rows, const struct iface *iface)
{
    json_t *name = safe_string(iface->settings.name);
    json_t *row;
    size_t i;

    json_array_foreach (rows, i, row) {
        if (json_equal(json_object_get(row, "name"), name)) {
            json_decref(name);
            return row;
        }
    }
    row = json_pack("{s:o, s:b, s:[], s:i, s:s}", "name", name, "up", false, "addresses", "links",
                    0, "source", probe_source_name(PROBE_NONE));
    return json_array_append_new(rows, row) == 0 ? row : NULL;
}

static json_t *describe_shaping(const struct shaping *shaping)
{
    return json_pack("{s:b, s:o, s:I, s:I, s:f, s:b}", "active", shaping->active, "reason",
                     safe_string(shaping->problem.text), "capacity_kbps",
                     (json_int_t)shaping->capacity_kbps, "best_effort_kbps",
                     (json_int_t)shaping->shaper.rate_kbps, "queue_ms", shaping->queue_us / 1000.0,
                     "overloaded", qos_shaper_overloaded(&shaping->shaper));
}

static void add_reasons(const struct router *router, json_t *rows)
{
    for (unsigned i = 0; i < OLSR_MAX_IFACES; i++) {
        const struct iface *iface = router->ifaces[i];
        json_t *row = iface ? row_for(rows, iface) : NULL;

        if (!row)
            continue;

        const char *reason = json_is_true(json_object_get(row, "up")) && iface->prober
                                 ? prober_reason(iface->prober)
                                 : problem_of(iface);

        json_object_set_new(row, "reason", safe_string(reason ? reason : ""));
        if (router->config->shaping.enabled)
            json_object_set_new(row, "shaping", describe_shaping(&iface->shaping));
    }
}

static void add_authentication(const struct router *router, json_t *status)
{
    static const char *const names[AUTH_VERDICTS] = {
        [AUTH_ACCEPTED] = "accepted", [AUTH_HANDSHAKE] = "handshakes",
        [AUTH_UNPROVEN] = "unproven", [AUTH_REPLAYED] = "replayed",
        [AUTH_UNSIGNED] = "unsigned", [AUTH_WRONG_KEY] = "wrong_key",
    };
    const struct keyring *keyring = router->keyring;
    json_t *object = json_pack("{s:i, s:b}", "keys", (int)keyring->keys.count, "accept_unsigned",
                               router->config->auth.accept_unsigned);
    struct error warning;

    for (unsigned verdict = 0; verdict < AUTH_VERDICTS; verdict++) {
        json_object_set_new(object, names[verdict],
                            json_integer((json_int_t)keyring->counts[verdict]));
        if (keyring_warning(keyring, verdict, clock_now(), &warning))
            warn(json_object_get(status, "warnings"), "%s", warning.text);
    }
    json_object_set_new(status, "authentication", object);
}

static void add_status(const struct router *router, json_t *status)
{
    add_warnings(router, json_object_get(status, "warnings"));
    if (router->keyring->keys.count)
        add_authentication(router, status);
}

void router_annotate(void *context, const char *view, json_t *document)
{
    json_t *body = json_object_get(document, view);

    if (strcmp(view, "interfaces") == 0)
        add_reasons(context, body);
    else if (strcmp(view, "status") == 0)
        add_status(context, body);
}
