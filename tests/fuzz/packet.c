/* A captured frame as `qolsr decode` reads it, and its payload as authentication does. */
#include <pcap/dlt.h>

#include "daemon/cli/probe/describe.h"
#include "fuzz.h"
#include "qolsr/auth.h"

static void refuse_to_send(void *context, const uint8_t *packet, size_t size)
{
    (void)context;
    INSIST(!packet && !size);
}

static void authenticate(const struct datagram *datagram)
{
    static const struct auth_keys keys = {1, {"a key that the fuzzer lacks"}};
    struct auth *auth = auth_create(&datagram->source, refuse_to_send, NULL);
    size_t size = datagram->size;
    uint8_t *copy = malloc(MAX(size, 1));

    INSIST(auth && copy);
    memcpy(copy, datagram->payload, size);
    INSIST(auth_check(auth, &keys, &datagram->source, copy, &size, 1) >= AUTH_UNSIGNED);
    free(copy);
    auth_destroy(auth);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const int link_types[] = {DLT_RAW,        DLT_EN10MB,           DLT_LINUX_SLL,
                                     DLT_LINUX_SLL2, DLT_IEEE802_11_RADIO, DLT_IEEE802_11};
    struct describer describer = {0};
    struct datagram datagram;

    if (!size ||
        !datagram_find(link_types[data[0] % ARRAY_SIZE(link_types)], data + 1, size - 1, &datagram))
        return 0;

    json_t *packet = json_object();

    describe_packet(&describer, &datagram, packet);
    json_decref(packet);
    wire_message_free(&describer.message);
    if (datagram.payload)
        authenticate(&datagram);
    return 0;
}
