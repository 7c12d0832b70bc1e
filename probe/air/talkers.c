#include "talkers.h"

#include "probe/bytes.h"

#define SET_SIZE 8

bool talkers_init(struct talkers *talkers, size_t max_talkers)
{
    talkers->count = MAX(max_talkers / SET_SIZE, 1) * SET_SIZE;
    talkers->slots = calloc(talkers->count, sizeof(*talkers->slots));
    return talkers->slots;
}

static bool holds(const struct talker_slot *slot, const uint8_t *mac)
{
    return slot->weight && mac_equal(slot->talker.station.mac, mac);
}

/* The station's slot, or else the one that it would take. */
static struct talker_slot *look_up(const struct talkers *talkers, const uint8_t *mac)
{
    uint64_t key = le32(mac) | (uint64_t)le16(mac + 4) << 32;
    size_t set = random_below(&key, (uint32_t)(talkers->count / SET_SIZE));
    struct talker_slot *slots = talkers->slots + set * SET_SIZE, *lightest = slots;

    for (struct talker_slot *slot = slots; slot < slots + SET_SIZE; slot++) {
        if (holds(slot, mac))
            return slot;
        if (slot->weight < lightest->weight)
            lightest = slot;
    }
    return lightest;
}

struct talker *talkers_find(const struct talkers *talkers, const uint8_t *mac)
{
    struct talker_slot *slot = look_up(talkers, mac);

    return holds(slot, mac) ? &slot->talker : NULL;
}

struct talker *talkers_touch(struct talkers *talkers, const uint8_t *mac, int64_t weight)
{
    struct talker_slot *slot = look_up(talkers, mac);

    if (!holds(slot, mac)) {
        *slot = (struct talker_slot){.weight = 1};
        memcpy(slot->talker.station.mac, mac, MAC_SIZE);
    }
    slot->weight += MAX(weight, 0);
    return &slot->talker;
}

void talkers_age(struct talkers *talkers)
{
    for (size_t i = 0; i < talkers->count; i++)
        talkers->slots[i].weight -= talkers->slots[i].weight / 8;
}
