/*
 * What Linux does for qolsrd, as an ns-3 routing protocol: it forwards by the routes and pins that
 * it is given, puts packets in the queues that it is told to, and counts them. It decides nothing.
 */
#ifndef QOLSR_NS3_KERNEL_H
#define QOLSR_NS3_KERNEL_H

#include <functional>
#include <map>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-routing-protocol.h>
#include <ns3/queue-item.h>
#include <optional>
#include <set>

constexpr uint16_t OLSR_UDP_PORT = 698;
constexpr unsigned IP_AND_UDP_BYTES = 28;

/* Every node has the loopback interface, and then a radio on each channel. */
constexpr uint32_t FIRST_RADIO = 1;

class Kernel : public ns3::Ipv4RoutingProtocol
{
  public:
    /* A radio, from 0, and a neighbour's address there. */
    using NextHop = std::pair<unsigned, ns3::Ipv4Address>;

    struct Pin {
        ns3::Ipv4Address source;
        ns3::Ipv4Mask mask;
        ns3::Ipv4Address destination;
        NextHop next_hop;
    };

    struct Count {
        uint64_t packets, bytes;
    };

    struct Totals {
        Count received, sent;
    };

    /* Source, destination, and whether the packets came from the mesh. */
    using FlowKey = std::tuple<ns3::Ipv4Address, ns3::Ipv4Address, bool>;

    /* The daemon writes these. The address 0.0.0.0 stands for the default. */
    uint64_t realtime_dscp = 0;
    std::map<ns3::Ipv4Address, NextHop> realtime_routes, best_effort_routes;
    std::vector<Pin> pins;
    std::map<unsigned, uint8_t> priorities; /* of real-time packets, by radio; none: by DSCP */
    std::function<void()> tripwire;         /* called once, for the next real-time packet */
    std::function<bool()> may_hold;         /* a packet for the Internet that has no route */
    std::function<void()> on_holding;       /* one is held */

    /* It reads these, and empties the last three. */
    std::vector<Totals> all, realtime; /* by radio */
    std::map<FlowKey, Count> flows;
    std::set<NextHop> realtime_next_hops;
    std::map<unsigned, uint64_t> routed_packets; /* by radio */
    bool internet_traffic = false;

    /* Opens the OLSR port on every radio. */
    void open(std::function<void(const NextHop &from, const std::vector<uint8_t> &)> on_datagram);

    /* From and to the OLSR port. The address may be 255.255.255.255. */
    void send(const NextHop &to, const std::vector<uint8_t> &payload, bool as_realtime);

    /* A frame as long as an empty datagram, for rate control to learn from. */
    void nudge(const NextHop &to);

    /* Sends the held packets on, or drops those that still have no route. */
    void release_held();

    unsigned radio_count() const;
    ns3::Ptr<ns3::NetDevice> device_of(unsigned radio) const;
    ns3::Ipv4Address address_of(unsigned radio) const;
    std::optional<ns3::Address> mac_of(const NextHop &neighbor) const;

    ns3::Ptr<ns3::Ipv4Route> RouteOutput(ns3::Ptr<ns3::Packet> packet,
                                         const ns3::Ipv4Header &header, ns3::Ptr<ns3::NetDevice>,
                                         ns3::Socket::SocketErrno &error) override;
    bool RouteInput(ns3::Ptr<const ns3::Packet> packet, const ns3::Ipv4Header &header,
                    ns3::Ptr<const ns3::NetDevice> device, UnicastForwardCallback forward,
                    MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback) override;
    void SetIpv4(ns3::Ptr<ns3::Ipv4> stack) override;
    void PrintRoutingTable(ns3::Ptr<ns3::OutputStreamWrapper> out, ns3::Time::Unit) const override;

    /* The interfaces are up, each with its one address, for the whole run. */
    void NotifyInterfaceUp(uint32_t) override
    {
    }
    void NotifyInterfaceDown(uint32_t) override
    {
    }
    void NotifyAddAddress(uint32_t, ns3::Ipv4InterfaceAddress) override
    {
    }
    void NotifyRemoveAddress(uint32_t, ns3::Ipv4InterfaceAddress) override
    {
    }

  private:
    /* A packet that waits for a gateway to be found. */
    struct Held {
        ns3::Ptr<const ns3::Packet> packet;
        ns3::Ipv4Header header;
        UnicastForwardCallback forward;
    };

    bool is_realtime(uint8_t tos) const;
    bool is_beyond_mesh(ns3::Ipv4Address address) const;
    bool would_hold(ns3::Ipv4Address to) const;
    ns3::Ptr<ns3::Ipv4Route> route_via(ns3::Ipv4Address next_hop, uint32_t iface) const;
    std::optional<NextHop> pinned_next_hop(ns3::Ipv4Address from, ns3::Ipv4Address to) const;
    ns3::Ptr<ns3::Ipv4Route> look_up(ns3::Ipv4Address from, ns3::Ipv4Address to, uint8_t tos);
    size_t select_queue(unsigned radio, ns3::Ptr<ns3::QueueItem> item) const;
    void count_on_radio(bool sent, ns3::Ptr<const ns3::Packet> packet, ns3::Ptr<ns3::Ipv4>,
                        uint32_t iface);
    void count_flow(bool received, const ns3::Ipv4Header &header, ns3::Ptr<const ns3::Packet>,
                    uint32_t);

    ns3::Ptr<ns3::Ipv4L3Protocol> ipv4;
    std::vector<Held> held;
};

#endif
