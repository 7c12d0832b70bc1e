#include "daemon/olsr/node.h"

static void send_handshake(void *context, const uint8_t *packet, size_t size)
{
    const struct iface *iface = context;
    const struct olsr_host *host = &iface->signing.node->host;

    host->send(host->context, iface->id, packet, size);
}

static struct auth *auth_of(struct olsr *node, struct iface *iface)
{
    if (!iface->signing.auth)
        iface->signing =
            (struct iface_signing){node, auth_create(&iface->info.addr, send_handshake, iface)};
    if (!iface->signing.auth)
        warn_refused(node, "to sign packets");
    return iface->signing.auth;
}

void signing_set_keys(struct olsr *node, const struct auth_keys *keys, bool accept_unsigned)
{
    node->signing.keys = keys ? *keys : (struct auth_keys){0};
    node->signing.accept_unsigned = accept_unsigned;
}

size_t signing_sign(struct olsr *node, struct iface *iface, uint8_t *packet, size_t size)
{
    if (!node->signing.keys.count)
        return size;
    return auth_of(node, iface) ? auth_sign(iface->signing.auth, &node->signing.keys, packet, size)
                                : 0;
}

const uint8_t *signing_check(struct olsr *node, struct iface *iface, const struct addr *source,
                             const uint8_t *packet, size_t *size)
{
    struct signing *signing = &node->signing;

    if (!signing->keys.count)
        return packet;
    if (!*size || !auth_of(node, iface) || !ARRAY_RESERVE(signing->packet, *size))
        return NULL;
    memcpy(signing->packet.items, packet, *size);

    enum auth_verdict verdict = auth_check(iface->signing.auth, &signing->keys, source,
                                           signing->packet.items, size, node->now);

    /* Where anyone is believed, so is a neighbour that has just begun to sign. */
    bool believed =
        verdict == AUTH_ACCEPTED ||
        (signing->accept_unsigned && (verdict == AUTH_UNSIGNED || verdict == AUTH_UNPROVEN));

    if (node->host.judged)
        node->host.judged(node->host.context, iface->id, source, verdict, believed);
    return believed ? signing->packet.items : NULL;
}

void signing_reset(struct iface *iface)
{
    auth_destroy(iface->signing.auth);
    iface->signing.auth = NULL;
}

void signing_free(struct olsr *node)
{
    explicit_bzero(&node->signing.keys, sizeof(node->signing.keys));
    ARRAY_FREE(node->signing.packet);
}
