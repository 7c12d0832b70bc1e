/* The findings that namespaces cannot bring about. tests/netns/test_operator.py has the others. */
#include <linux/nl80211.h>
#include <netlink/genl/genl.h>

#include "daemon/cli/doctor/doctor.h"
#include "tests/support/test.h"

/* The findings for a working radio with that source and reason, as JSON text. */
static const char *judge(struct doctor_iface iface, const char *source, const char *reason,
                         const char *warning)
{
    static char text[2048];
    json_t *views =
        json_pack("{s{s[s*]} s[{ss sb ss ss}] s[{ss ss sb}] s{ss}}", "status", "warnings", warning,
                  "interfaces", "name", "wlan0", "up", true, "source", source, "reason", reason,
                  "links", "interface", "wlan0", "remote", "10.0.0.2", "symmetric", true,
                  "settings", "ip_version", "both");
    struct doctor_facts facts = {
        .status = json_object_get(views, "status"),
        .interfaces = json_object_get(views, "interfaces"),
        .links = json_object_get(views, "links"),
        .settings = json_object_get(views, "settings"),
        .ifaces = &iface,
        .iface_count = 1,
    };
    json_t *findings = doctor_judge(&facts);

    REQUIRE(views && findings);
    memset(text, 0, sizeof(text));
    json_dumpb(findings, text, sizeof(text) - 1, 0);
    json_decref(findings);
    json_decref(views);
    return text;
}

static const struct doctor_iface sound = {
    .name = "wlan0", .forwarding = {1, 1}, .mesh_fwding = DOCTOR_UNKNOWN};

TEST(a_driver_without_survey_data_is_a_warning)
{
    CHECK_TEXT(judge(sound, "nl80211", "the driver's survey of 2412 MHz", NULL), "[]");
    CHECK_TEXT(judge(sound, "procfs", "counters; not nl80211: the survey has just begun", NULL),
               "[]");
    CHECK_CONTAINS(judge(sound, "radiotap",
                         "9 frames heard; not nl80211: the driver's survey is frozen", NULL),
                   "no survey data (the driver's survey is frozen); airtime is counted");
    CHECK_CONTAINS(judge(sound, "procfs",
                         "counters; not nl80211: the driver has no survey; not radiotap: busy",
                         NULL),
                   "interfaces.wlan0.monitor");
    CHECK_CONTAINS(judge(sound, "none", "nothing is measured; not procfs: no speed", NULL),
                   "interfaces.wlan0.capacity_kbps");
}

TEST(mesh_fwding_is_read_from_the_kernels_answer)
{
    for (int on = 0; on < 2; on++) {
        struct nl_msg *message = nlmsg_alloc();
        struct doctor_iface iface = sound;

        genlmsg_put(message, 0, 0, 30, 0, 0, NL80211_CMD_GET_MESH_CONFIG, 0);

        struct nlattr *config = nla_nest_start(message, NL80211_ATTR_MESH_CONFIG);
        const struct nlmsghdr *header = nlmsg_hdr(message);

        nla_put_u8(message, NL80211_MESHCONF_TTL, 31);
        nla_put_u8(message, NL80211_MESHCONF_FORWARDING, (uint8_t)on);
        nla_nest_end(message, config);
        for (size_t size = 0; size < header->nlmsg_len; size++)
            CHECK_EQ(doctor_parse_mesh_fwding(header, size), DOCTOR_UNKNOWN);
        iface.mesh_fwding = doctor_parse_mesh_fwding(header, header->nlmsg_len);
        CHECK_EQ(iface.mesh_fwding, on);
        CHECK_EQ(!!strstr(judge(iface, "nl80211", "", NULL),
                          "iw dev wlan0 set mesh_param mesh_fwding 0"),
                 on);
        nlmsg_free(message);
    }
}

TEST(ipv6_forwarding_is_judged_apart)
{
    struct doctor_iface iface = sound;

    iface.forwarding[1] = 0;
    CHECK_CONTAINS(judge(iface, "nl80211", "", NULL), "net.ipv6.conf.all.forwarding=1");
}

TEST(every_warning_is_relayed_with_a_remedy)
{
    static const char *const cases[][2] = {
        {"packets from 10.0.0.3 on wlan0 fail authentication", "authentication.key_file"},
        {"name conflict: two are called \"key\"", "another `hostname`"},
        {"wlan0: cannot open UDP port 698 for IPv4", "often olsrd"},
        {"something that a later release has to say", "The daemon's log"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        CHECK_CONTAINS(judge(sound, "nl80211", "", cases[i][0]), cases[i][1]);
}

TEST(a_sender_with_the_wrong_key_is_not_blamed_on_a_firewall)
{
    struct doctor_iface iface = sound;

    iface.senders[iface.sender_count++].hellos = 1;
    REQUIRE(addr_parse("10.0.0.3", &iface.senders[0].address));
    CHECK_CONTAINS(judge(iface, "nl80211", "", NULL), "firewall");
    CHECK(!strstr(judge(iface, "nl80211", "", "10.0.0.3 signs with another key"), "firewall"));
}

TEST(a_distrusted_figure_is_named_once_where_it_belongs)
{
    json_t *survey =
        json_pack("{ss ss ss}", "figure", "survey", "reason", "frozen", "treatment", "x");
    json_t *rate =
        json_pack("{ss ss ss}", "figure", "tx_bitrate", "reason", "stuck", "treatment", "y");
    json_t *status = json_object();
    json_t *interfaces =
        json_pack("[{ss sb s[o]}]", "name", "wlan0", "up", true, "distrusted", survey);
    json_t *links = json_pack("[{ss ss sb s[Oo]}]", "interface", "wlan0", "remote", "10.0.0.2",
                              "symmetric", true, "distrusted", survey, rate);
    json_t *findings = doctor_judge(
        &(struct doctor_facts){.status = status, .interfaces = interfaces, .links = links});

    CHECK_EQ(json_array_size(findings), 2);
    CHECK_TEXT(text_at(json_array_get(findings, 0), "text"),
               "wlan0: survey is distrusted: frozen; x");
    CHECK_TEXT(text_at(json_array_get(findings, 1), "text"),
               "wlan0: on the link to 10.0.0.2, tx_bitrate is distrusted: stuck; y");
    json_decref(findings);
    json_decref(json_pack("[ooo]", status, interfaces, links));
}
