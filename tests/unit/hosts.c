#include "daemon/linux/hosts.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/linux/file.h"
#include "tests/support/test.h"

#define BLOCK(lines) HOSTS_BEGIN "\n" lines HOSTS_END "\n"
#define RELAY        "10.0.0.1 relay.mesh relay # qolsr\n"

/* The file after a mesh of one node, "relay", has been merged into it; NULL takes the mesh out. */
static char *merged(const char *text, const char *domain)
{
    struct host relay = {"relay", {FAMILY_IPV4, {10, 0, 0, 1}}, .order = 0};
    struct hosts hosts = {{&relay, 1, 1}, domain};
    struct buffer result;
    FILE *out = open_memstream(&result.data, &result.size);

    REQUIRE(out);
    for (const char *line = text; domain && line; line = strchr(line, '\n')) {
        line += *line == '\n';
        hosts_yield(&hosts, line);
    }
    hosts_merge(domain ? &hosts : NULL, text, out);
    REQUIRE(buffer_close(out));
    return result.data;
}

static void check_merge(const char *text, const char *domain, const char *expected)
{
    char *result = merged(text, domain);

    CHECK_TEXT(result, expected);
    free(result);
}

TEST(the_block_keeps_its_place)
{
    check_merge("", "mesh", BLOCK(RELAY));
    check_merge("a\n", "", "a\n" BLOCK("10.0.0.1 relay # qolsr\n"));
    check_merge("a\n" BLOCK("10.0.0.7 gone # qolsr\n") "b\n", "mesh", "a\n" BLOCK(RELAY) "b\n");
    check_merge(HOSTS_BEGIN "\r\n10.0.0.1 relay # qolsr\r\n" HOSTS_END " \r\n", "mesh",
                BLOCK(RELAY));
}

TEST(a_damaged_block_costs_no_line)
{
    check_merge(HOSTS_BEGIN "\n" RELAY "::1 mine\n", "mesh", BLOCK(RELAY) "::1 mine\n");
    check_merge(BLOCK("::1 mine\n") BLOCK(RELAY), NULL, "::1 mine\n");
    check_merge("::1 a # qolsr is off\n# qolsr\n", NULL, "::1 a # qolsr is off\n# qolsr\n");
}

TEST(the_user_s_names_win)
{
    static const char *const cases[][2] = {
        {"::1 relay\n", "10.0.0.1 relay.mesh # qolsr\n"},
        {" ::1\tx RELAY.\r\n", "10.0.0.1 relay.mesh # qolsr\n"},
        {"::1 relay#c\n", "10.0.0.1 relay.mesh # qolsr\n"},
        {"\xef\xbb\xbf::1 Relay.Mesh\n", ""},
        {"::1 x # relay\n", RELAY},
        {"#::1 relay\n", RELAY},
        {"::1 relay.org relay.meshy relays rela x.relay\n", RELAY},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char expected[256];

        snprintf(expected, sizeof(expected), "%s" BLOCK("%s"), cases[i][0], cases[i][1]);
        check_merge(cases[i][0], "mesh", expected);
    }
    check_merge("::1 relay\n", "", "::1 relay\n" BLOCK(""));
}

TEST(any_text_comes_back_byte_for_byte)
{
    static const char *const pieces[] = {"\n", "\r\n", " ", "\t", "#", "::1", "relay", ".", "\xff"};
    uint64_t seed = 1;

    for (int round = 0; round < 3000; round++) {
        char text[128] = "";
        int length = 0;

        for (uint32_t count = random_below(&seed, 20); count > 0; count--)
            length += sprintf(text + length, "%s", pieces[random_below(&seed, ARRAY_SIZE(pieces))]);

        char *once = merged(text, "mesh");

        check_merge(once, "mesh", once);
        check_merge(once, NULL, text);
        free(once);
    }
}

static void check_contents(const char *path, const char *expected)
{
    struct buffer contents;

    REQUIRE(file_read(path, 100, &contents) == 0);
    CHECK_TEXT(contents.data, expected);
    free(contents.data);
}

TEST(replacing_a_file_keeps_its_mode_and_its_other_names)
{
    char folder[] = "/tmp/qolsr-hosts-XXXXXX";
    struct stat before, after;

    REQUIRE(mkdtemp(folder) && chdir(folder) == 0);
    CHECK_EQ(file_replace("file", &(struct buffer){"one", 3}, NULL), 0);
    REQUIRE(chmod("file", 0640) == 0 && stat("file", &before) == 0 && symlink("file", "soft") == 0);

    CHECK_EQ(file_replace("soft", &(struct buffer){"three", 5}, NULL), 0);
    check_contents("file", "three");
    REQUIRE(stat("file", &after) == 0);
    CHECK(after.st_ino != before.st_ino);
    CHECK_EQ(after.st_mode & 0777, 0640);

    CHECK_EQ(file_replace("file", &(struct buffer){"", 0}, &(struct buffer){"one", 3}), EAGAIN);
    CHECK_EQ(file_replace("file", &(struct buffer){"", 0}, &(struct buffer){"thref", 5}), EAGAIN);
    check_contents("file", "three");

    REQUIRE(link("file", "hard") == 0);
    CHECK_EQ(file_replace("file", &(struct buffer){"four", 4}, &(struct buffer){"three", 5}), 0);
    check_contents("hard", "four");

    CHECK(unlink("file") == 0 && unlink("soft") == 0 && unlink("hard") == 0);
    CHECK(chdir("/") == 0 && rmdir(folder) == 0);
}
