#include "kernel.h"

#include <ns3/arp-cache.h>
#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-queue-disc-item.h>
#include <ns3/ipv4-route.h>
#include <ns3/net-device-queue-interface.h>
#include <ns3/node.h>
#include <ns3/output-stream-wrapper.h>
#include <ns3/qos-utils.h>
#include <ns3/udp-l4-protocol.h>
#include <ns3/udp-socket-factory.h>

#include "scenario.h"

using namespace ns3;

namespace
{

constexpr size_t MAX_HELD = 64;
constexpr uint16_t NUDGE_ETHERTYPE = 0x88b6;

/* qolsrd sends larger ones, which measure capacity, as best effort. */
constexpr size_t MAX_UNICAST_CONTROL_BYTES = 500;

/* A socket priority, beyond those of ns-3, for a control packet that goes as real-time ones do. */
constexpr uint8_t AS_REALTIME = 255;

void add(Kernel::Count &count, uint32_t bytes)
{
    count.packets++;
    count.bytes += bytes;
}

} // namespace

/* Interfaces and sockets */

void Kernel::SetIpv4(Ptr<Ipv4> stack)
{
    ipv4 = DynamicCast<Ipv4L3Protocol>(stack);
}

unsigned Kernel::radio_count() const
{
    return ipv4->GetNInterfaces() - FIRST_RADIO;
}

Ptr<NetDevice> Kernel::device_of(unsigned radio) const
{
    return ipv4->GetNetDevice(FIRST_RADIO + radio);
}

Ipv4Address Kernel::address_of(unsigned radio) const
{
    return ipv4->GetAddress(FIRST_RADIO + radio, 0).GetLocal();
}

std::optional<Address> Kernel::mac_of(const NextHop &neighbor) const
{
    auto entry =
        ipv4->GetInterface(FIRST_RADIO + neighbor.first)->GetArpCache()->Lookup(neighbor.second);

    return entry ? std::optional(entry->GetMacAddress()) : std::nullopt;
}

void Kernel::open(std::function<void(const NextHop &, const std::vector<uint8_t> &)> on_datagram)
{
    for (unsigned radio = 0; radio < radio_count(); radio++) {
        auto socket = Socket::CreateSocket(ipv4->GetObject<Node>(), UdpSocketFactory::GetTypeId());

        socket->BindToNetDevice(device_of(radio));
        socket->Bind(InetSocketAddress(OLSR_UDP_PORT));
        socket->SetRecvCallback(Callback<void, Ptr<Socket>>([=](Ptr<Socket> readable) {
            Address from;

            while (Ptr<Packet> packet = readable->RecvFrom(from)) {
                std::vector<uint8_t> bytes(packet->GetSize());

                packet->CopyData(bytes.data(), bytes.size());
                on_datagram({radio, InetSocketAddress::ConvertFrom(from).GetIpv4()}, bytes);
            }
        }));
        device_of(radio)->GetObject<NetDeviceQueueInterface>()->SetSelectQueueCallback(
            [=](Ptr<QueueItem> item) { return select_queue(radio, item); });
    }
    all.resize(radio_count());
    realtime.resize(radio_count());
    ipv4->TraceConnectWithoutContext("Tx", MakeCallback(&Kernel::count_on_radio, this).Bind(true));
    ipv4->TraceConnectWithoutContext("Rx", MakeCallback(&Kernel::count_on_radio, this).Bind(false));
    ipv4->TraceConnectWithoutContext("SendOutgoing",
                                     MakeCallback(&Kernel::count_flow, this).Bind(false));
}

void Kernel::send(const NextHop &to, const std::vector<uint8_t> &payload, bool as_realtime)
{
    auto [radio, address] = to;
    auto packet = Create<Packet>(payload.data(), payload.size());
    SocketIpTosTag tos;
    SocketPriorityTag priority;

    tos.SetTos(address.IsBroadcast() || payload.size() <= MAX_UNICAST_CONTROL_BYTES
                   ? DSCP_CONTROL << 2
                   : 0);
    packet->AddPacketTag(tos);
    priority.SetPriority(as_realtime ? AS_REALTIME : 0);
    packet->AddPacketTag(priority);
    ipv4->GetObject<UdpL4Protocol>()->Send(packet, address_of(radio), address, OLSR_UDP_PORT,
                                           OLSR_UDP_PORT, route_via(address, FIRST_RADIO + radio));
}

void Kernel::nudge(const NextHop &to)
{
    if (auto mac = mac_of(to))
        device_of(to.first)->Send(Create<Packet>(IP_AND_UDP_BYTES), *mac, NUDGE_ETHERTYPE);
}

/* Counting */

bool Kernel::is_realtime(uint8_t tos) const
{
    return realtime_dscp >> (tos >> 2) & 1;
}

void Kernel::count_on_radio(bool sent, Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t iface)
{
    auto direction = sent ? &Totals::sent : &Totals::received;
    uint8_t header[2];

    if (iface < FIRST_RADIO)
        return;
    packet->CopyData(header, sizeof(header));
    add(all[iface - FIRST_RADIO].*direction, packet->GetSize());
    if (is_realtime(header[1]))
        add(realtime[iface - FIRST_RADIO].*direction, packet->GetSize());
}

void Kernel::count_flow(bool received, const Ipv4Header &header, Ptr<const Packet> packet, uint32_t)
{
    if (!is_realtime(header.GetTos()))
        return;
    add(flows[{header.GetSource(), header.GetDestination(), received}],
        header.GetSerializedSize() + packet->GetSize());
    if (tripwire)
        std::exchange(tripwire, nullptr)();
}

/* Queues */

/* As an skb->priority from 256 on does: the user priority changes, and the DSCP stays. */
size_t Kernel::select_queue(unsigned radio, Ptr<QueueItem> item) const
{
    SocketPriorityTag tag;
    uint8_t tos = 0;

    item->GetUint8Value(QueueItem::IP_DSFIELD, tos);

    bool as_realtime = item->GetPacket()->PeekPacketTag(tag) && tag.GetPriority() == AS_REALTIME;

    if (!as_realtime && !is_realtime(tos))
        return SelectQueueByDSField(item);
    tag.SetPriority(priorities.count(radio) ? priorities.at(radio)
                    : as_realtime           ? DSCP_VOICE >> 3
                                            : tos >> 5);
    item->GetPacket()->ReplacePacketTag(tag);
    return QosUtilsMapTidToAc(tag.GetPriority());
}

/* Forwarding */

bool Kernel::is_beyond_mesh(Ipv4Address address) const
{
    return address.Get() >> 24 != address_of(0).Get() >> 24;
}

Ptr<Ipv4Route> Kernel::route_via(Ipv4Address next_hop, uint32_t iface) const
{
    auto route = Create<Ipv4Route>();

    route->SetDestination(next_hop);
    route->SetGateway(next_hop);
    route->SetSource(address_of(0));
    route->SetOutputDevice(ipv4->GetNetDevice(iface));
    return route;
}

/* Of the pins that match, that with the narrowest source. */
std::optional<Kernel::NextHop> Kernel::pinned_next_hop(Ipv4Address from, Ipv4Address to) const
{
    const Pin *best = nullptr;

    for (const Pin &pin : pins)
        if (pin.destination == to && pin.mask.IsMatch(pin.source, from) &&
            (!best || pin.mask.Get() > best->mask.Get()))
            best = &pin;
    return best ? std::optional(best->next_hop) : std::nullopt;
}

Ptr<Ipv4Route> Kernel::look_up(Ipv4Address from, Ipv4Address to, uint8_t tos)
{
    const auto &table = is_realtime(tos) ? realtime_routes : best_effort_routes;
    auto route = table.find(is_beyond_mesh(to) ? Ipv4Address::GetZero() : to);

    internet_traffic |= is_beyond_mesh(to);

    /* The daemon installs no pin toward a destination that has no route. */
    if (route == table.end())
        return nullptr;

    NextHop next_hop = route->second;

    if (is_realtime(tos)) {
        next_hop = pinned_next_hop(from, to).value_or(next_hop);
        realtime_next_hops.insert(next_hop);
    }
    routed_packets[next_hop.first]++;
    return route_via(next_hop.second, FIRST_RADIO + next_hop.first);
}

bool Kernel::would_hold(Ipv4Address to) const
{
    return is_beyond_mesh(to) && may_hold && may_hold();
}

void Kernel::release_held()
{
    for (const Held &one : std::exchange(held, {}))
        if (auto route =
                look_up(one.header.GetSource(), one.header.GetDestination(), one.header.GetTos()))
            one.forward(route, one.packet, one.header);
}

Ptr<Ipv4Route> Kernel::RouteOutput(Ptr<Packet> packet, const Ipv4Header &header, Ptr<NetDevice>,
                                   Socket::SocketErrno &error)
{
    SocketIpTosTag tag;
    uint8_t tos = packet && packet->PeekPacketTag(tag) ? tag.GetTos() : 0;
    auto route = look_up(address_of(0), header.GetDestination(), tos);

    /* By way of the loopback interface the packet comes to RouteInput(), which can hold it. */
    if (!route && would_hold(header.GetDestination()))
        route = route_via(Ipv4Address::GetLoopback(), 0);
    error = route ? Socket::ERROR_NOTERROR : Socket::ERROR_NOROUTETOHOST;
    return route;
}

bool Kernel::RouteInput(Ptr<const Packet> packet, const Ipv4Header &header,
                        Ptr<const NetDevice> device, UnicastForwardCallback forward,
                        MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback)
{
    uint32_t iface = ipv4->GetInterfaceForDevice(device);
    Ipv4Address to = header.GetDestination();

    if (iface >= FIRST_RADIO)
        count_flow(true, header, packet, iface);
    if (ipv4->IsDestinationAddress(to, iface)) {
        deliver(packet, header, iface);
    } else if (auto route = look_up(header.GetSource(), to, header.GetTos())) {
        forward(route, packet, header);
    } else if (would_hold(to) && held.size() < MAX_HELD) {
        held.push_back({packet, header, forward});
        on_holding();
    } else {
        return false;
    }
    return true;
}

void Kernel::PrintRoutingTable(Ptr<OutputStreamWrapper> out, Time::Unit) const
{
    for (auto *table : {&realtime_routes, &best_effort_routes})
        for (const auto &[to, next_hop] : *table)
            *out->GetStream() << (table == &realtime_routes ? "realtime " : "best_effort ") << to
                              << " " << next_hop.second << "\n";
}
