/* Settings of one interface, and those on which nodes must agree. */
#include "tests/support/rig.h"
#include "tests/support/test.h"

static void set_iface(struct rig *rig, unsigned id, struct olsr_iface_settings settings)
{
    struct olsr_iface_info info = {
        .name = "m0", .addr = rig->nodes[id].addresses[0], .mtu = rig->mtu, .settings = settings};

    REQUIRE(olsr_iface_up(rig->nodes[id].engine, 0, &info, rig->now));
}

static struct rig *line(unsigned count, enum dialect dialect)
{
    struct rig *rig = rig_create(count, FAMILY_IPV4, 1);

    rig_line(rig);
    for (unsigned id = 0; id < count; id++)
        rig->nodes[id].settings.dialect = dialect;
    rig_start_all(rig);
    rig_run(rig, 10000);
    return rig;
}

TEST(an_interface_has_its_own_timers_and_multipliers)
{
    struct rig *rig = line(3, DIALECT_OLSRD);

    set_iface(rig, 1,
              (struct olsr_iface_settings){
                  .hello_interval_ms = 500,
                  .lq_multipliers = {{{0}, 800}, {rig->nodes[2].addresses[0], 400}},
                  .lq_multiplier_count = 2});
    rig_run(rig, 6000);
    CHECK_EQ(rig_link_view(rig, 0, 1).hello_interval_ms, 500);
    CHECK_EQ(rig_link_view(rig, 0, 1).validity_ms, 1500);
    CHECK_EQ(rig_link_view(rig, 0, 1).nlq, 204);
    CHECK_EQ(rig_link_view(rig, 2, 1).nlq, 102);
    CHECK_EQ(rig_link_view(rig, 2, 1).lq, LQ_PERFECT);
    rig_destroy(rig);
}

TEST(nothing_is_relayed_back_onto_an_ether_interface)
{
    struct rig *rig = line(3, DIALECT_OLSRD);

    for (enum iface_mode mode = IFACE_MESH; mode <= IFACE_SILENT; mode++) {
        set_iface(rig, 1, (struct olsr_iface_settings){.mode = mode});
        rig_run(rig, 30000);
        CHECK_EQ(rig_route(rig, 0, CLASS_BEST_EFFORT, &rig->nodes[2].addresses[0]) != NULL,
                 mode == IFACE_MESH);
    }
    rig_destroy(rig);
}

static void keep_warning(void *context, const char *text)
{
    snprintf(context, 300, "%s", text);
}

static void check_warning(const struct rig *rig, unsigned id, const char *wanted)
{
    char text[300] = "";

    olsr_each_warning(rig->nodes[id].engine, rig->now, keep_warning, text);
    if (wanted)
        CHECK_CONTAINS(text, wanted);
    else
        CHECK_TEXT(text, "");
}

TEST(both_ends_name_any_setting_that_they_disagree_on_for_as_long_as_they_do)
{
    const char *const keys[] = {"routing.realtime_dscp has code point 26",
                                "thresholds.min_bandwidth_kbps", "thresholds.max_etx",
                                "thresholds.default_bandwidth_kbps"};

    for (unsigned round = 0; round < 2 * ARRAY_SIZE(keys); round++) {
        struct rig *rig = line(2, round % 2 ? DIALECT_OLSRD : DIALECT_QOLSR);
        struct olsr_settings *settings = &rig->nodes[0].settings, before = *settings;
        const char *key = round == 6 ? NULL : keys[round / 2]; /* our dialect does not care */

        settings->realtime_dscp |= (uint64_t)(round / 2 == 0) << 26;
        settings->min_bandwidth_kbps += round / 2 == 1;
        settings->max_etx_milli += round / 2 == 2;
        settings->default_bandwidth_kbps += round / 2 == 3;
        rig_reconfigure(rig, 0);
        for (time_ms wait_ms = 1000; wait_ms <= 100000; wait_ms *= 10) {
            rig_run(rig, wait_ms);
            check_warning(rig, 0, key);
            check_warning(rig, 1, key);
        }
        *settings = before;
        rig_reconfigure(rig, 0);
        rig_run(rig, 2000);
        check_warning(rig, 0, NULL);
        check_warning(rig, 1, NULL);
        rig_destroy(rig);
    }
}

TEST(writing_out_the_usual_validities_changes_nothing)
{
    uint64_t bytes[2];

    for (unsigned stated = 0; stated < 2; stated++) {
        struct rig *rig = rig_create(9, FAMILY_IPV4, 1);

        rig_grid(rig, 3);
        for (unsigned id = 0; id < 9 && stated; id++) {
            rig->nodes[id].settings.hello_validity_ms = 6000;
            rig->nodes[id].settings.tc_validity_ms = 15000;
        }
        rig_start_all(rig);
        rig_run(rig, 100000);
        bytes[stated] = rig_bytes_sent(rig);
        rig_destroy(rig);
    }
    CHECK_EQ(bytes[1], bytes[0]);
}

TEST(real_time_goes_round_a_node_that_cannot_steer)
{
    struct rig *rig = rig_create(4, FAMILY_IPV4, 1);

    for (unsigned relay = 1; relay <= 2; relay++) {
        rig_link(rig, 0, relay, 10000 * relay);
        rig_link(rig, relay, 3, 10000 * relay);
    }
    rig_start_all(rig);
    rig_run(rig, 10000);
    for (unsigned able = 0; able < 2; able++) {
        olsr_set_steering(rig->nodes[2].engine, able, rig->now);
        rig_run(rig, 1000);
        CHECK_EQ(rig_walk(rig, 0, CLASS_REALTIME, 3).via, 1 + able);
    }
    rig_destroy(rig);
}
