/* Reading the attributes of a generic netlink message, where any may be missing or malformed. */
#ifndef QOLSR_ATTRIBUTES_H
#define QOLSR_ATTRIBUTES_H

#include <netlink/attr.h>
#include <netlink/genl/genl.h>

#include "qolsr/base.h"

/* A run of attributes; empty when `first` is NULL. */
struct attributes {
    const struct nlattr *first;
    int size;
};

static inline struct attributes of_message(const void *message, size_t size)
{
    size_t headers = NLMSG_HDRLEN + GENL_HDRLEN;

    if (size < headers || size > INT32_MAX)
        return (struct attributes){0};
    return (struct attributes){(const void *)((const uint8_t *)message + headers),
                               (int)(size - headers)};
}

static inline const struct nlattr *find(struct attributes list, int type)
{
    return list.first ? nla_find(list.first, list.size, type) : NULL;
}

static inline struct attributes nested(struct attributes list, int type)
{
    const struct nlattr *found = find(list, type);

    return found ? (struct attributes){nla_data(found), nla_len(found)} : (struct attributes){0};
}

/* For going through a list of nests: removes the first. False once there is none. */
static inline bool take_nested(struct attributes *list, struct attributes *item)
{
    if (!list->first || !nla_ok(list->first, list->size))
        return false;
    *item = (struct attributes){nla_data(list->first), nla_len(list->first)};
    list->first = nla_next(list->first, &list->size);
    return true;
}

/* An unsigned number of any width; `otherwise` if it is missing or no number. */
static inline uint64_t number(struct attributes list, int type, uint64_t otherwise)
{
    const struct nlattr *found = find(list, type);

    switch (found ? nla_len(found) : 0) {
    case 1:
        return nla_get_u8(found);
    case 2:
        return nla_get_u16(found);
    case 4:
        return nla_get_u32(found);
    case 8:
        return nla_get_u64(found);
    default:
        return otherwise;
    }
}

static inline uint32_t number32(struct attributes list, int type)
{
    return (uint32_t)number(list, type, 0);
}

static inline uint8_t number8(struct attributes list, int type)
{
    return (uint8_t)number(list, type, 0);
}

#endif
