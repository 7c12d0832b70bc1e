#include "qolsr/auth.h"
#include "tests/support/rig.h"
#include "tests/support/test.h"

struct packet {
    uint8_t data[300];
    size_t size;
};

struct party {
    struct addr address;
    struct auth_keys keys;
    struct auth *auth;
    struct packet outbox[8];
    size_t waiting;
};

static time_ms now = 1000;

static void on_send(void *context, const uint8_t *data, size_t size)
{
    struct party *party = context;

    REQUIRE(party->waiting < ARRAY_SIZE(party->outbox));
    memcpy(party->outbox[party->waiting].data, data, size);
    party->outbox[party->waiting++].size = size;
}

/* Each character of `keys` stands for one key. */
static void start(struct party *party, const char *address, const char *keys)
{
    auth_destroy(party->auth);
    *party = (struct party){.address = test_addr(address), .keys.count = strlen(keys)};
    for (size_t i = 0; keys[i]; i++)
        memset(party->keys.keys[i], keys[i], AUTH_KEY_SIZE);
    party->auth = auth_create(&party->address, on_send, party);
    REQUIRE(party->auth);
}

static struct packet plain(const struct party *from)
{
    struct wire_message hello = {.header = {.ttl = 1, .originator = from->address},
                                 .kind = MESSAGE_HELLO};
    struct packet packet = {0};
    size_t next = 0;

    packet.size = 4 + wire_encode(&hello, &next, packet.data + 4, 100);
    wire_seal_packet(packet.data, packet.size, 7);
    return packet;
}

static struct packet signed_by(struct party *from)
{
    struct packet packet = plain(from);

    packet.size = auth_sign(from->auth, &from->keys, packet.data, packet.size);
    CHECK_EQ(packet.size, plain(from).size + auth_overhead(&from->keys, from->address.family));
    return packet;
}

static enum auth_verdict give(struct party *to, const struct party *from, struct packet packet)
{
    enum auth_verdict verdict =
        auth_check(to->auth, &to->keys, &from->address, packet.data, &packet.size, now);
    struct packet original = plain(from);

    if (verdict == AUTH_ACCEPTED)
        CHECK(packet.size == original.size && !memcmp(packet.data, original.data, packet.size));
    return verdict;
}

static void deliver(struct party *from, struct party *to)
{
    for (size_t i = 0; i < from->waiting; i++)
        CHECK_EQ(give(to, from, from->outbox[i]), AUTH_HANDSHAKE);
    from->waiting = 0;
}

static void introduce(struct party *a, struct party *b)
{
    now += 1000;
    CHECK_EQ(give(b, a, signed_by(a)), AUTH_UNPROVEN);
    for (unsigned round = 0; round < 2; round++) {
        deliver(b, a);
        deliver(a, b);
    }
    CHECK_EQ(a->waiting + b->waiting, 0);
    CHECK_EQ(give(b, a, signed_by(a)), AUTH_ACCEPTED);
    CHECK_EQ(give(a, b, signed_by(b)), AUTH_ACCEPTED);
}

static struct party a, b;

TEST(a_packet_is_accepted_once_and_only_after_a_challenge)
{
    start(&a, "fd00::1", "wxyz");
    start(&b, "fd00::2", "z");
    CHECK_EQ(auth_overhead(&a.keys, FAMILY_IPV6), AUTH_MAX_OVERHEAD);

    struct packet early = signed_by(&a);

    introduce(&a, &b);

    struct packet packet = signed_by(&a);

    CHECK_EQ(give(&b, &a, packet), AUTH_ACCEPTED);
    CHECK_EQ(give(&b, &a, packet), AUTH_REPLAYED);
    CHECK_EQ(give(&b, &a, early), AUTH_REPLAYED);
    CHECK_EQ(give(&a, &a, packet), AUTH_HANDSHAKE);
    CHECK_EQ(a.waiting, 0);
}

TEST(any_change_to_a_packet_or_its_source_is_refused)
{
    start(&a, "10.0.0.1", "k");
    start(&b, "10.0.0.2", "k");
    introduce(&a, &b);

    struct packet packet = signed_by(&a);

    for (size_t bit = 0; bit < 8 * packet.size; bit++) {
        struct packet altered = packet;

        altered.data[bit / 8] ^= (uint8_t)(1U << bit % 8);
        CHECK(give(&b, &a, altered) >= AUTH_UNSIGNED);
    }
    CHECK_EQ(give(&b, &(struct party){.address = test_addr("10.0.0.3")}, packet), AUTH_WRONG_KEY);
    CHECK_EQ(give(&b, &a, plain(&a)), AUTH_UNSIGNED);
    CHECK_EQ(b.waiting, 0);
    CHECK_EQ(give(&b, &a, packet), AUTH_ACCEPTED);

    a.keys.keys[0][0] ^= 1;
    CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_WRONG_KEY);
}

TEST(a_recording_is_worthless_after_either_end_restarts)
{
    start(&a, "10.0.0.1", "k");
    start(&b, "10.0.0.2", "k");
    CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_UNPROVEN);
    deliver(&b, &a);

    struct packet old_answer = a.outbox[0], old = signed_by(&a);

    deliver(&a, &b);
    for (unsigned restart = 0; restart < 2; restart++) {
        start(restart ? &b : &a, restart ? "10.0.0.2" : "10.0.0.1", "k");
        b.waiting = 0;
        introduce(&a, &b);
        now += 1000;
        CHECK_EQ(give(&b, &a, old), AUTH_UNPROVEN);
        CHECK_EQ(give(&b, &a, old_answer), AUTH_HANDSHAKE);
        CHECK_EQ(give(&b, &a, old), AUTH_UNPROVEN);
        CHECK_EQ(b.waiting, 1); /* one challenge, however many replays */
        CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_ACCEPTED);
    }
}

TEST(a_recorded_challenge_cannot_keep_a_restarted_neighbour_out)
{
    start(&a, "10.0.0.1", "k");
    start(&b, "10.0.0.2", "k");
    give(&b, &a, signed_by(&a));

    struct packet recorded = b.outbox[0];

    start(&b, "10.0.0.2", "k");
    for (unsigned ms = 0; ms < 100; ms++, now++) {
        give(&a, &b, recorded);
        if (ms == 20)
            CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_UNPROVEN);
        if (ms == 40)
            deliver(&b, &a);
        if (ms >= 40)
            deliver(&a, &b);
    }
    CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_ACCEPTED);
}

TEST(key_files_are_read_and_never_quoted)
{
    char key[AUTH_KEY_TEXT_SIZE], other[AUTH_KEY_TEXT_SIZE], text[400];
    struct auth_keys keys;
    struct error error;

    REQUIRE(auth_generate_key(key) && auth_generate_key(other));
    snprintf(text, sizeof(text), "# mesh keys\n\n  %s # old\r\n%s", key, other);
    REQUIRE(auth_parse_keys(text, &keys, &error));
    CHECK(keys.count == 2 && memcmp(keys.keys[0], keys.keys[1], AUTH_KEY_SIZE) != 0);

    snprintf(text, sizeof(text), "%s\n%.63sg\n", key, other);
    CHECK(!auth_parse_keys(text, &keys, &error));
    CHECK_TEXT(error.text, "line 2: a key is 64 hexadecimal digits, as `qolsr keygen` prints");
    snprintf(text, sizeof(text), "%s\n%s\n%s\n%s\n%s\n", key, key, key, key, key);
    CHECK(!auth_parse_keys(text, &keys, &error));
    CHECK(!auth_parse_keys("# none\n", &keys, &error));
    CHECK_EQ(keys.count, 2);
}

TEST(an_overtaken_packet_is_accepted_once)
{
    start(&a, "10.0.0.1", "k");
    start(&b, "10.0.0.2", "k");
    introduce(&a, &b);

    struct packet too_slow = signed_by(&a), slow = signed_by(&a);

    for (unsigned i = 0; i < 63; i++)
        CHECK_EQ(give(&b, &a, signed_by(&a)), AUTH_ACCEPTED);
    CHECK_EQ(give(&b, &a, too_slow), AUTH_REPLAYED);
    CHECK_EQ(give(&b, &a, slow), AUTH_ACCEPTED);
    CHECK_EQ(give(&b, &a, slow), AUTH_REPLAYED);
}
