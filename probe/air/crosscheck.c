#include "crosscheck.h"

#include "qolsr/quirks.h"

#define MAX_ATTEMPTS 64 /* twice the highest retry limit of Linux drivers */

/* A packet is counted when it is queued, and its fate perhaps a reading later. */
#define IN_FLIGHT_PACKETS 64

/* Counters wrap at 32 bits. One that seems to have gone more than half way round has fallen. */
static uint32_t since(uint32_t before, uint32_t now)
{
    return now - before <= INT32_MAX ? now - before : 0;
}

static bool judge(struct crosscheck *check, enum quirk_id quirk, bool present)
{
    check->distrusted = (check->distrusted & ~QUIRK_BIT(quirk)) | (present ? QUIRK_BIT(quirk) : 0);
    return present;
}

/* A true failure comes after several retries, so the two counts are far apart. */
static bool are_alike(uint32_t retries, uint32_t failures)
{
    return retries && failures >= retries * 0.9 && failures <= retries * 2.0;
}

static void check_attempts(struct crosscheck *check, const struct station *now,
                           struct growth *growth)
{
    uint64_t packets = (uint64_t)growth->tx_packets + IN_FLIGHT_PACKETS;

    if (growth->retries)
        check->mirrored_run =
            are_alike(growth->retries, growth->failures) ? check->mirrored_run + 1 : 0;

    /* Such a driver adds the true failures on top. */
    if (judge(check, QUIRK_FAILED_MIRRORS_RETRIES,
              are_alike(now->tx_retries, now->tx_failures) || check->mirrored_run >= 2))
        growth->failures -= MIN(growth->failures, growth->retries);
    if (!growth->tx_packets && !growth->retries && !growth->failures)
        return;
    growth->tx_is_absurd = judge(check, QUIRK_RETRIES_ABSURD,
                                 MAX(growth->retries, growth->failures) > packets * MAX_ATTEMPTS);

    /* The driver counts failed attempts, or only the packets that arrived. */
    if (judge(check, QUIRK_FAILED_ABSURD,
              !growth->tx_is_absurd && growth->tx_packets && growth->failures > packets * 3 / 2)) {
        growth->retries = MAX(growth->retries, growth->failures);
        growth->failures = 0;
    }
}

/* A rate is disproved by more traffic than it can carry, and stays so until it changes. */
static void check_rate(struct crosscheck *check, const struct station *before,
                       const struct station *now, const struct growth *growth, time_ms elapsed_ms)
{
    uint32_t kbps = phy_kbps(&now->tx_rate), lost = MIN(growth->failures, growth->tx_packets);
    double delivered = growth->tx_packets ? 1 - (double)lost / growth->tx_packets : 0;
    double carried_kbps = MIN(growth->tx_bytes * delivered * 8 / (double)elapsed_ms, UINT32_MAX);
    bool unchanged = kbps && kbps == phy_kbps(&before->tx_rate);

    /* The tenth is for readings that are not quite as far apart as they seem. */
    if (!judge(check, QUIRK_TX_RATE_STUCK,
               unchanged && (check->stand_in.phy || carried_kbps > kbps * 1.1))) {
        check->stand_in = (struct phy_rate){0};
        return;
    }

    /* The receive rate dips to a basic rate with each management frame. */
    if (phy_kbps(&now->rx_rate) > kbps)
        check->stand_in = now->rx_rate;
    if (phy_kbps(&check->stand_in) < carried_kbps)
        check->stand_in = phy_nearest(PHY_VHT, (uint32_t)carried_kbps, now->tx_rate.band_2ghz);
}

struct growth crosscheck(struct crosscheck *check, const struct station *before,
                         const struct station *now, uint32_t interval_ms)
{
    time_ms elapsed_ms =
        now->read_at > before->read_at ? now->read_at - before->read_at : interval_ms;
    struct growth growth = {
        .tx_packets = since(before->tx_packets, now->tx_packets),
        .tx_bytes = since(before->tx_bytes, now->tx_bytes),
        .retries = since(before->tx_retries, now->tx_retries),
        .failures = since(before->tx_failures, now->tx_failures),
        .rx_packets = since(before->rx_packets, now->rx_packets),
        .rx_bytes = since(before->rx_bytes, now->rx_bytes),
    };

    check_attempts(check, now, &growth);
    check_rate(check, before, now, &growth, MAX(elapsed_ms, 1));
    return growth;
}
