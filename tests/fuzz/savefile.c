/* A capture file of any format, through to its frames' costs. */
#include "qolsr/savefile.h"

#include "fuzz.h"
#include "probe/savefile/headers.h"
#include "qolsr/channel.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FILE *stream = size ? fmemopen((void *)data, size, "r") : NULL;
    struct error error;
    struct savefile *file = stream ? savefile_open_stream(stream, "input", &error) : NULL;
    struct channel *channel = channel_new(4);
    struct record record;
    bool has_fcs = false;

    for (int i = 0; file && i < 1000 && savefile_next(file, &record, &error) == SAVEFILE_RECORD;
         i++) {
        struct frame frame;

        /* A copy of its own size lets the sanitizer see a read past its end. */
        uint8_t *copy = memcpy(malloc(record.captured), record.data, record.captured);

        record.data = copy;
        headers_parse(&record, &has_fcs, &frame);
        INSIST(channel_add(channel, &frame, record.time_us).airtime_ns >= 0);
        free(copy);
    }
    channel_free(channel);
    savefile_close(file);
    return 0;
}
