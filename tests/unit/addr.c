#include "qolsr/addr.h"
#include "qolsr/name.h"
#include "tests/support/test.h"

static struct prefix prefix(const char *text)
{
    struct prefix parsed;
    struct error error;

    REQUIRE(prefix_parse(text, &parsed, &error));
    return parsed;
}

TEST(prefixes_print_as_they_were_written)
{
    const char *texts[] = {"0.0.0.0/0", "10.1.128.0/17", "10.0.0.1/32", "::/0", "fd99:5::/64"};

    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        struct prefix parsed = prefix(texts[i]);

        CHECK_TEXT(prefix_text(&parsed).text, texts[i]);
    }
    CHECK_EQ(prefix("fd00::1").length, 128);
}

TEST(a_bad_prefix_is_explained)
{
    const char *cases[][2] = {
        {"10.0.0.1/8", "did you mean 10.0.0.0/8?"},
        {"10.0.0.0/33", "0 to 32"},
        {"10.0.0.0/", "0 to 32"},
        {"::/4294967296", "0 to 128"},
        {"10.0.0/8", "not a prefix"},
    };
    struct prefix parsed;
    struct error error;

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        REQUIRE(!prefix_parse(cases[i][0], &parsed, &error));
        CHECK_CONTAINS(error.text, cases[i][1]);
    }
}

TEST(martians_are_not_routable)
{
    const char *bad[] = {"0.0.0.0", "127.0.0.0/8", "224.0.0.0/4",    "255.255.255.255",
                         "::1",     "fe80::/64",   "::ffff:1.2.3.4", "ff02::6d"};
    const char *good[] = {"0.0.0.0/0", "0.0.0.0/1", "169.254.1.1", "::/0", "2000::/3", "fd77::1"};

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        struct prefix parsed = prefix(bad[i]);

        CHECK_THAT(!prefix_is_routable(&parsed), "%s", bad[i]);
    }
    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        struct prefix parsed = prefix(good[i]);

        CHECK_THAT(prefix_is_routable(&parsed), "%s", good[i]);
    }
}

TEST(a_name_is_one_harmless_label)
{
    const char *bad[] = {"",     "a.b",  "A",         "-a",         "a-",           "a b",
                         "a\nb", "wpad", "localhost", "0x7f000001", "ip6-loopback", "2130706433"};

    for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
        CHECK_THAT(!name_is_valid(bad[i], strlen(bad[i])), "%s", bad[i]);
    CHECK(!name_is_valid("a\0b", 3));
    CHECK(name_is_valid("relay-3", 7));
    CHECK(name_is_valid("3com", 4));
}

TEST(awkward_hostnames_are_normalised)
{
    const char *cases[][2] = {
        {"Relay_3.Roof", "relay-3-roof"}, {"__a__b__", "a-b"}, {"xn--caf-dma", "xn--caf-dma"},
        {"LOCALHOST", "node-localhost"},  {"42", "node-42"},   {"...", ""},
    };
    char name[NAME_SIZE];
    char longer[100] = "";

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        name_normalise(cases[i][0], name);
        CHECK_TEXT(name, cases[i][1]);
    }
    memset(longer, 'a', sizeof(longer) - 1);
    longer[62] = '.';
    name_normalise(longer, name);
    CHECK_EQ(strlen(name), 62);
}
