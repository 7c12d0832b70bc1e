/* Follows frame exchanges and aggregates, to charge each part of them once, captured or not. */
#ifndef QOLSR_DCF_H
#define QOLSR_DCF_H

#include "qolsr/channel.h"

/* The transmission that the next frame may turn out to be a part of. */
struct ppdu {
    bool open;
    bool stamped; /* its first frame has a TSF */
    struct frame latest;
    int64_t latest_us, latest_ns; /* when that was captured, and what it added */
    uint8_t transmitter[MAC_SIZE];
    struct phy_rate rate;
    uint32_t frames, bytes; /* delimiters included */
    int64_t airtime_ns;
    uint8_t reply_bytes;
};

/* Time charged on a station's account. */
struct claim {
    uint8_t mac[MAC_SIZE];
    int64_t ns; /* 0: none */
};

/* All zeroes at first. */
struct dcf {
    struct ppdu ppdu;
    bool references_change; /* the driver numbers its aggregates properly */
    struct claim expected;  /* a reply that was charged before it came */
    struct claim reserved;  /* the medium, by RTS or CTS; not charged yet */
    struct claim early;     /* replies to own frames that the driver has yet to report */
    uint8_t own[MAC_SIZE];  /* zeroes if unknown */
};

bool dcf_is_own(const struct dcf *dcf, const uint8_t *mac);

/* Whether the frame is a further one of the open aggregate, and so has dcf->ppdu.rate. */
bool dcf_continues(const struct dcf *dcf, const struct frame *frame, int64_t time_us);

/*
 * Both take `cost` with its rate set, and fill in its times. dcf_begin() also needs `airtime_ns`,
 * from dcf_first_ns(). They return the station that began the exchange, or zeroes.
 */
const uint8_t *dcf_continue(struct dcf *dcf, const struct frame *frame, int64_t time_us,
                            struct frame_cost *cost);
const uint8_t *dcf_begin(struct dcf *dcf, const struct frame *frame, int64_t time_us,
                         struct frame_cost *cost);

/* The time on the air of a frame that begins a transmission; 0 if the rate is none. */
int64_t dcf_first_ns(const struct frame *frame, const struct phy_rate *rate);

#endif
