#include "router.h"

#include <ns3/arp-cache.h>
#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-route.h>
#include <ns3/node.h>
#include <ns3/output-stream-wrapper.h>
#include <ns3/simulator.h>
#include <ns3/udp-socket-factory.h>

#include "scenario.h"

using namespace ns3;

namespace
{

constexpr size_t MAX_HELD = 64;
constexpr uint32_t LATENCY_US = 500;

time_ms now_ms()
{
    return Simulator::Now().GetMilliSeconds();
}

addr to_addr(Ipv4Address address)
{
    uint8_t bytes[4];

    address.Serialize(bytes);
    return addr_from_bytes(FAMILY_IPV4, bytes);
}

Ipv4Address from_addr(const addr &address)
{
    return Ipv4Address::Deserialize(address.bytes);
}

Router &self(void *context)
{
    return *static_cast<Router *>(context);
}

} // namespace

Router::Router(const config &wanted, uint32_t radio_kbps, uint64_t node_seed, bool logs)
    : settings(wanted), rate_kbps(radio_kbps), seed(node_seed), latency_seed(~node_seed),
      verbose(logs)
{
}

Router::~Router()
{
    if (engine)
        olsr_destroy(engine);
}

/* Driving the engine */

void Router::SetIpv4(Ptr<Ipv4> stack)
{
    ipv4 = DynamicCast<Ipv4L3Protocol>(stack);

    /* Nodes do not boot, and so do not sample, in step. */
    Simulator::ScheduleWithContext(ipv4->GetObject<Node>()->GetId(),
                                   MicroSeconds(random_below(&seed, 1000000)), &Router::start,
                                   this);
}

olsr_host Router::make_host()
{
    olsr_host host = {};

    host.context = host.log.context = this;
    host.send = [](void *context, unsigned, const uint8_t *packet, size_t size) {
        self(context).send(packet, size);
    };
    host.route = [](void *context, const olsr_route *before, const olsr_route *after) {
        self(context).change_route(before, after);
    };
    host.link = [](void *context, unsigned, const addr *remote, probe_link *link) {
        return self(context).describe_link(*remote, link);
    };
    host.pins_changed = [](void *context) { self(context).pins_stale = true; };
    if (verbose)
        host.log.write = [](void *context, log_level, const char *line) {
            std::cerr << now_ms() << " ms " << self(context).own.GetLocal() << ": " << line << "\n";
        };
    return host;
}

void Router::start()
{
    own = ipv4->GetAddress(RADIO_INTERFACE, 0);
    probe = std::make_unique<Probe>(DynamicCast<WifiNetDevice>(ipv4->GetNetDevice(RADIO_INTERFACE)),
                                    rate_kbps, settings.tuning);
    socket = Socket::CreateSocket(ipv4->GetObject<Node>(), UdpSocketFactory::GetTypeId());
    socket->SetAllowBroadcast(true);
    socket->Bind(InetSocketAddress(OLSR_UDP_PORT));
    socket->SetRecvCallback(MakeCallback(&Router::on_packet, this));
    ipv4->TraceConnectWithoutContext("Tx", MakeCallback(&Router::count, this).Bind(true));
    ipv4->TraceConnectWithoutContext("Rx", MakeCallback(&Router::count, this).Bind(false));

    olsr_settings engine_settings = config_olsr(&settings);
    olsr_host host = make_host();
    olsr_iface_info info = {"wlan0", to_addr(own.GetLocal()), 1500, false};

    snprintf(engine_settings.hostname, NAME_SIZE, "n%u", ipv4->GetObject<Node>()->GetId());
    engine = olsr_create(&engine_settings, &info.addr, &host, seed, now_ms());
    NS_ABORT_MSG_UNLESS(engine && olsr_iface_up(engine, 0, &info, now_ms()), "out of memory");
    sample();
}

void Router::run()
{
    timer_at = TIME_NEVER;
    olsr_run(engine, now_ms());
    settle();
}

/* Follows every call into the engine, since its callbacks may not call it. */
void Router::settle()
{
    if (std::exchange(pins_stale, false)) {
        pins.clear();
        olsr_each_pin(
            engine, [](void *context, const olsr_pin *pin) { self(context).pins.push_back(*pin); },
            this);
    }
    release_held();

    time_ms deadline = olsr_deadline(engine);

    if (deadline == timer_at)
        return;
    timer.Cancel();
    timer_at = deadline;

    /* Real clocks do not tick together; these would make all timers of one millisecond collide. */
    Time wait = MilliSeconds(std::max<time_ms>(deadline - now_ms(), 0));
    Time into_tick = Simulator::Now() - MilliSeconds(now_ms());

    timer = Simulator::Schedule(Max(wait - into_tick + MicroSeconds(seed % 1000), Time(0)),
                                &Router::run, this);
}

void Router::sample()
{
    probe_sample sample = probe->sample(all, realtime, now_ms());

    olsr_sample(engine, 0, &sample, now_ms());
    for (Ipv4Address next_hop : std::exchange(realtime_next_hops, {})) {
        addr remote = to_addr(next_hop);

        olsr_link_in_use(engine, 0, &remote, now_ms());
    }
    if (std::exchange(internet_traffic, false))
        olsr_want_internet(engine, now_ms());
    settle();
    Simulator::Schedule(MilliSeconds(settings.tuning.interval_ms), &Router::sample, this);
}

void Router::on_packet(Ptr<Socket>)
{
    Address from;

    while (Ptr<Packet> packet = socket->RecvFrom(from)) {
        std::vector<uint8_t> bytes(packet->GetSize());
        addr source = to_addr(InetSocketAddress::ConvertFrom(from).GetIpv4());

        packet->CopyData(bytes.data(), bytes.size());
        olsr_receive(engine, 0, &source, bytes.data(), bytes.size(), now_ms());
    }
    settle();
}

void Router::count(bool sent, Ptr<const Packet> packet, Ptr<Ipv4>, uint32_t iface)
{
    uint8_t header[2];

    packet->CopyData(header, sizeof(header));
    for (probe_realtime *totals : {&all, &realtime}) {
        if (iface != RADIO_INTERFACE || (totals == &realtime && !is_realtime(header[1])))
            continue;
        (sent ? totals->tx_packets : totals->rx_packets)++;
        (sent ? totals->tx_bytes : totals->rx_bytes) += packet->GetSize();
    }
}

bool Router::admit(Ipv4Address destination, uint32_t flow_kbps, uint32_t packet_bytes)
{
    olsr_flow_request request = {to_addr(destination), {}, flow_kbps, packet_bytes, 0};
    olsr_flow_view answer;
    bool admitted = olsr_flow_add(engine, &request, &answer, now_ms());

    if (verbose)
        std::cerr << now_ms() << " ms " << own.GetLocal() << ": " << answer.reason << "\n";
    settle();
    return admitted;
}

/* The engine's callbacks */

void Router::send(const uint8_t *packet, size_t size)
{
    InetSocketAddress everyone(Ipv4Address::GetBroadcast(), OLSR_UDP_PORT);

    everyone.SetTos(DSCP_CONTROL << 2);

    /* Without a host's latency, all who answer one broadcast would do so in the same slot. */
    sent_at =
        Max(sent_at, Simulator::Now() + MicroSeconds(random_below(&latency_seed, LATENCY_US)));
    Simulator::Schedule(sent_at - Simulator::Now(), [=, copy = Create<Packet>(packet, size)] {
        socket->SendTo(copy, 0, everyone);
    });
}

void Router::change_route(const olsr_route *before, const olsr_route *after)
{
    if (after)
        routes[after->traffic][from_addr(after->destination.addr)] = from_addr(after->next_hop);
    else
        routes[before->traffic].erase(from_addr(before->destination.addr));
}

bool Router::describe_link(const addr &remote, probe_link *link) const
{
    auto entry = ipv4->GetInterface(RADIO_INTERFACE)->GetArpCache()->Lookup(from_addr(remote));

    return entry && probe->link(Mac48Address::ConvertFrom(entry->GetMacAddress()), link);
}

/* Forwarding */

bool Router::is_realtime(uint8_t tos) const
{
    return settings.kernel.realtime_dscp >> (tos >> 2) & 1;
}

Ptr<Ipv4Route> Router::route_via(Ipv4Address next_hop, uint32_t iface) const
{
    auto route = Create<Ipv4Route>();

    route->SetDestination(next_hop);
    route->SetGateway(next_hop);
    route->SetSource(own.GetLocal());
    route->SetOutputDevice(ipv4->GetNetDevice(iface));
    return route;
}

Ptr<Ipv4Route> Router::look_up(Ipv4Address from, Ipv4Address to, uint8_t tos)
{
    const auto &table = routes[is_realtime(tos) ? CLASS_REALTIME : CLASS_BEST_EFFORT];
    bool beyond_mesh = !own.GetMask().IsMatch(own.GetLocal(), to);
    auto route = table.find(beyond_mesh ? Ipv4Address::GetZero() : to);
    std::optional<Ipv4Address> next_hop;

    internet_traffic |= beyond_mesh;
    if (route != table.end())
        next_hop = route->second;
    for (const olsr_pin &pin : pins)
        if (is_realtime(tos) && from_addr(pin.destination) == to &&
            from_addr(pin.source.addr) == from)
            next_hop = from_addr(pin.next_hop);
    if (next_hop && is_realtime(tos))
        realtime_next_hops.insert(*next_hop);
    return next_hop ? route_via(*next_hop, RADIO_INTERFACE) : nullptr;
}

bool Router::may_hold(Ipv4Address to) const
{
    internet_state state = engine ? olsr_internet_state(engine) : INTERNET_NONE;

    return !own.GetMask().IsMatch(own.GetLocal(), to) &&
           (state == INTERNET_UNKNOWN || state == INTERNET_SEARCHING);
}

void Router::release_held()
{
    if (held.empty() || olsr_internet_state(engine) == INTERNET_SEARCHING)
        return;
    for (const Held &one : std::exchange(held, {}))
        if (auto route =
                look_up(one.header.GetSource(), one.header.GetDestination(), one.header.GetTos()))
            one.forward(route, one.packet, one.header);
}

Ptr<Ipv4Route> Router::RouteOutput(Ptr<Packet> packet, const Ipv4Header &header, Ptr<NetDevice>,
                                   Socket::SocketErrno &error)
{
    SocketIpTosTag tag;
    uint8_t tos = packet && packet->PeekPacketTag(tag) ? tag.GetTos() : 0;
    auto route = look_up(own.GetLocal(), header.GetDestination(), tos);

    /* By way of the loopback interface the packet comes to RouteInput(), which can hold it. */
    if (!route && may_hold(header.GetDestination()))
        route = route_via(Ipv4Address::GetLoopback(), 0);
    error = route ? Socket::ERROR_NOTERROR : Socket::ERROR_NOROUTETOHOST;
    return route;
}

bool Router::RouteInput(Ptr<const Packet> packet, const Ipv4Header &header,
                        Ptr<const NetDevice> device, UnicastForwardCallback forward,
                        MulticastForwardCallback, LocalDeliverCallback deliver, ErrorCallback)
{
    int32_t iface = ipv4->GetInterfaceForDevice(device);
    Ipv4Address to = header.GetDestination();

    if (ipv4->IsDestinationAddress(to, iface)) {
        deliver(packet, header, iface);
    } else if (auto route = look_up(header.GetSource(), to, header.GetTos())) {
        forward(route, packet, header);
    } else if (may_hold(to) && held.size() < MAX_HELD) {
        held.push_back({packet, header, forward});
        olsr_want_internet(engine, now_ms());
        settle();
    } else {
        return false;
    }
    return true;
}

void Router::PrintRoutingTable(Ptr<OutputStreamWrapper> out, Time::Unit) const
{
    for (traffic_class traffic : {CLASS_REALTIME, CLASS_BEST_EFFORT})
        for (const auto &[to, next_hop] : routes[traffic])
            *out->GetStream() << traffic_class_name(traffic) << " " << to << " " << next_hop
                              << "\n";
}
