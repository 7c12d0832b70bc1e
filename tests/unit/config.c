#include <unistd.h>

#include "qolsr/config.h"
#include "qolsr/text.h"
#include "tests/support/test.h"

static struct config config;
static struct error error;

static const char *save(char path[32], const char *text)
{
    snprintf(path, 32, "/tmp/qolsr-test-XXXXXX");

    int fd = mkstemp(path);

    REQUIRE(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text));
    close(fd);
    return path;
}

static bool load(const char *text)
{
    char path[32];

    config_defaults(&config);

    bool ok = config_load(&config, save(path, text), &error);

    unlink(path);
    return ok;
}

static void accepts(const char *text)
{
    CHECK_THAT(load(text), "%s: %s", text, error.text);
}

static json_t *values_of(const struct config *of)
{
    return config_get(of, NULL, &error);
}

static bool same_settings(const struct config *a, const struct config *b)
{
    json_t *a_values = values_of(a), *b_values = values_of(b);
    bool same = json_equal(a_values, b_values);

    json_decref(a_values);
    json_decref(b_values);
    return same;
}

static void refuses(const char *text, const char *message)
{
    struct config initial;

    config_defaults(&initial);
    if (CHECK_THAT(!load(text), "accepted: %s", text))
        CHECK_CONTAINS(error.text, message);
    CHECK(same_settings(&config, &initial));
}

TEST(reads_each_kind_of_setting)
{
    accepts(
        "hostname = \"Relay_3.Local\"; wire = \"OLSRD-ffeth\"; ip_version = \"Both\";\n"
        "hello_interval = 0.25; tc_interval = 7; link_hysteresis = TRUE;\n"
        "announce = [ \"192.168.5.0/24\", \"fd00::/64\", \"192.168.5.0/24\" ];\n"
        "interfaces = ( { name = \"wlan0\"; probe = \"File\"; file = \"/run/a\"; },\n"
        "  { capacity_kbps = 100000; name = \"eth0.5\"; medium = \"dedicated\"; }, \"tun0\" );\n"
        "routing = { realtime = \"hops\"; realtime_dscp = [ \"ef\", 10, \"0x3f\" ];\n"
        "  mark = 0x80000000; };\n"
        "thresholds = { bandwidth_change_percent = 0; max_etx = 2.5; };\n"
        "measurement = { mac_overhead = 1.15; }; names = { domain = \".Lan.\"; };\n"
        "gateway = { mode = \"hybrid\"; probe_targets = [ \"192.0.2.1\" ]; };\n");
    CHECK_TEXT(config.olsr.hostname, "relay-3-local");
    CHECK_EQ(config.olsr.dialect, DIALECT_OLSRD_FFETH);
    CHECK_EQ(config.ip_version, IP_VERSION_BOTH);
    CHECK_EQ(config.olsr.hello_interval_ms, 250);
    CHECK_EQ(config.olsr.tc_interval_ms, 7000);
    CHECK(config.olsr.link_hysteresis);
    CHECK_EQ(config_olsr(&config).announce_count, 2);
    CHECK_TEXT(prefix_text(&config_olsr(&config).announce[1]).text, "fd00::/64");
    CHECK_EQ(config.iface_count, 3);
    CHECK_EQ(config.ifaces[0].probe.source, PROBE_FILE);
    CHECK_TEXT(config.ifaces[0].probe.file, "/run/a");
    CHECK_EQ(config.ifaces[1].probe.capacity_kbps, 100000);
    CHECK_EQ(config.ifaces[1].probe.medium, MEDIUM_DEDICATED);
    CHECK_TEXT(config.ifaces[2].name, "tun0");
    CHECK_EQ(config.olsr.metrics[CLASS_REALTIME], METRIC_HOPS);
    CHECK_EQ(config.olsr.metrics[CLASS_BEST_EFFORT], METRIC_ETX);
    CHECK(config.kernel.realtime_dscp == (1ULL << 46 | 1ULL << 10 | 1ULL << 63));
    CHECK_EQ(config.kernel.mark, 0x80000000U);
    CHECK_EQ(config.olsr.bandwidth_change_percent, 0);
    CHECK_EQ(config.olsr.max_etx_milli, 2500);
    CHECK_EQ(config.tuning.overhead_percent, 115);
    CHECK_TEXT(config.names.domain, "lan");
    CHECK_EQ(config.olsr.gateway_mode, GATEWAY_HYBRID);
    CHECK_TEXT(addr_text(&config.uplink.targets[0]).text, "192.0.2.1");
}

TEST(takes_every_spelling_of_a_file)
{
    static const char *const spellings[] = {
        "tc_interval = 20;",
        "tc_interval = 20.0;",
        "tc_interval=2e1",
        "tc_interval : 0x14,",
        "tc_interval = 020L;;",
        "tc_interval = \"20\";",
        "tc_interval\xc2\xa0=\t+20.;",
        "\xef\xbb\xbftc_interval = 20;\r\n",
        "tc_interval = 20; # no newline",
        "tc_interval = 20// no newline",
        "/* \" ; */ tc_interval /**/ = /*/ 1 */\n20/* 2 */;",
        "# \"\rtc_interval = 20;\r",
        "announce = [ \"10.0.0.0/8\", /* */ ]; tc_interval = 20;",
        "interfaces = ( { name = \"a\", }, # one\n ); tc_interval = 20;",
        "interfaces = [ { name = \"a\" } ]; announce = (); routing = {}; tc_interval = 20;",
        "hostname = \"a#b\\\"//\" \"c\"; ip_version = 4; tc_interval = 20;",
    };

    for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
        accepts(spellings[i]);
        CHECK_EQ(config.olsr.tc_interval_ms, 20000);
    }
    accepts("");
    accepts("thresholds = { min_bandwidth_kbps = 500.0; };");
    CHECK_EQ(config.olsr.min_bandwidth_kbps, 500);
}

TEST(numbers_never_wrap)
{
    static const char *const numbers[] = {
        "4294967301",
        "10000000000",
        "0x100000005",
        "0x100000005L",
        "18446744073709551621",
        "0x10000000000000005",
        "-4294967291",
        "-1",
        "1e999",
        "nan",
        "0",
        "5.5",
        "5x",
        "\"\"",
    };
    char text[128];

    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        snprintf(text, sizeof(text), "routing = {\n mark = %s; };", numbers[i]);
        refuses(text, ":2: routing.mark: ");
        CHECK_CONTAINS(error.text, "a whole number from 1 to 4294967295");
    }
    accepts("routing = { mark = 4294967295; table = 0xfffffffd; };");
    CHECK_EQ(config.kernel.mark, UINT32_MAX);
    CHECK_EQ(config.kernel.table, UINT32_MAX - 2);
}

TEST(errors_give_line_key_and_what_is_allowed)
{
    static const char *const cases[][2] = {
        {"\n/*\n*/ wire = \"babel\";",
         ":3: wire: \"babel\" is not \"qolsr\", \"olsrd\", \"olsrd-ffeth\" or \"rfc3626\""},
        {"hello_interval = 0.09;", "is not a number of seconds from 0.1 to 1200"},
        {"hello_interval = 2s;", ":1: hello_interval: \"2s\" is not a number of seconds"},
        {"hello_interval = [ 2 ];", ":1: hello_interval: a list here is not a number"},
        {"hello_validity = 0.0001;", "or 0 for three intervals"},
        {"hello_interval = 1,5;", ":1: hello_interval: syntax error"},
        {"tc_interval = 1 000;", ":1: tc_interval: syntax error"},
        {"tc_interval = 1 \"0\";", ":1: tc_interval: syntax error"},
        {"tc_interval 5;", ":1: tc_interval: syntax error: expected key = value;"},
        {"\ntc_interval = ;", ":2: tc_interval: syntax error"},
        {"wire =\n\ntc_interval = 1;", ":1: wire: syntax error: expected one '=' and a value"},
        {"wire = olsrd;", ":1: wire: olsrd needs straight double quotes"},
        {"wire = \"olsrd;\nhostname = \"a\";", ":1: wire: syntax error: the closing"},
        {"wire = \"olsrd\\", ":1: wire: syntax error: the closing"},
        {"\n/* open\ntc_interval = 1;", ":2: syntax error: this comment is never closed"},
        {"routing = {\n table = 7;\n", ":1: routing: syntax error: this bracket is never closed"},
        {"tc_interval = 1;\n}", ":2: tc_interval: syntax error"},
        {"wire = \"olsrd\";\nwire = \"qolsr\";", ":2: wire: duplicate key"},
        {"routing = 5;", ":1: routing: must be a group"},
        {"thresholds.max_etx = 5;", ":1: thresholds.max_etx: a file has groups instead of dots"},
        {"announce = [ \"10.0.0.0/8\",\n \"10.1.2.3/8\" ];", ":2: announce: "},
        {"announce = [ \"224.0.0.0/4\" ];", "cannot be routed"},
        {"routing = { realtime_dscp = [ 184 ]; };", "\"184\" is not a code point"},
        {"hostname = \"\\x1b[];\";", "hostname: \"\\x1b[];\" is not a name"},
        {"interfaces = ( { probe = \"auto\"; } );", ":1: interfaces: each needs a name"},
        {"interfaces = ( \"a\",\n{ name = \"a\"; } );", ":2: interfaces: \"a\" is listed twice"},
        {"interfaces = ( \"sixteen-letters-\" );", "1 to 15 characters"},
        {"interfaces = ( \"eth0:1\" );", "is an alias"},
        {"interfaces = ( { name = \"a\";\n probe = \"ear\"; } );", ":2: interfaces.a.probe: "},
        {"interfaces = ( { name = \"a.1\";\n probe = \"file\"; } );", ":2: interfaces.a.1.probe: "},
        {"hello_interval = 5;\nhello_validity = 4;", ":2: hello_validity: 4 s must be longer"},
        {"routing = {\n table = 251; };", ":2: routing.table: this table and the next two"},
        {"a = ((((((((((((((((((((((((", "nested more than 8 deep"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        refuses(cases[i][0], cases[i][1]);
    CHECK_CONTAINS(error.text, "/tmp/qolsr-test-");
}

TEST(an_unknown_key_suggests_the_nearest)
{
    refuses("\nhelo_interval = 1;",
            ":2: helo_interval: unknown key; did you mean \"hello_interval");
    refuses("HelloInterval = 1;", "did you mean \"hello_interval\"");
    refuses("treshold = { max_etx = 1; };", "did you mean \"thresholds\"");
    refuses("max_etx = 1;", "did you mean \"thresholds.max_etx\"");
    refuses("routing = { max_etx = 1; };", "did you mean \"thresholds.max_etx\"");
    refuses("gateway = { intervall = 1; };", "did you mean \"gateway.interval\"");
    refuses("interfaces = ({ name = \"a\"; capacity = 1; });", "\"interfaces.a.capacity_kbps\"");
    refuses("names = { zzz = 1; };", "the keys here are enabled, domain, hosts_file");
}

TEST(includes_are_checked_like_any_file)
{
    char path[32], text[128];

    snprintf(text, sizeof(text), "routing = {\n@include \"%s\"\n};",
             basename(save(path, "table = 7; # end")));
    accepts(text);
    CHECK_EQ(config.kernel.table, 7);
    unlink(path);

    snprintf(text, sizeof(text), "@include \"%s\"", save(path, "\n\nwillingness = 4294967299;"));
    refuses(text, ":3: willingness: ");
    CHECK_CONTAINS(error.text, path);

    FILE *file = fopen(path, "w");

    REQUIRE(file);
    fputs(text, file);
    fclose(file);
    refuses(text, "does a file include itself?");
    unlink(path);
    refuses(text, "No such file");
    refuses("\n@include \"/tmp\"", ":2: @include: /tmp: Is a directory");
}

TEST(sizes_have_limits)
{
    static char text[1100000];

    memset(text, '#', sizeof(text) - 1);
    refuses(text, "larger than the limit of 1048576 bytes");

    text[0] = '\0';
    for (int i = 0; i < 9000; i++)
        text_append(text, sizeof(text), "k%d = 1;\n", i);
    refuses(text, "more than 32768 words and signs");

    snprintf(text, sizeof(text), "names = { hosts_file = \"/%0300d\"; };", 0);
    refuses(text, "up to 255 bytes");

    text[0] = '\0';
    for (int i = 0; i < OLSR_MAX_ANNOUNCED; i++)
        text_append(text, sizeof(text), "10.%d.0.0/16,", i);
    CHECK(config_set(&config, "announce", text, &error));
    text_append(text, sizeof(text), "11.0.0.0/8");
    CHECK(!config_set(&config, "announce", text, &error));
    CHECK_TEXT(error.text, "announce: more than 256 prefixes");

    for (int i = 0; i <= CONFIG_MAX_IFACES; i++) {
        snprintf(text, sizeof(text), "eth%d", i);
        CHECK_EQ(config_add_iface(&config, text, &error), i < CONFIG_MAX_IFACES);
    }
}

TEST(no_two_ranges_of_tables_meet)
{
    static const char *const cases[][2] = {
        {"table = 698000;",
         "routing.table: this table and the next two must avoid those of pinned"},
        {"table = 697998;", "698000 to 698127"},
        {"table = 698127;", "698000 to 698127"},
        {"table = 250;", "the kernel's own"},
        {"table = 109; best_effort_table = 111;", "must avoid routing.best_effort_table, 111"},
        {"default_table = 700;", "must avoid routing.default_table, 700"},
        {"best_effort_table = 698064;", "routing.best_effort_table: this table must avoid"},
        {"default_table = 255;", "routing.default_table: this table must avoid"},
        {"gateway_mark = 0xf0;", "exactly three bits"},
    };
    char text[128];

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        snprintf(text, sizeof(text), "routing = { %s };", cases[i][0]);
        refuses(text, cases[i][1]);
    }
    accepts("routing = { table = 697997; best_effort_table = 698128; default_table = 253; };");
    accepts("routing = { table = 108; best_effort_table = 111; default_table = 111; };");
}

TEST(ports_and_addresses_say_what_is_real_time)
{
    accepts("routing = { realtime_ports = [ 5060, \"10000-20000\", 1:65535, \"5060\" ];"
            "realtime_addresses = [ \"10.1.2.3\", \"fd00::/64\" ]; };");
    CHECK_EQ(config.kernel.realtime_port_count, 3);
    CHECK_EQ(config.kernel.realtime_ports[0].last, 5060);
    CHECK_EQ(config.kernel.realtime_ports[1].first, 10000);
    CHECK_EQ(config.kernel.realtime_ports[2].last, 65535);
    CHECK_TEXT(prefix_text(&config.kernel.realtime_addresses[0]).text, "10.1.2.3/32");

    static const char *const bad[] = {"0", "65536", "9-8", "5-", "-5", "1-2-3", "sip", "5.5"};

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CHECK_THAT(!config_set(&config, "routing.realtime_ports", bad[i], &error), "%s", bad[i]);
}

static const char *match(const char *device)
{
    const struct config_iface *iface = config_match_iface(&config, device);

    return iface ? iface->name : "";
}

TEST(a_name_comes_before_a_pattern_and_patterns_in_order)
{
    accepts("interfaces = ( \"wg[0-4]\", \"wg*\", \"wg1\" );");
    CHECK_TEXT(match("wg1"), "wg1");
    CHECK_TEXT(match("wg2"), "wg[0-4]");
    CHECK_TEXT(match("wg25"), "wg*");
    CHECK_TEXT(match("awg0"), "");
    CHECK(config_set(&config, "interfaces", "m[01],eth?", &error));
    CHECK_TEXT(match("m1"), "m[01]");
    CHECK(config_set(&config, "interfaces", "[\"m[23]\", \"eth?\"]", &error));
    CHECK_TEXT(match("m2"), "m[23]");
}

TEST(an_interface_has_addresses_and_multipliers_of_its_own)
{
    struct addr first, second, v6;

    REQUIRE(addr_parse("192.168.1.1", &first) && addr_parse("10.7.0.2", &second) &&
            addr_parse("fd00::1", &v6));
    accepts("interfaces = ( { name = \"a\"; address = \"10.7.0.0/16\";"
            "lq_multipliers = [ \"10.7.0.2=0.3\", \"default=0.5\" ]; } );");
    CHECK(!config_iface_allows(config.ifaces, &first));
    CHECK(config_iface_allows(config.ifaces, &second) && config_iface_allows(config.ifaces, &v6));
    CHECK_EQ(olsr_lq_multiplier(&config.ifaces[0].olsr, &first), 500);
    CHECK_EQ(olsr_lq_multiplier(&config.ifaces[0].olsr, &second), 300);
    CHECK(!config_set(&config, "interfaces.a.address", "10.0.0.1,10.0.0.2", &error));
    CHECK(!config_set(&config, "interfaces.a.lq_multipliers", "default=1.5", &error));
    CHECK(!config_set(&config, "interfaces.a.broadcast", "ff02::1", &error));
    refuses(
        "interfaces = ( { name = \"a\";\n hello_validity = 1; } );",
        ":2: interfaces.a.hello_validity: 1 s must be longer than hello_interval, which is 2 s");
}

TEST(a_domain_cannot_shadow_public_names)
{
    static const char *const good[] = {
        "", "mesh", "olsr", "local.mesh", "home.arpa", "mesh.example.org", "mesh.example.co.uk",
    };
    static const char *const bad[] = {
        "com",      "DE",          "ff",    "org.",          "app",  "zone",      "berlin",
        "xn--p1ai", "example.org", "co.uk", "example.co.uk", "arpa", "localhost", "a.localhost",
        "a..b",     "a b",         "-a",    "1.2.3",         "a\nb",
    };

    config_defaults(&config);
    for (size_t i = 0; i < ARRAY_SIZE(good); i++)
        CHECK_THAT(config_set(&config, "names.domain", good[i], &error), "%s", error.text);
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CHECK_THAT(!config_set(&config, "names.domain", bad[i], &error), "accepted %s", bad[i]);
}

TEST(set_changes_one_key_or_nothing)
{
    accepts("interfaces = ( \"wlan0\", \"eth0.5\" ); announce = [ \"10.0.0.0/8\" ];");
    CHECK(config_assign(&config, "thresholds.max_etx = 4", &error));
    CHECK_EQ(config.olsr.max_etx_milli, 4000);
    CHECK(config_assign(&config, "wire=\"RFC3626\"", &error));
    CHECK_EQ(config.olsr.dialect, DIALECT_RFC3626);
    CHECK(config_set(&config, "interfaces.eth0.5.capacity_kbps", "20000", &error));
    CHECK(config_set(&config, "interfaces.wlan0.monitor", "mon0", &error));
    CHECK_TEXT(config.ifaces[0].probe.monitor, "mon0");
    CHECK(config_set(&config, "interfaces", "eth0.5 tun0", &error));
    CHECK_EQ(config.ifaces[0].probe.capacity_kbps, 20000);
    CHECK_EQ(config.ifaces[1].probe.capacity_kbps, 0);
    CHECK(config_set(&config, "announce", "[ \"0.0.0.0/0\", \"::/0\" ]", &error));
    CHECK_EQ(config.announce_count, 2);

    struct config before = config;

    CHECK(!config_set(&config, "announce", "10.0.0.0/8,junk", &error));
    CHECK(!config_set(&config, "interfaces.wlan9.probe", "static", &error));
    CHECK_CONTAINS(error.text, "\"wlan9\" is not among the interfaces: eth0.5, tun0");
    CHECK(!config_set(&config, "thresholds.max_ext", "3", &error));
    CHECK_CONTAINS(error.text, "did you mean \"thresholds.max_etx\"");
    CHECK(!config_set(&config, "routing", "3", &error));
    CHECK(!config_set(&config, "", "", &error));
    CHECK(!config_assign(&config, "wire", &error));
    CHECK(!config_assign(&config, "=1", &error));
    CHECK(!config_assign(&config, "hello_interval tc_interval=3", &error));
    CHECK(same_settings(&config, &before));

    CHECK(config_assign(&config, "announce=", &error));
    CHECK_EQ(config.announce_count, 0);
}

TEST(choices_stand_in_the_order_of_their_enums)
{
    config_defaults(&config);
    CHECK(config_add_iface(&config, "a", &error));
    for (enum probe_source source = PROBE_AUTO; source < PROBE_NONE; source++) {
        CHECK(config_set(&config, "interfaces.a.probe", probe_source_name(source), &error));
        CHECK_EQ(config.ifaces[0].probe.source, source);
    }
}

TEST(every_default_is_allowed)
{
    struct config initial;
    const char *key;
    json_t *value;

    config_defaults(&initial);
    CHECK(config_add_iface(&initial, "wlan0", &error));
    config = initial;

    json_t *values = values_of(&initial);

    json_object_foreach (values, key, value) {
        char *text = json_dumps(value, JSON_ENCODE_ANY);

        CHECK_THAT(config_set(&config, key, text, &error), "%s", error.text);
        free(text);
    }
    json_decref(values);
    CHECK(same_settings(&config, &initial));
    CHECK(config_check(&config, &error));
}

TEST(a_printed_configuration_loads_as_itself)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    accepts(
        "hello_interval = 0.3; interfaces = ( \"a\", { name = \"b\"; file = \"/\\\\\\\"é x\"; } );"
        "routing = { realtime_dscp = [ 5, \"EF\" ]; mark = 0xf0000000; };"
        "thresholds = { max_etx = 1.001; }; gateway = { check_uplink = false; };");

    struct config original = config;

    CHECK(config_print(&original, out));
    fclose(out);
    accepts(text);
    CHECK(same_settings(&config, &original));
    CHECK(!strstr(text, "tc_interval"));
    free(text);
}

static void keep_line(void *context, enum log_level level, const char *line)
{
    (void)level;
    error_set(context, "%s", line);
}

TEST(a_setting_without_effect_says_so)
{
    static const char *const cases[][2] = {
        {"announce = [ \"10.0.0.0/8\" ];", ""},
        {"announce = [ \"fd00::/8\" ];", "announce: fd00::/8 is left out"},
        {"wire = \"olsrd\"; routing = { best_effort = \"hops\"; };", "routing.best_effort: has no"},
        {"wire = \"olsrd\"; routing = { best_effort = \"etx\"; realtime = \"hops\"; };", ""},
        {"wire = \"rfc3626\"; thresholds = { max_etx = 3; };", "thresholds.max_etx: has no"},
        {"wire = \"olsrd-ffeth\"; tc_redundancy = \"mprs\";", "tc_redundancy: has no"},
        {"gateway = { zone_hops = 5; };", "gateway.zone_hops: has no"},
        {"gateway = { zone_hops = 5; mode = \"hybrid\"; };", ""},
        {"gateway = { uplink_kbps = 5; };", "because `announce` has no default route"},
        {"announce = \"0.0.0.0/0\"; gateway = { uplink_kbps = 5; };", ""},
        {"gateway = { probed_networks = \"10.0.0.0/8\"; };", "it is not in `announce`"},
        {"shaping = { ecn = false; };", "shaping.ecn: has no"},
        {"routing = { mark = 0x02000000; };", "shares bits with routing.mark"},
        {"interfaces = { name = \"a\"; probe = \"static\"; file = \"b\"; };",
         "interfaces.a.file: has no"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct error line = {""};

        accepts(cases[i][0]);
        config_warn(&config, &(struct logger){keep_line, &line});
        CHECK_THAT(*cases[i][1] ? strstr(line.text, cases[i][1]) != NULL : !*line.text, "%s: %s",
                   cases[i][0], line.text);
    }
}

TEST(damaged_files_are_refused_whole_or_accepted)
{
    static const char sample[] = "wire = \"olsrd\"; # c\ninterfaces = ( { name = \"a\"; probe = "
                                 "\"static\"; }, \"b\" ); /* d */ routing = { realtime_dscp = [ 1, "
                                 "\"EF\" ]; };\nhello_validity = 9.5;";
    static const char alphabet[] = "\"\\#/*{}[]();,=: \n@a1.\xc2";
    uint64_t seed = 1;

    for (int round = 0; round < 2000; round++) {
        char text[sizeof(sample)];

        memcpy(text, sample, sizeof(text));
        for (uint32_t n = 1 + random_below(&seed, 3); n--;)
            text[random_below(&seed, sizeof(text) - 1)] =
                alphabet[random_below(&seed, sizeof(alphabet))];
        if (!load(text))
            CHECK_THAT(config.olsr.dialect == DIALECT_QOLSR && error.text[22] == ':', "%s",
                       error.text);
    }
}
