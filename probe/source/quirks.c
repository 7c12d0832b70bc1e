#include "qolsr/quirks.h"

#define NO_SURVEY "the survey is not used"

static const struct quirk quirks[QUIRKS] = {
    /* mt7915 and mt7996: openwrt/openwrt#18703 */
    [QUIRK_FAILED_MIRRORS_RETRIES] = {"failed_mirrors_retries", "tx_failed",
                                      "the driver counts each retry as a failure too",
                                      "retries count once", NULL},
    [QUIRK_FAILED_ABSURD] = {"failed_absurd", "tx_failed",
                             "the driver counts more failures than packets",
                             "each counts as one more attempt", NULL},
    [QUIRK_RETRIES_ABSURD] = {"retries_absurd", "tx_retries",
                              "the driver counts more attempts than any retry limit allows",
                              "the figure before stands", NULL},
    /* ath10k: greearb/ath10k-ct#12 */
    [QUIRK_TX_RATE_STUCK] = {"tx_rate_stuck", "tx_bitrate",
                             "the link has carried more than the driver's transmit rate allows",
                             "the receive rate stands in", NULL},
    /* brcmfmac after Linux 6.1 */
    [QUIRK_SURVEY_RETUNES] = {"survey_retunes", "survey",
                              "this driver leaves the channel to make a survey",
                              "it is never asked for one", "brcmf"},
    /* ath10k and ath11k take 3 s at times, which is still in order */
    [QUIRK_SURVEY_SILENT] = {"survey_silent", "survey", "the driver does not answer", NO_SURVEY,
                             NULL},
    /* mac80211_hwsim */
    [QUIRK_SURVEY_FROZEN] = {"survey_frozen", "survey", "the driver's survey is frozen", NO_SURVEY,
                             NULL},
    /* ath9k after a change of channel, ath10k after a scan */
    [QUIRK_SURVEY_FALLS] = {"survey_falls", "survey", "the driver's survey counters fall",
                            NO_SURVEY, NULL},
    /* mt7981, whose counters underflow */
    [QUIRK_SURVEY_BAD_CLOCK] = {"survey_bad_clock", "survey",
                                "the driver's survey does not keep time", NO_SURVEY, NULL},
    [QUIRK_SURVEY_OVERFULL] = {"survey_overfull", "survey",
                               "the driver's survey has more busy time than time", NO_SURVEY, NULL},
    [QUIRK_SURVEY_HOPS] = {"survey_hops", "survey", "the channel keeps changing", NO_SURVEY, NULL},
    [QUIRK_SURVEY_MISSES_TRAFFIC] = {"survey_misses_traffic", "survey",
                                     "the driver's survey has less busy time than the radio's own "
                                     "traffic takes",
                                     NO_SURVEY, NULL},
    /* iwlwifi */
    [QUIRK_MONITOR_DEAF] = {"monitor_deaf", "monitor",
                            "the monitor does not show the frames that the interface receives",
                            "the capture is not used", NULL},
    [QUIRK_SOURCE_LOST] = {"source_lost", "source", "a better source has stopped working",
                           "the bandwidth stays at or below its last figure", NULL},
};

const struct quirk *quirk_get(enum quirk_id id)
{
    return &quirks[id];
}

const struct quirk *quirk_take(uint32_t *set)
{
    for (unsigned id = 0; id < QUIRKS; id++)
        if (*set & QUIRK_BIT(id)) {
            *set &= ~QUIRK_BIT(id);
            return &quirks[id];
        }
    return NULL;
}

uint32_t quirks_of_driver(const char *driver)
{
    uint32_t set = 0;

    for (unsigned id = 0; id < QUIRKS; id++)
        if (quirks[id].driver && !strncmp(driver, quirks[id].driver, strlen(quirks[id].driver)))
            set |= QUIRK_BIT(id);
    return set;
}
