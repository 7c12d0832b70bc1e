/* The list of interfaces: names, patterns, and which device each stands for. */
#include <fnmatch.h>

#include "qolsr/text.h"
#include "setting.h"

bool iface_name_check(const char *name, struct error *why)
{
    if (strchr(name, ':'))
        return error_set(why, "\"%.40s\" is an alias; name the interface itself", name);
    if (!name[strspn(name, ".")] || strlen(name) >= IFACE_NAME_SIZE || strpbrk(name, "/\", ") ||
        !text_is_printable(name))
        return error_set(why, "\"%.40s\" is not " IFACE_NAME_ALLOWED, name);
    return true;
}

struct config_iface *config_find_iface(struct config *config, const char *name)
{
    for (size_t i = 0; i < config->iface_count; i++)
        if (strcmp(config->ifaces[i].name, name) == 0)
            return &config->ifaces[i];
    return NULL;
}

bool config_iface_is_pattern(const struct config_iface *iface)
{
    return strpbrk(iface->name, "*?[") != NULL;
}

const struct config_iface *config_match_iface(const struct config *config, const char *device)
{
    const struct config_iface *match = NULL;

    for (size_t i = 0; i < config->iface_count; i++) {
        const struct config_iface *iface = &config->ifaces[i];

        if (strcmp(iface->name, device) == 0)
            return iface;
        if (!match && config_iface_is_pattern(iface) && fnmatch(iface->name, device, 0) == 0)
            match = iface;
    }
    return match;
}

bool config_iface_allows(const struct config_iface *iface, const struct addr *addr)
{
    for (size_t i = 0; i < iface->address_count; i++)
        if (iface->addresses[i].addr.family == addr->family)
            return prefix_contains(&iface->addresses[i], addr);
    return true;
}

bool config_add_iface(struct config *config, const char *name, struct error *error)
{
    if (!iface_name_check(name, error))
        return error_escape(error);
    if (config_find_iface(config, name))
        return true;
    if (config->iface_count == CONFIG_MAX_IFACES)
        return error_set(error, "more than %d interfaces", CONFIG_MAX_IFACES);

    struct config_iface *iface = &config->ifaces[config->iface_count++];

    memset(iface, 0, sizeof(*iface));
    snprintf(iface->name, sizeof(iface->name), "%s", name);
    return true;
}
