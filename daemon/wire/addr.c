#include "qolsr/addr.h"

#include <arpa/inet.h>

struct addr addr_from_bytes(enum family family, const void *bytes)
{
    struct addr addr = {.family = (uint8_t)family};

    memcpy(addr.bytes, bytes, family_size(family));
    return addr;
}

bool addr_parse(const char *text, struct addr *addr)
{
    bool ipv6 = strchr(text, ':') != NULL;

    *addr = (struct addr){.family = ipv6 ? FAMILY_IPV6 : FAMILY_IPV4};
    return inet_pton(ipv6 ? AF_INET6 : AF_INET, text, addr->bytes) == 1;
}

struct addr_text addr_text(const struct addr *addr)
{
    struct addr_text out = {"-"};

    if (addr->family != FAMILY_NONE)
        inet_ntop(addr->family == FAMILY_IPV6 ? AF_INET6 : AF_INET, addr->bytes, out.text,
                  sizeof(out.text));
    return out;
}

bool addr_increment(struct addr *addr)
{
    for (size_t i = family_size(addr->family); i--;)
        if (++addr->bytes[i])
            return true;
    return false;
}

bool addr_is_routable(const struct addr *addr)
{
    struct prefix host = prefix_of_host(addr);

    return addr->family != FAMILY_NONE && prefix_is_routable(&host);
}

struct prefix prefix_of_host(const struct addr *addr)
{
    return (struct prefix){*addr, (uint8_t)(8 * family_size(addr->family))};
}

struct prefix prefix_around(const struct addr *addr, unsigned length)
{
    struct prefix prefix = {.addr.family = addr->family, .length = (uint8_t)length};

    memcpy(prefix.addr.bytes, addr->bytes, length / 8);
    if (length % 8)
        prefix.addr.bytes[length / 8] = (uint8_t)(addr->bytes[length / 8] & (0xff00 >> length % 8));
    return prefix;
}

bool prefix_parse(const char *text, struct prefix *prefix, struct error *error)
{
    struct addr_text head;
    struct addr addr;
    size_t head_length = strcspn(text, "/");

    snprintf(head.text, sizeof(head.text), "%.*s", (int)MIN(head_length, sizeof(head.text)), text);
    if (!addr_parse(head.text, &addr))
        return error_set(error, "\"%.60s\" is not a prefix such as 192.168.5.0/24", text);

    *prefix = prefix_of_host(&addr);
    if (!text[head_length])
        return true;

    const char *digits = text + head_length + 1;
    size_t digit_count = strspn(digits, "0123456789");
    unsigned long length = strtoul(digits, NULL, 10);

    if (digit_count == 0 || digits[digit_count] || length > prefix->length)
        return error_set(error, "the length in \"%.60s\" must be 0 to %u", text, prefix->length);
    *prefix = prefix_around(&addr, (unsigned)length);
    if (!addr_equal(&prefix->addr, &addr))
        return error_set(error, "\"%.60s\" has bits set beyond its length; did you mean %s?", text,
                         prefix_text(prefix).text);
    return true;
}

struct addr_text prefix_text(const struct prefix *prefix)
{
    struct addr_text out = addr_text(&prefix->addr);
    size_t length = strlen(out.text);

    snprintf(out.text + length, sizeof(out.text) - length, "/%u", prefix->length);
    return out;
}

int prefix_compare(const struct prefix *a, const struct prefix *b)
{
    return memcmp(a, b, sizeof(*a));
}

bool prefix_contains(const struct prefix *prefix, const struct addr *addr)
{
    if (prefix->addr.family != addr->family)
        return false;

    struct prefix around = prefix_around(addr, prefix->length);

    return addr_equal(&around.addr, &prefix->addr);
}

bool prefix_is_routable(const struct prefix *prefix)
{
    static const struct prefix martians[] = {
        {{FAMILY_IPV4, {0}}, 8},           {{FAMILY_IPV4, {127}}, 8},
        {{FAMILY_IPV4, {224}}, 3},         {{FAMILY_IPV6, {0}}, 80}, /* ::, ::1, mapped IPv4 */
        {{FAMILY_IPV6, {0xfe, 0x80}}, 10}, {{FAMILY_IPV6, {0xff}}, 8},
    };

    for (size_t i = 0; i < ARRAY_SIZE(martians); i++)
        if (prefix->length >= martians[i].length && prefix_contains(&martians[i], &prefix->addr))
            return false;
    return true;
}
