/* Values as both forms of `qolsr probe` print them. */
#include "probe.h"

struct cli_text probe_mac_text(const uint8_t mac[MAC_SIZE])
{
    struct cli_text out;

    snprintf(out.text, sizeof(out.text), "%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2],
             mac[3], mac[4], mac[5]);
    return out;
}

struct cli_text probe_signal(int dbm)
{
    struct cli_text out = {"-"};

    if (dbm)
        snprintf(out.text, sizeof(out.text), "%d dBm", dbm);
    return out;
}

json_t *probe_number_or_null(json_int_t value)
{
    return value ? json_integer(value) : json_null();
}
