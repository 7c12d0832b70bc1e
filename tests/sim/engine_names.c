#include "tests/support/rig.h"
#include "tests/support/test.h"

struct listing {
    char text[1024];
};

static void list_name(void *context, const struct olsr_name_view *view)
{
    struct listing *listing = context;
    size_t length = strlen(listing->text);

    snprintf(listing->text + length, sizeof(listing->text) - length, "%s=%u%s%s ", view->name,
             view->addresses[0].bytes[3] - 1U, view->address_count > 1 ? "+" : "",
             view->lost_to ? "!" : "");
}

static struct listing names_at(const struct rig *rig, unsigned id)
{
    struct listing listing = {""};

    CHECK(olsr_each_name(rig->nodes[id].engine, list_name, &listing));
    return listing;
}

static bool all_names_known(struct rig *rig)
{
    for (size_t id = 0; id < rig->count; id++)
        for (size_t other = 0; other < rig->count; other++)
            if (strcmp(olsr_name_of(rig->nodes[id].engine, &rig->nodes[other].addresses[0]),
                       rig->nodes[other].settings.hostname) != 0)
                return false;
    return true;
}

static bool first_reaches_last(struct rig *rig)
{
    return rig_route(rig, 0, CLASS_BEST_EFFORT, &rig->nodes[rig->count - 1].addresses[0]);
}

static bool last_reaches_first(struct rig *rig)
{
    return rig_route(rig, (unsigned)rig->count - 1, CLASS_BEST_EFFORT, &rig->nodes[0].addresses[0]);
}

static bool either_reaches(struct rig *rig)
{
    if (first_reaches_last(rig))
        CHECK_TEXT(olsr_name_of(rig->nodes[0].engine, &rig->nodes[4].addresses[0]), "n4");
    if (last_reaches_first(rig))
        CHECK_TEXT(olsr_name_of(rig->nodes[4].engine, &rig->nodes[0].addresses[0]), "n0");
    return first_reaches_last(rig) && last_reaches_first(rig);
}

TEST(a_name_arrives_with_the_route_and_leaves_with_it)
{
    for (uint64_t seed = 0; seed < 40; seed++) {
        struct rig *rig = rig_create(5, FAMILY_IPV4, seed);

        rig_line(rig);
        rig->nodes[4].has_iface[1] = true;
        for (unsigned id = 0; id < 4; id++)
            rig_start(rig, id);
        rig_run(rig, seed % 2 ? 200000 : 0);
        rig_start(rig, 4);
        CHECK(rig_wait(rig, either_reaches, 3000) >= 0);
        rig_run(rig, 1500);
        CHECK_TEXT(names_at(rig, 0).text, "n0=0 n1=1 n2=2 n3=3 n4=4+ ");
        CHECK_TEXT(olsr_name_of(rig->nodes[0].engine, &rig->nodes[4].addresses[1]), "n4");

        unsigned changes = rig->nodes[0].names_changes;

        rig_run(rig, 60000);
        CHECK_EQ(rig->nodes[0].names_changes, changes);
        rig_kill(rig, 3);
        rig_run(rig, 7000);
        CHECK(rig->nodes[0].names_changes > changes);
        CHECK_TEXT(names_at(rig, 0).text, "n0=0 n1=1 n2=2 ");
        rig_destroy(rig);
    }
}

TEST(names_and_renames_spread_in_every_dialect_despite_loss)
{
    for (unsigned round = 0; round < 16; round++) {
        struct rig *rig = rig_create(16, FAMILY_IPV4, round);
        enum dialect dialect = round < 13 ? DIALECT_QOLSR : (enum dialect)(round - 12);
        time_ms limit_ms = dialect == DIALECT_QOLSR ? 30000 : 300000;

        rig_grid(rig, 4);
        FOR_EACH (wire, rig->wires)
            wire->loss_percent = 20;
        for (unsigned id = 0; id < 16; id++)
            rig->nodes[id].settings.dialect = dialect;
        rig_start_all(rig);
        CHECK_THAT(rig_wait(rig, all_names_known, limit_ms) >= 0, "start of round %u", round);

        rig_run(rig, 30000);
        memcpy(rig->nodes[round].settings.hostname, "renamed", 8);
        rig_reconfigure(rig, round);
        CHECK_THAT(rig_wait(rig, all_names_known, limit_ms) >= 0, "rename in round %u", round);
        rig_destroy(rig);
    }
}

TEST(every_node_gives_a_contested_name_to_the_lowest_address)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);
    struct addr holder;

    rig_line(rig);
    memcpy(rig->nodes[3].settings.hostname, "n1", 3);
    rig_start_all(rig);
    rig_run(rig, 15000);
    for (unsigned id = 0; id < 4; id++) {
        CHECK_TEXT(names_at(rig, id).text, "n0=0 n1=1 n1=3! n2=2 ");
        CHECK_CONTAINS(rig->nodes[id].last_warning, "10.0.0.2 and 10.0.0.4 are both called \"n1\"");
        CHECK(olsr_address_of(rig->nodes[id].engine, "n1", &holder) && holder.bytes[3] == 2);
    }
    rig_destroy(rig);
}

static uint64_t bytes_in_an_hour(bool nameless_node)
{
    struct rig *rig = rig_create(9, FAMILY_IPV4, 1);

    rig_grid(rig, 3);
    rig->nodes[8].settings.names = !nameless_node;
    rig_start_all(rig);
    rig_run(rig, 3600000);

    uint64_t bytes = rig_bytes_sent(rig);

    rig_destroy(rig);
    return bytes;
}

TEST(nodes_give_up_asking_for_a_name_that_nobody_has)
{
    uint64_t usual = bytes_in_an_hour(false);

    CHECK_NEAR(bytes_in_an_hour(true), usual, 0.02 * (double)usual);
}

TEST(a_name_that_is_switched_off_leaves)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);

    rig_line(rig);
    rig_start_all(rig);
    rig_run(rig, 30000);
    rig->nodes[0].settings.names = false;
    rig_reconfigure(rig, 0);
    rig_run(rig, 2000);
    CHECK_TEXT(names_at(rig, 3).text, "n1=1 n2=2 n3=3 ");
    rig_run(rig, 700000);
    CHECK_TEXT(names_at(rig, 3).text, "n1=1 n2=2 n3=3 ");
    rig_destroy(rig);
}
