/* The requests that add and delete flows. */
#include "qolsr/number.h"
#include "render.h"
#include "request.h"

static const struct quantity {
    const char *key, *unit;
    size_t offset;
    double min, max;
    uint32_t scale;
} quantities[] = {
    {"rate=", "kbit/s", offsetof(struct olsr_flow_request, rate_kbps), 1, 400000000, 1},
    {"max-delay=", "milliseconds", offsetof(struct olsr_flow_request, max_delay_us), 0.001, 3600000,
     1000},
    {"packet=", "bytes", offsetof(struct olsr_flow_request, packet_bytes), 28, 65535, 1},
};

bool control_flow_option(struct olsr_flow_request *request, const char *option, struct error *error)
{
    int key_length = (int)strcspn(option, "=");
    const char *text = option + key_length + (option[key_length] != '\0');

    if (strncmp(option, "from=", strlen("from=")) == 0)
        return prefix_parse(text, &request->source, error);
    for (const struct quantity *q = quantities; q < quantities + ARRAY_SIZE(quantities); q++) {
        if (strncmp(option, q->key, strlen(q->key)) != 0)
            continue;

        double number;

        if (!number_parse(text, q->min, q->max, &number))
            return error_set(error, "%.*s: \"%.40s\" is not a number of %s from %.10g to %.10g",
                             key_length, option, text, q->unit, q->min, q->max);

        uint32_t value = (uint32_t)(number * q->scale + 0.5);

        memcpy((char *)request + q->offset, &value, sizeof(value));
        return true;
    }
    return error_set(error, "a flow has no option \"%.40s\"", option);
}

static struct olsr *engine_of(const struct exchange *exchange, enum family family)
{
    struct view_source source = exchange->handlers->source(exchange->handlers->context);

    for (size_t i = 0; i < ARRAY_SIZE(source.changeable); i++)
        if (source.changeable[i] && olsr_status(source.changeable[i]).address.family == family)
            return source.changeable[i];
    return NULL;
}

/* A name has an address in each family: the source chooses, or else IPv4 does. */
static struct olsr *find_destination(const struct exchange *exchange, enum family preferred,
                                     struct prefix *wanted)
{
    enum family other = preferred == FAMILY_IPV6 ? FAMILY_IPV4 : FAMILY_IPV6;

    for (unsigned i = 0; i < 2; i++) {
        enum family family = i ? other : preferred;
        struct olsr *node = engine_of(exchange, family);

        if (node && resolve_destination(node, exchange->words[1], wanted) &&
            wanted->addr.family == family)
            return node;
    }
    return NULL;
}

enum control_result run_flow_add(struct exchange *exchange)
{
    struct view_source source = exchange->handlers->source(exchange->handlers->context);
    struct olsr_flow_request request = {0};
    struct olsr_flow_view answer;
    struct prefix wanted;

    for (size_t i = 2; i < exchange->count; i++)
        if (!control_flow_option(&request, exchange->words[i], &exchange->error))
            return CONTROL_INVALID;

    struct olsr *node = find_destination(
        exchange, request.source.addr.family ? request.source.addr.family : FAMILY_IPV4, &wanted);

    if (!node) {
        explain_no_route(&source, exchange->words[1], &exchange->error);
        return CONTROL_FAILED;
    }
    if (wanted.length != 8 * family_size(wanted.addr.family)) {
        error_set(&exchange->error, "a flow goes to one address or name, not to a network");
        return CONTROL_INVALID;
    }
    request.destination = wanted.addr;
    olsr_flow_add(node, &request, &answer, source.now);

    struct render render = {.node = node};

    exchange->reply = render_flow(&render, &answer);
    if (!render.incomplete)
        return CONTROL_OK;

    /* The client would not learn the id. */
    if (answer.id)
        olsr_flow_delete(node, answer.id, source.now);
    json_decref(exchange->reply);
    error_set(&exchange->error, "out of memory");
    return CONTROL_FAILED;
}

enum control_result run_flow_del(struct exchange *exchange)
{
    const char *text = exchange->words[1];
    uint32_t id;

    if (!number_parse_whole(text, 1, UINT32_MAX, &id)) {
        error_set(&exchange->error, "\"%.40s\" is not a flow's id", text);
        return CONTROL_INVALID;
    }

    bool ipv6 = id > FLOW_IPV6_BASE;
    struct olsr *node = engine_of(exchange, ipv6 ? FAMILY_IPV6 : FAMILY_IPV4);
    time_ms now = exchange->handlers->source(exchange->handlers->context).now;

    if (!node || !olsr_flow_delete(node, id - (ipv6 ? FLOW_IPV6_BASE : 0), now)) {
        error_set(&exchange->error, "there is no flow %u; `qolsr flow list` shows them", id);
        return CONTROL_FAILED;
    }
    exchange->reply = json_pack("{sb}", "ok", true);
    return CONTROL_OK;
}
