/* A driver's replies, through to a load. Each record is one netlink message. */
#include <math.h>

#include "fuzz.h"
#include "qolsr/nl80211.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader in = {data, size, false};
    struct probe_tuning tuning = PROBE_TUNING_DEFAULTS;
    struct wifi_iface iface = {0};
    struct stations stations = {0};
    struct survey survey = {0};

    for (time_ms now = 1000; in.left; now += 1000) {
        struct survey_reading reading = {0};
        struct station station;
        size_t length;
        uint8_t *message = next_record(&in, &length);

        if (length >= sizeof(uint32_t))
            memcpy(message, &(uint32_t){(uint32_t)length}, sizeof(uint32_t));
        if (now == 1000)
            nl80211_parse_interface(message, length, &iface);
        if (nl80211_parse_station(message, length, &iface, &station))
            stations_update(&stations, &station, 1, &tuning);
        nl80211_parse_survey(message, length, &iface, &reading);
        if (survey_update(&survey, &reading, now))
            INSIST(isfinite(
                survey_load(&survey, &stations, &(struct interval){.elapsed_ms = 1000}).busy));
        free(message);
    }
    stations_free(&stations);
    return 0;
}
