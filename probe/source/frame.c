/* The 802.11 MAC header. */
#include "probe/bytes.h"

#define RECEIVER_AT     4
#define TRANSMITTER_AT  10
#define FULL_HEADER     24
#define LLC_AND_FCS     12
#define ACTION_NO_REPLY 14

enum {
    TYPE_MANAGEMENT,
    TYPE_CONTROL,
    TYPE_DATA,
};

enum {
    BOTH_DS = 0x03,
    MORE_FRAGMENTS = 0x04,
    RETRY = 0x08,
    HT_CONTROL = 0x80,
};

static size_t parse_control(unsigned subtype, struct frame *frame)
{
    static const struct {
        enum frame_kind kind;
        uint8_t reply_bytes;
    } known[16] = {
        [8] = {KIND_CONTROL, BLOCK_ACK_BYTES}, /* Block Ack request */
        [9] = {KIND_BLOCK_ACK, 0},
        [10] = {KIND_CONTROL, ACK_BYTES}, /* PS-Poll */
        [11] = {KIND_RTS, ACK_BYTES},
        [12] = {KIND_CTS, 0},
        [13] = {KIND_ACK, 0},
    };

    frame->kind = known[subtype].kind ? known[subtype].kind : KIND_CONTROL;
    frame->reply_bytes = known[subtype].reply_bytes;
    return frame->kind == KIND_CTS || frame->kind == KIND_ACK ? TRANSMITTER_AT
                                                              : TRANSMITTER_AT + MAC_SIZE;
}

static size_t parse_data(const uint8_t *data, size_t captured, struct frame *frame)
{
    size_t size = FULL_HEADER + ((data[1] & BOTH_DS) == BOTH_DS ? MAC_SIZE : 0);

    frame->kind = KIND_DATA;
    frame->reply_bytes = ACK_BYTES;
    frame->qos = data[0] & 0x80;
    if (frame->qos) {
        unsigned ack_policy = size < captured ? data[size] >> 5 & 3 : 0;

        if (ack_policy == 1 || ack_policy == 3) /* never, or on a later request */
            frame->reply_bytes = 0;
        size += data[1] & HT_CONTROL ? 6 : 2;
    }
    if (frame->bytes > size + LLC_AND_FCS)
        frame->payload_bytes = (uint16_t)MIN(frame->bytes - size - LLC_AND_FCS, UINT16_MAX);
    return size;
}

size_t frame_parse_header(const uint8_t *data, size_t captured, struct frame *frame)
{
    frame->kind = KIND_UNREADABLE;
    if (captured < TRANSMITTER_AT || (data[0] & 3) != 0)
        return 0;

    unsigned type = data[0] >> 2 & 3, subtype = data[0] >> 4;
    size_t size = FULL_HEADER;

    if (type == TYPE_CONTROL) {
        size = parse_control(subtype, frame);
    } else if (type == TYPE_DATA) {
        size = parse_data(data, captured, frame);
    } else if (type == TYPE_MANAGEMENT) {
        frame->kind = KIND_MANAGEMENT;
        frame->reply_bytes = subtype == ACTION_NO_REPLY ? 0 : ACK_BYTES;
    } else {
        return 0;
    }
    frame->retry = data[1] & RETRY;
    frame->more_fragments = data[1] & MORE_FRAGMENTS;
    frame->reserved_us = data[3] & 0x80 ? 0 : le16(data + 2);
    memcpy(frame->receiver, data + RECEIVER_AT, MAC_SIZE);
    if (mac_is_group(frame->receiver))
        frame->reply_bytes = 0;
    if (size > TRANSMITTER_AT && captured >= TRANSMITTER_AT + MAC_SIZE) {
        memcpy(frame->transmitter, data + TRANSMITTER_AT, MAC_SIZE);
        frame->transmitter[0] &= 0xfe; /* VHT control frames signal their width in this bit */
    }
    return size;
}
