/* For each flow and hop: how its packets were sent, how long they took, and where they died. */
#ifndef QOLSR_NS3_TRACE_H
#define QOLSR_NS3_TRACE_H

#include <map>
#include <ns3/address.h>
#include <ns3/nstime.h>
#include <tuple>
#include <unordered_map>

#include "air.h"

class Trace
{
  public:
    explicit Trace(const Air &air);
    Trace(const Trace &) = delete;

    /* A packet goes by ns-3's id for it. */
    void on_sent(uint64_t id, unsigned flow, unsigned node);
    void on_arrival(uint64_t id, unsigned node);
    void on_delivery(uint64_t id, bool timely);

    /* At the end of the run: it takes the packets that are still under way for lost. */
    void report(std::ostream &out);

  private:
    static constexpr unsigned NOWHERE = ~0U;

    /* Flow, sender, receiver and channel. A packet without a route has a hop to NOWHERE. */
    using Key = std::tuple<unsigned, unsigned, unsigned, unsigned>;

    struct Hop {
        ns3::Time first, last;
        uint64_t queued = 0, attempts = 0, arrived = 0;
        double rate_mbps = 0, delay_ms = 0; /* sums */
        std::map<unsigned, uint64_t> priorities;
        std::map<std::string, uint64_t> faults;
    };

    struct Parcel {
        Key hop, slowest_hop;
        ns3::Time queued_at, slowest;
        const char *fate; /* if it gets no further */
    };

    void watch(unsigned node, unsigned channel);
    void on_queued(uint64_t id, const ns3::Address &receiver, unsigned channel);
    void on_attempt(uint64_t id, unsigned node, double rate_mbps, unsigned priority);
    void set_fate(uint64_t id, unsigned node, const char *fate);
    Parcel *parcel_at(uint64_t id, unsigned node);
    void report_hop(std::ostream &out, const Key &key, const Hop &hop) const;

    const Air &air;
    std::map<ns3::Address, unsigned> nodes; /* by the address of a radio */
    std::unordered_map<uint64_t, Parcel> parcels;
    std::map<Key, Hop> hops;
};

#endif
