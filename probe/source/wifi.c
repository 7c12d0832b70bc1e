#include "wifi.h"

#include <errno.h>
#include <linux/nl80211.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "qolsr/netlink.h"

#define DUMP_ATTEMPTS 3

/* Where the answers to a dump go. */
struct answers {
    const struct wifi_iface *iface;
    void *result;
    size_t count;
};

void wifi_close(struct wifi *wifi)
{
    nl_socket_free(wifi->socket);
    *wifi = (struct wifi){0};
}

/* NULL, with errno set, if there is no nl80211 or no memory. */
static struct nl_msg *new_request(struct wifi *wifi, uint8_t command, int flags, unsigned index)
{
    if (!wifi->socket) {
        wifi->socket = nl_socket_alloc();
        if (!wifi->socket || genl_connect(wifi->socket) < 0 ||
            (wifi->family = genl_ctrl_resolve(wifi->socket, NL80211_GENL_NAME)) < 0) {
            wifi_close(wifi);
            errno = EOPNOTSUPP;
            return NULL;
        }
    }

    struct nl_msg *request = nlmsg_alloc();

    if (request &&
        genlmsg_put(request, NL_AUTO_PORT, NL_AUTO_SEQ, wifi->family, 0, flags, command, 0) &&
        nla_put_u32(request, NL80211_ATTR_IFINDEX, index) == 0)
        return request;
    nlmsg_free(request);
    errno = ENOMEM;
    return NULL;
}

/* Frees the request. */
static int perform(struct wifi *wifi, struct nl_msg *request, netlink_visitor *take, void *context)
{
    return request ? netlink_dump(wifi->socket, request, take, context) : errno;
}

static void take_interface(void *iface, struct nlmsghdr *message)
{
    nl80211_parse_interface(message, message->nlmsg_len, iface);
}

int wifi_get_interface(struct wifi *wifi, unsigned index, struct wifi_iface *iface)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_GET_INTERFACE, 0, index), take_interface,
                   iface);
}

static void take_survey(void *context, struct nlmsghdr *message)
{
    const struct answers *answers = context;

    nl80211_parse_survey(message, message->nlmsg_len, answers->iface, answers->result);
}

int wifi_get_survey(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                    struct survey_reading *reading)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_GET_SURVEY, NLM_F_DUMP, index), take_survey,
                   &(struct answers){.iface = iface, .result = reading});
}

/* Linux did until 6.6. OpenWrt runs the wireless stack of a newer kernel, by a module "compat". */
static bool kernel_scales_rates(void)
{
    struct utsname system;

    return uname(&system) == 0 && strverscmp(system.release, "6.7") < 0 &&
           access("/sys/module/compat", F_OK) != 0;
}

static void take_station(void *context, struct nlmsghdr *message)
{
    struct answers *answers = context;
    struct station *next = (struct station *)answers->result + answers->count;

    if (answers->count == MAX_STATIONS)
        return;
    if (answers->iface->narrow_mhz && kernel_scales_rates())
        answers->count +=
            nl80211_parse_scaled_station(message, message->nlmsg_len, answers->iface, next);
    else
        answers->count += nl80211_parse_station(message, message->nlmsg_len, answers->iface, next);
}

int wifi_get_stations(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                      struct station *stations, size_t *count)
{
    int error = EINTR;

    for (int attempt = 0; attempt < DUMP_ATTEMPTS && error == EINTR; attempt++) {
        struct answers answers = {.iface = iface, .result = stations};

        error = perform(wifi, new_request(wifi, NL80211_CMD_GET_STATION, NLM_F_DUMP, index),
                        take_station, &answers);
        *count = answers.count;
    }
    return error;
}

static bool put_monitor(struct nl_msg *request, const char *name)
{
    struct nlattr *flags;

    return nla_put_string(request, NL80211_ATTR_IFNAME, name) == 0 &&
           nla_put_u32(request, NL80211_ATTR_IFTYPE, NL80211_IFTYPE_MONITOR) == 0 &&
           nla_put_flag(request, NL80211_ATTR_SOCKET_OWNER) == 0 &&
           (flags = nla_nest_start(request, NL80211_ATTR_MNTR_FLAGS)) &&
           nla_put_flag(request, NL80211_MNTR_FLAG_FCSFAIL) == 0 &&
           nla_put_flag(request, NL80211_MNTR_FLAG_CONTROL) == 0 &&
           nla_put_flag(request, NL80211_MNTR_FLAG_OTHER_BSS) == 0 &&
           nla_nest_end(request, flags) == 0;
}

int wifi_add_monitor(struct wifi *wifi, unsigned index, const char *name)
{
    struct nl_msg *request = new_request(wifi, NL80211_CMD_NEW_INTERFACE, 0, index);

    if (request && !put_monitor(request, name)) {
        nlmsg_free(request);
        return ENOMEM;
    }
    return perform(wifi, request, NULL, NULL);
}

int wifi_remove_interface(struct wifi *wifi, unsigned index)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_DEL_INTERFACE, 0, index), NULL, NULL);
}
