/* Captured 802.11 frames: the radiotap header and the MAC header behind it. No I/O. */
#ifndef QOLSR_RADIOTAP_H
#define QOLSR_RADIOTAP_H

#include "qolsr/airtime.h"

#define MAC_SIZE 6

enum frame_kind {
    KIND_UNREADABLE, /* bad FCS, or cut off before its addresses */
    KIND_DATA,
    KIND_MANAGEMENT,
    KIND_RTS,
    KIND_CTS,
    KIND_ACK,
    KIND_BLOCK_ACK,
    KIND_CONTROL,  /* any other */
    KIND_SOUNDING, /* a preamble without a frame */
};

/* All zeroes is a frame of which nothing is known. */
struct frame {
    struct phy_rate rate;
    uint32_t bytes;         /* as sent: with its FCS, without padding */
    uint16_t frequency_mhz; /* 0: unknown, and so is rate.band_2ghz */
    int8_t signal_dbm;      /* 0: unknown */
    bool bad_fcs;

    uint32_t aggregate_reference;
    uint64_t tsf_us;
    bool has_tsf, in_aggregate, ends_aggregate;

    /* A driver reports its own frame once, after the last attempt and the reply. */
    bool sent;
    bool sent_rts, sent_cts, failed;
    uint8_t retries;

    enum frame_kind kind;
    uint8_t receiver[MAC_SIZE];
    uint8_t transmitter[MAC_SIZE]; /* zeroes in an ACK or a CTS */
    uint16_t reserved_us;          /* the Duration field */
    uint16_t payload_bytes;        /* of data, after the LLC header */
    uint8_t reply_bytes;           /* of the reply that it asks for; 0: none */
    bool retry, more_fragments, qos;
};

/*
 * Reads the first `captured` bytes of a record that was `length` long. False, with `frame` all
 * zeroes, if that is no radiotap header; a frame without a known rate is not an error.
 */
bool radiotap_parse(const uint8_t *data, size_t captured, size_t length, struct frame *frame);

/*
 * Sets the fields from `kind` on, for those who have the rest from elsewhere; `bytes` must be set.
 * Returns the length of the MAC header, or 0 if the frame is unreadable.
 */
size_t frame_parse_header(const uint8_t *data, size_t captured, struct frame *frame);

#endif
