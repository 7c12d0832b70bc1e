#include <unistd.h>

#include "qolsr/text.h"
#include "tests/support/test.h"

#define READS(bytes, expected) check_read(bytes, sizeof(bytes) - 1, expected)

/* `expected` is NULL for bytes that must be refused. */
static void check_read(const char *bytes, size_t size, const char *expected)
{
    char path[] = "/tmp/qolsr-test-XXXXXX";
    int fd = mkstemp(path);
    struct error error;

    REQUIRE(fd >= 0 && write(fd, bytes, size) == (ssize_t)size);
    close(fd);

    char *text = text_read_file(path, 32, &error);

    if (expected)
        CHECK_TEXT(text, expected);
    else if (CHECK(!text))
        CHECK_CONTAINS(error.text, path);
    free(text);
    unlink(path);
}

TEST(lines_end_in_one_newline)
{
    READS("", "");
    READS("a", "a\n");
    READS("a\r\nb\rc\n\r\rd\r\r\n", "a\nb\nc\n\n\nd\n");
    READS("\xef\xbb\xbfx\r\n\x1a", "x\n");
    READS("M\xfcller\n", "M\xfcller\n");
}

TEST(wide_encodings_become_utf8)
{
    READS("\xff\xfex\0\xe9\0\x3d\xd8\x00\xde", "x\xc3\xa9\xf0\x9f\x98\x80\n");
    READS("\xfe\xff\0x\x20\xac", "x\xe2\x82\xac\n");
    READS("\xff\xfe\x2d\x4e\x2d\x4e", "\xe4\xb8\xad\xe4\xb8\xad\n");
    READS("x\0y\0\r\0\n\0", "xy\n");
    READS("\0x\0y", "xy\n");
    READS("\xff\xfe\0\0x\0\0\0\x00\xf6\x01\0", "x\xf0\x9f\x98\x80\n");
    READS("\0\0\xfe\xff\0\0\0x", "x\n");
    READS("x\0\0\0y\0\0\0", "xy\n");
    READS("\0\0\0x\0\0\0y", "xy\n");
    READS("\xff\xfe", "");
}

TEST(refuses_what_is_not_text_or_too_large)
{
    struct error error;

    READS("one line\nand \0 more", NULL);
    READS("\0\0\0\0", NULL);
    READS("\xff\xfex\0y", NULL);
    READS("\xff\xfex\0\x3d\xd8", NULL);
    READS("0123456789abcdef0123456789abcdef", "0123456789abcdef0123456789abcdef\n");
    READS("0123456789abcdef0123456789abcdef0", NULL);
    CHECK(!text_read_file("/dev/zero", 10000, &error));
    CHECK(!text_read_file("/", 10000, &error));
    CHECK_TEXT(error.text, "/: Is a directory");
}

TEST(suggests_only_what_is_near)
{
    static const char *const words[] = {"links", "routes", "reload", "set"};

    CHECK_TEXT(text_nearest("lniks", words, 4), "links");
    CHECK_TEXT(text_nearest("ROUTE", words, 4), "routes");
    CHECK_TEXT(text_nearest("rel", words, 4), "reload");
    CHECK(!text_nearest("banana", words, 4));
    CHECK(!text_nearest("", words, 4));
}

TEST(escapes_controls_and_broken_utf8)
{
    char out[64];

    CHECK_TEXT(text_escape("a\x1b[2J\n\x7f", out, sizeof(out)), "a\\x1b[2J\\x0a\\x7f");
    CHECK_TEXT(text_escape("é€😀", out, sizeof(out)), "é€😀");
    CHECK_TEXT(text_escape("\xc2\x9b\xc0\xaf\xed\xa0\x80\xe2\x82", out, sizeof(out)),
               "\\xc2\\x9b\\xc0\\xaf\\xed\\xa0\\x80\\xe2\\x82");
    CHECK_TEXT(text_escape("\xf8\x90\x80\x80", out, sizeof(out)), "\\xf8\\x90\\x80\\x80");
    CHECK_TEXT(text_escape("ab€", out, 5), "ab");
}
