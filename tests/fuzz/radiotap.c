/* Captured frames, through to a load. Each record has a byte of time and one of bytes cut off. */
#include <math.h>

#include "fuzz.h"
#include "qolsr/channel.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader in = {data, size, false};
    struct channel *channel = channel_new(4);
    struct probe_tuning tuning = PROBE_TUNING_DEFAULTS;
    struct stations stations = {0};
    int64_t time_us = 0;

    while (in.left) {
        struct frame frame;
        size_t captured;

        time_us += ((int64_t)get_u8(&in) - 20) * 10;

        size_t cut = get_u8(&in);
        uint8_t *record = next_record(&in, &captured);

        radiotap_parse(record, captured, captured + cut * cut * cut, &frame);
        INSIST(channel_add(channel, &frame, time_us).airtime_ns >= 0);
        free(record);
    }
    channel_update_stations(channel, &stations, &tuning);

    struct load load = channel_load(channel, &stations, &(struct interval){.elapsed_ms = 1000}, 1);

    INSIST(isfinite(load.busy) && load.busy >= 0);
    stations_free(&stations);
    channel_free(channel);
    return 0;
}
