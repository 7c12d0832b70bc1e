#include "describe.h"

#include "qolsr/auth.h"
#include "qolsr/qos.h"
#include "qolsr/spell.h"
#include "qolsr/text.h"

static void put(struct describer *describer, json_t *object, const char *key, json_t *value)
{
    describer->incomplete |= json_object_set_new(object, key, value) != 0;
}

/* Appends an object to the array at `key`, which it makes if need be. */
static json_t *add_item(struct describer *describer, json_t *parent, const char *key)
{
    json_t *item = json_object();

    if (!json_object_get(parent, key))
        put(describer, parent, key, json_array());
    if (json_array_append_new(json_object_get(parent, key), item) == 0)
        return item;
    describer->incomplete = true;
    return NULL;
}

static json_t *seconds(uint32_t ms)
{
    return json_real(ms / 1000.0);
}

static json_t *metric(uint8_t code)
{
    return code < METRIC_COUNT ? json_string(metric_name(code)) : json_sprintf("%u", code);
}

/* A code from a later release stands as its number. */
static json_t *named(unsigned code, const char *const *names, size_t count)
{
    return code < count ? json_string(names[code]) : json_sprintf("%u", code);
}

static json_t *hexadecimal(const uint8_t *bytes, size_t size)
{
    char text[2 * AUTH_NONCE_SIZE + 1] = "";

    for (size_t i = 0; i < size; i++)
        text_append(text, sizeof(text), "%02x", bytes[i]);
    return json_string(text);
}

static bool is_topology(enum message_kind kind)
{
    return kind == MESSAGE_TC || kind == MESSAGE_COPY;
}

static void describe_service(struct describer *describer, json_t *item,
                             const struct wire_service *service)
{
    static const char *const sharings[] = {"port", "radio", "duplex"};

    if (service->delay_tenths_ms)
        put(describer, item, "delay_ms", spell_ratio(service->delay_tenths_ms, 10));
    if (service->sharing || service->taken_percent) {
        put(describer, item, "sharing", named(service->sharing, sharings, ARRAY_SIZE(sharings)));
        put(describer, item, "realtime_share", spell_ratio(service->taken_percent, 100));
    }
}

static void describe_link(struct describer *describer, json_t *item, const struct wire_entry *entry)
{
    static const char *const statuses[] = {"elsewhere", "heard", "symmetric", "lost"};
    const struct wire_message *message = &describer->message;
    bool is_hello = message->kind == MESSAGE_HELLO;

    if (is_hello) {
        put(describer, item, "link", json_string(statuses[entry->status % ARRAY_SIZE(statuses)]));
        put(describer, item, "neighbor", json_boolean(entry->symmetric));
        put(describer, item, "mpr", json_boolean(entry->mpr));
    }
    if (is_hello && message->dialect == DIALECT_QOLSR)
        put(describer, item, "qmpr", json_boolean(entry->qmpr));
    if (entry->revised)
        put(describer, item, "revised", json_true());
    if (message->dialect == DIALECT_RFC3626)
        return;
    put(describer, item, "lq", spell_ratio(entry->lq, LQ_PERFECT));
    put(describer, item, "nlq", spell_ratio(entry->nlq, LQ_PERFECT));
    put(describer, item, "bandwidth_kbps", spell_kbps(entry->bandwidth_kbps));
    if (is_hello && message->dialect == DIALECT_QOLSR)
        put(describer, item, "reverse_kbps", spell_kbps(entry->reverse_kbps));
    if (message->dialect == DIALECT_QOLSR)
        describe_service(describer, item, &entry->service);
    if (entry->use_kbps) {
        put(describer, item, "use_kbps", json_integer(entry->use_kbps));
        put(describer, item, "realtime_use_kbps", json_integer(entry->realtime_use_kbps));
    }
}

static void describe_entries(struct describer *describer, json_t *object)
{
    enum message_kind kind = describer->message.kind;

    put(describer, object, "entries", json_array());
    FOR_EACH (entry, describer->message.entries) {
        json_t *item = add_item(describer, object, "entries");

        if (entry->kind == ENTRY_PREFIX)
            put(describer, item, "prefix",
                spell_prefix(&(struct prefix){entry->addr, entry->prefix_length}));
        else
            put(describer, item, "address", spell_addr(&entry->addr));
        if (entry->kind == ENTRY_ALIAS)
            put(describer, item, "alias", json_true());
        if (entry->kind == ENTRY_BROKEN)
            put(describer, item, "broken", json_true());
        if (entry->kind > ENTRY_BROKEN)
            put(describer, item, "unknown_kind", json_integer(entry->kind));
        if (entry->kind == ENTRY_LINK &&
            (kind == MESSAGE_HELLO || kind == MESSAGE_CHANNELS || is_topology(kind)))
            describe_link(describer, item, entry);
        if (kind == MESSAGE_SUMMARY)
            put(describer, item, "ansn", json_integer(entry->ansn));
        if (kind == MESSAGE_FLOW || kind == MESSAGE_PATH)
            put(describer, item, "hop", json_integer(entry->ansn + 1));
        if (entry->hop.channel_mhz)
            put(describer, item, "channel_mhz", json_integer(entry->hop.channel_mhz));
        if (entry->hop.signal_dbm)
            put(describer, item, "signal_dbm", json_integer(entry->hop.signal_dbm));
        if (entry->hop.retry_percent)
            put(describer, item, "retries", spell_ratio(entry->hop.retry_percent, 100));
        if (entry->echo)
            put(describer, item, "echo", json_integer(entry->echo));
        if (entry->name_length)
            put(describer, item, "name", json_stringn(entry->name, entry->name_length));
    }
}

static void describe_airtime(struct describer *describer, json_t *object,
                             const struct wire_airtime *airtime)
{
    put(describer, object, "idle", spell_ratio(airtime->idle_permille, PERMILLE));
    put(describer, object, "routing_idle", spell_ratio(airtime->routing_idle_permille, PERMILLE));
    put(describer, object, "realtime_share", spell_ratio(airtime->realtime_permille, PERMILLE));
    put(describer, object, "capacity_kbps", spell_kbps(airtime->capacity_kbps));
    if (airtime->estimating || airtime->use_kbps) {
        put(describer, object, "estimating", json_boolean(airtime->estimating));
        put(describer, object, "use_kbps", json_integer(airtime->use_kbps));
        put(describer, object, "realtime_use_kbps", json_integer(airtime->realtime_use_kbps));
    }
}

static void describe_hello(struct describer *describer, json_t *object)
{
    const struct wire_message *message = &describer->message;
    const struct wire_policy *policy = &message->policy;

    put(describer, object, "interval_s", seconds(message->interval_ms));
    put(describer, object, "willingness", json_integer(message->willingness));
    if (message->digest) {
        put(describer, object, "digest", json_integer(message->digest));
        put(describer, object, "tc_count", json_integer(message->tc_count));
    }
    if (message->airtime.present)
        describe_airtime(describer, object, &message->airtime);
    if (policy->present)
        put(describer, object, "realtime_metric", metric(policy->realtime));
    if (policy->present && message->dialect == DIALECT_QOLSR) {
        put(describer, object, "best_effort_metric", metric(policy->best_effort));
        put(describer, object, "min_bandwidth_kbps", json_integer(policy->min_bandwidth_kbps));
        put(describer, object, "max_etx", spell_ratio(policy->max_etx_tenths, 10));
    }
}

static void describe_offer(struct describer *describer, json_t *object,
                           const struct wire_gateway *offer)
{
    json_t *item = add_item(describer, object, "offers");

    put(describer, item, "gateway", spell_addr(&offer->gateway));
    put(describer, item, "serial", json_integer(offer->serial));
    put(describer, item, "uplink_kbps", json_integer(offer->uplink_kbps));
    put(describer, item, "validity_s", seconds(offer->validity_ms));
    put(describer, item, "mesh_wide", json_boolean(offer->mesh_wide));
    if (offer->next_hop.family)
        put(describer, item, "next_hop", spell_addr(&offer->next_hop));
    if (offer->onward.family)
        put(describer, item, "onward", spell_addr(&offer->onward));
}

static void describe_flow(struct describer *describer, json_t *object, const struct wire_flow *flow)
{
    put(describer, object, "serial", json_integer(flow->serial));
    if (flow->source.addr.family)
        put(describer, object, "from", spell_prefix(&flow->source));
    put(describer, object, "destination", spell_addr(&flow->destination));
    put(describer, object, "rate_kbps", json_integer(flow->rate_kbps));
    put(describer, object, "radio_kbps", json_integer(flow->radio_kbps));
    if (flow->packet_bytes)
        put(describer, object, "packet_bytes", json_integer(flow->packet_bytes));
}

/* Takes over `fields`. */
static void put_all(struct describer *describer, json_t *object, json_t *fields)
{
    describer->incomplete |= json_object_update_new(object, fields) != 0;
}

static void describe_path(struct describer *describer, json_t *object)
{
    const struct wire_path *path = &describer->message.path;

    put_all(describer, object,
            json_pack("{so si si sb sb sb sb sb}", "owner", spell_addr(&path->owner), "serial",
                      describer->message.flow.serial, "stamp", path->stamp, "reply", path->reply,
                      "setup", path->setup, "as_realtime", path->as_realtime, "broken",
                      path->broken, "bypassed", path->bypassed));
    if (path->setup)
        describe_flow(describer, object, &describer->message.flow);
    for (const struct wire_path_report *report = path->reports;
         report < path->reports + path->report_count; report++)
        put_all(describer, add_item(describer, object, "reports"),
                json_pack("{si si so}", "packets", report->packets, "age_ms",
                          report->age * WIRE_AGE_STEP_MS, "loss",
                          spell_ratio(report->loss_percent, 100)));
}

static json_t *channels_fields(const struct wire_channels *channels)
{
    return json_pack("{si si sb so}", "interface", channels->iface, "frequency_mhz",
                     channels->frequency_mhz, "listens", channels->listens, "busy",
                     spell_ratio(channels->busy_percent, 100));
}

static void describe_probe(struct describer *describer, json_t *object,
                           const struct wire_probe *probe)
{
    static const char *const roles[] = {"query", "report", "refusal", "filler"};

    put(describer, object, "role", named(probe->role, roles, ARRAY_SIZE(roles)));
    put(describer, object, "train", json_integer(probe->train));
    if (probe->role == ROLE_FILLER)
        put(describer, object, "sent_us", json_integer(probe->sent_us));
    if (probe->role == ROLE_REPORT)
        put_all(describer, object,
                json_pack("{si si sI sI}", "received", probe->received, "queued", probe->queued,
                          "span_us", (json_int_t)probe->span_us, "wait_us",
                          (json_int_t)probe->wait_us));
}

static json_t *settings_fields(const struct wire_settings *settings)
{
    char codes[64 * 3] = "";

    for (unsigned code = 0; code < 64; code++)
        if (settings->realtime_dscp >> code & 1)
            text_append(codes, sizeof(codes), "%s%u", *codes ? "," : "", code);
    return json_pack("{ss sI so sI}", "realtime_dscp", codes, "min_bandwidth_kbps",
                     (json_int_t)settings->min_bandwidth_kbps, "max_etx",
                     spell_ratio(settings->max_etx_milli, 1000), "default_bandwidth_kbps",
                     (json_int_t)settings->default_bandwidth_kbps);
}

static bool is_part(const struct wire_message *message)
{
    for (size_t i = 0; message->complete && i < family_size(message->range_low.family); i++)
        if (message->range_low.bytes[i] != 0 || message->range_high.bytes[i] != 0xff)
            return true;
    return false;
}

static void describe_body(struct describer *describer, json_t *object)
{
    const struct wire_message *message = &describer->message;

    if (message->name[0])
        put(describer, object, "name", json_string(message->name));
    if (message->kind == MESSAGE_HELLO)
        describe_hello(describer, object);
    if (is_topology(message->kind))
        put(describer, object, "ansn", json_integer(message->ansn));
    if (message->kind == MESSAGE_COPY) {
        put(describer, object, "validity_left_s", seconds(message->header.validity_ms));
        put(describer, object, "abridged", json_boolean(message->abridged));
    }
    if (message->kind == MESSAGE_SUMMARY)
        put(describer, object, "target", spell_addr(&message->target));
    if (message->kind == MESSAGE_NAMES || message->kind == MESSAGE_CHECK)
        put(describer, object, "query", json_boolean(message->query));
    if (message->kind == MESSAGE_FLOW)
        describe_flow(describer, object, &message->flow);
    if (message->kind == MESSAGE_PATH)
        describe_path(describer, object);
    if (message->kind == MESSAGE_CHANNELS)
        put_all(describer, object, channels_fields(&message->channels));
    if (message->kind == MESSAGE_PROBE)
        describe_probe(describer, object, &message->probe);
    if (message->kind == MESSAGE_SETTINGS)
        put_all(describer, object, settings_fields(&message->settings));
    if (message->kind == MESSAGE_CHECK && message->check_path != CHECK_UNSAID)
        put(describer, object, "sent_by",
            json_string(message->check_path == CHECK_UNICAST ? "unicast" : "broadcast"));
    if (message->name_withdrawn)
        put(describer, object, "name_withdrawn", json_true());
    if (message->stamp)
        put(describer, object, "stamp", json_integer(message->stamp));
    if (is_part(message)) {
        put(describer, object, "range_low", spell_addr(&message->range_low));
        put(describer, object, "range_high", spell_addr(&message->range_high));
    }
    for (size_t i = 0; i < message->gateway_count; i++)
        describe_offer(describer, object, &message->gateways[i]);
    describe_entries(describer, object);
}

static void note_problem(struct describer *describer, json_t *object, const char *problem)
{
    put(describer, object, "problem", json_string(problem));
    describer->malformed++;
}

/* The engine never sees these, so they are not among the kinds that wire_decode() knows. */
static void describe_signature(struct describer *describer, const struct wire_frame *frame,
                               json_t *object)
{
    static const char *const purposes[] = {"signature", "challenge", "answer"};
    struct auth_signature signature;
    enum wire_verdict verdict = auth_read_signature(frame, &signature);

    if (verdict == WIRE_IGNORE)
        return;
    put(describer, object, "kind", json_string("SIGNATURE"));
    if (verdict == WIRE_REJECT) {
        note_problem(describer, object, "the signature is too short for its fields and MACs");
        return;
    }
    put(describer, object, "purpose", named(signature.purpose, purposes, ARRAY_SIZE(purposes)));
    put(describer, object, "index", hexadecimal(signature.index, sizeof(signature.index)));
    put(describer, object, "counter", json_integer(signature.counter));
    put(describer, object, "macs", json_integer((json_int_t)signature.mac_count));
    if (signature.target.family) {
        put(describer, object, "target", spell_addr(&signature.target));
        put(describer, object, "nonce", hexadecimal(signature.nonce, sizeof(signature.nonce)));
    }
    put(describer, object, "entries", json_array());
}

static void describe_message(struct describer *describer, const struct wire_frame *frame,
                             json_t *object)
{
    const struct wire_header *header = &frame->header;
    const struct wire_message *message = &describer->message;
    const char *problem = NULL;
    enum wire_verdict verdict =
        wire_decode(frame, describer->expected, &describer->message, &problem);

    describer->messages++;
    put(describer, object, "kind", json_string(message_kind_name(message->kind)));
    put(describer, object, "dialect",
        message->dialect == DIALECT_ANY ? json_null()
                                        : json_string(dialect_name(message->dialect)));
    put(describer, object, "type", json_integer(header->type));
    put(describer, object, "originator", spell_addr(&header->originator));
    put(describer, object, "sequence", json_integer(header->sequence));
    put(describer, object, "validity_s", seconds(header->validity_ms));
    put(describer, object, "ttl", json_integer(header->ttl));
    put(describer, object, "hops", json_integer(header->hops));
    put(describer, object, "bytes", json_integer((json_int_t)frame->size));
    if (verdict == WIRE_REJECT)
        note_problem(describer, object, problem);
    if (verdict == WIRE_IGNORE)
        describe_signature(describer, frame, object);
    if (verdict != WIRE_ACCEPT)
        return;
    describe_body(describer, object);
    if (message->kind == MESSAGE_HELLO && !describer->fixed &&
        (message->dialect == DIALECT_OLSRD || message->dialect == DIALECT_OLSRD_FFETH))
        describer->expected = message->dialect;
}

/* See wire_seal_unicast(). */
static bool is_unicast_mark(const struct wire_frame *frame)
{
    return frame->header.type == WIRE_SIGNATURE_TYPE && !frame->header.ttl &&
           WIRE_PACKET_HEADER_SIZE + frame->size ==
               wire_unicast_header_size(frame->header.originator.family);
}

void describe_packet(struct describer *describer, const struct datagram *datagram, json_t *packet)
{
    struct wire_packet wire = {.problem = datagram->problem};
    struct wire_frame frame;

    put(describer, packet, "source", spell_addr(&datagram->source));
    put(describer, packet, "destination", spell_addr(&datagram->destination));
    if (!wire.problem)
        put(describer, packet, "bytes", json_integer((json_int_t)datagram->size));
    if (!wire.problem &&
        wire_packet_open(&wire, datagram->source.family, datagram->payload, datagram->size))
        put(describer, packet, "sequence", json_integer(wire.sequence));
    put(describer, packet, "messages", json_array());
    while (!wire.problem && wire_packet_next(&wire, &frame)) {
        if (is_unicast_mark(&frame))
            put(describer, packet, "unicast", json_true());
        else
            describe_message(describer, &frame, add_item(describer, packet, "messages"));
    }
    if (wire.problem)
        note_problem(describer, packet, wire.problem);
}
