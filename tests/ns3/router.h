/* The engine as an ns-3 routing protocol: what daemon/linux is to it on a real node. */
#ifndef QOLSR_NS3_ROUTER_H
#define QOLSR_NS3_ROUTER_H

#include <ns3/ipv4-l3-protocol.h>
#include <ns3/ipv4-routing-protocol.h>
#include <set>

#include "probe.h"

constexpr uint16_t OLSR_UDP_PORT = 698;

/* Every node has the loopback interface and then its radio. */
constexpr uint32_t RADIO_INTERFACE = 1;

class Router : public ns3::Ipv4RoutingProtocol
{
  public:
    Router(const config &settings, uint32_t rate_kbps, uint64_t seed, bool verbose);
    ~Router() override;

    /* Asks for a flow from this node, as `qolsr flow add` does. */
    bool admit(ns3::Ipv4Address destination, uint32_t rate_kbps, uint32_t packet_bytes);

    ns3::Ptr<ns3::Ipv4Route> RouteOutput(ns3::Ptr<ns3::Packet> packet,
                                         const ns3::Ipv4Header &header, ns3::Ptr<ns3::NetDevice>,
                                         ns3::Socket::SocketErrno &error) override;
    bool RouteInput(ns3::Ptr<const ns3::Packet> packet, const ns3::Ipv4Header &header,
                    ns3::Ptr<const ns3::NetDevice> device, UnicastForwardCallback forward,
                    MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback) override;
    void SetIpv4(ns3::Ptr<ns3::Ipv4> stack) override;
    void PrintRoutingTable(ns3::Ptr<ns3::OutputStreamWrapper> out, ns3::Time::Unit) const override;

    /* The interface is up, with its one address, for the whole run. */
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

    olsr_host make_host();
    void start();
    void run();
    void settle();
    void sample();
    void on_packet(ns3::Ptr<ns3::Socket>);
    void count(bool sent, ns3::Ptr<const ns3::Packet> packet, ns3::Ptr<ns3::Ipv4>, uint32_t iface);

    void send(const uint8_t *packet, size_t size);
    void change_route(const olsr_route *before, const olsr_route *after);
    bool describe_link(const addr &remote, probe_link *link) const;

    bool is_realtime(uint8_t tos) const;
    ns3::Ptr<ns3::Ipv4Route> route_via(ns3::Ipv4Address next_hop, uint32_t iface) const;
    ns3::Ptr<ns3::Ipv4Route> look_up(ns3::Ipv4Address from, ns3::Ipv4Address to, uint8_t tos);
    bool may_hold(ns3::Ipv4Address to) const;
    void release_held();

    config settings;
    uint32_t rate_kbps;
    uint64_t seed, latency_seed;
    bool verbose;

    ns3::Ptr<ns3::Ipv4L3Protocol> ipv4;
    ns3::Ipv4InterfaceAddress own;
    ns3::Ptr<ns3::Socket> socket;
    std::unique_ptr<Probe> probe;
    struct ::olsr *engine = nullptr;
    ns3::Time sent_at;
    ns3::EventId timer;
    time_ms timer_at = TIME_NEVER;

    std::map<ns3::Ipv4Address, ns3::Ipv4Address> routes[CLASS_COUNT]; /* 0.0.0.0: the default */
    std::vector<olsr_pin> pins;
    bool pins_stale = false;
    std::vector<Held> held;

    probe_realtime all = {}, realtime = {};
    std::set<ns3::Ipv4Address> realtime_next_hops; /* since the last sample */
    bool internet_traffic = false;                 /* likewise */
};

#endif
