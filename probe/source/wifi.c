#include "wifi.h"

#include <errno.h>
#include <linux/nl80211.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>

/* A request under way, and where its answers go. */
struct call {
    void (*take)(struct call *call, const struct nlmsghdr *message);
    const struct wifi_iface *iface;
    void *result;
    size_t count;
    bool done;
    int error;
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

/* libnl's own loop would hide the errno value, and the one that can end a dump. */
static void take_answers(struct call *call, uint32_t sequence, struct nlmsghdr *message, int size)
{
    for (; nlmsg_ok(message, size); message = nlmsg_next(message, &size)) {
        if (message->nlmsg_seq != sequence)
            continue;
        if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
            if (nlmsg_datalen(message) >= (int)sizeof(int))
                call->error = -*(const int *)nlmsg_data(message);
            call->done = true;
        } else if (call->take) {
            call->take(call, message);
        }
    }
}

/* Frees the request. */
static int perform(struct wifi *wifi, struct nl_msg *request, struct call *call)
{
    if (!request)
        return errno;

    bool working = nl_send_auto(wifi->socket, request) >= 0;
    uint32_t sequence = nlmsg_hdr(request)->nlmsg_seq;

    nlmsg_free(request);
    while (working && !call->done) {
        struct sockaddr_nl sender;
        unsigned char *buffer = NULL;
        int size = nl_recv(wifi->socket, &sender, &buffer, NULL);

        working = size > 0;
        if (working && sender.nl_pid == 0)
            take_answers(call, sequence, (void *)buffer, size);
        free(buffer);
    }
    return working ? call->error : EIO;
}

static void take_interface(struct call *call, const struct nlmsghdr *message)
{
    nl80211_parse_interface(message, message->nlmsg_len, call->result);
}

int wifi_get_interface(struct wifi *wifi, unsigned index, struct wifi_iface *iface)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_GET_INTERFACE, 0, index),
                   &(struct call){.take = take_interface, .result = iface});
}

static void take_survey(struct call *call, const struct nlmsghdr *message)
{
    nl80211_parse_survey(message, message->nlmsg_len, call->iface, call->result);
}

int wifi_get_survey(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                    struct survey_reading *reading)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_GET_SURVEY, NLM_F_DUMP, index),
                   &(struct call){.take = take_survey, .iface = iface, .result = reading});
}

static void take_station(struct call *call, const struct nlmsghdr *message)
{
    struct station *stations = call->result;

    if (call->count < MAX_STATIONS &&
        nl80211_parse_station(message, message->nlmsg_len, call->iface, &stations[call->count]))
        call->count++;
}

int wifi_get_stations(struct wifi *wifi, unsigned index, const struct wifi_iface *iface,
                      struct station *stations, size_t *count)
{
    struct call call = {.take = take_station, .iface = iface, .result = stations};
    int error = perform(wifi, new_request(wifi, NL80211_CMD_GET_STATION, NLM_F_DUMP, index), &call);

    *count = call.count;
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
    return perform(wifi, request, &(struct call){0});
}

int wifi_remove_interface(struct wifi *wifi, unsigned index)
{
    return perform(wifi, new_request(wifi, NL80211_CMD_DEL_INTERFACE, 0, index), &(struct call){0});
}
