#include "trace.h"

#include <iomanip>
#include <ns3/mobility-model.h>
#include <ns3/queue-disc.h>
#include <ns3/simulator.h>
#include <ns3/traffic-control-layer.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>

using namespace ns3;

namespace
{

const char NO_ROUTE[] = "lost for want of a route", QUEUE_DROP[] = "dropped by the queue";

const char *cause_of(WifiMacDropReason reason)
{
    switch (reason) {
    case WIFI_MAC_DROP_FAILED_ENQUEUE:
        return QUEUE_DROP;
    case WIFI_MAC_DROP_REACHED_RETRY_LIMIT:
        return "lost at the retry limit";
    default:
        return "expired in the radio";
    }
}

template <typename... Arguments, typename Function>
void listen(Ptr<Object> source, const char *name, Function function)
{
    NS_ABORT_UNLESS(
        source->TraceConnectWithoutContext(name, Callback<void, Arguments...>(function)));
}

} // namespace

Trace::Trace(const Air &mesh) : air(mesh)
{
    for (unsigned channel = 0; channel < air.channels.size(); channel++)
        for (unsigned node = 0; node < air.nodes.GetN(); node++)
            watch(node, channel);
}

void Trace::watch(unsigned node, unsigned channel)
{
    auto radio = DynamicCast<WifiNetDevice>(air.channels[channel].Get(node));
    auto queue =
        radio->GetNode()->GetObject<TrafficControlLayer>()->GetRootQueueDiscOnDevice(radio);

    nodes[radio->GetAddress()] = node;
    listen<Ptr<const QueueDiscItem>>(queue, "Enqueue", [=](auto item) {
        on_queued(item->GetPacket()->GetUid(), item->GetAddress(), channel);
    });
    listen<Ptr<const QueueDiscItem>>(
        queue, "Drop", [=](auto item) { set_fate(item->GetPacket()->GetUid(), node, QUEUE_DROP); });
    listen<WifiMacDropReason, Ptr<const WifiMpdu>>(
        radio->GetMac(), "DroppedMpdu", [=](auto reason, auto frame) {
            set_fate(frame->GetPacket()->GetUid(), node, cause_of(reason));
        });
    listen<Ptr<const WifiMpdu>>(radio->GetMac(), "AckedMpdu", [=](auto frame) {
        set_fate(frame->GetPacket()->GetUid(), node,
                 "acknowledged, but kept by the receiver's MAC");
    });
    listen<WifiConstPsduMap, WifiTxVector, double>(
        radio->GetPhy(), "PhyTxPsduBegin", [=](auto users, auto vector, double) {
            for (const auto &frame : *users.begin()->second)
                on_attempt(frame->GetPacket()->GetUid(), node,
                           vector.GetMode().GetDataRate(vector) / 1e6,
                           frame->GetHeader().IsQosData() ? frame->GetHeader().GetQosTid() : 0);
        });
}

/* A sender may go on trying, or give up, after the packet has in fact arrived. */
Trace::Parcel *Trace::parcel_at(uint64_t id, unsigned node)
{
    auto found = parcels.find(id);

    return found != parcels.end() && std::get<1>(found->second.hop) == node ? &found->second
                                                                            : nullptr;
}

void Trace::on_sent(uint64_t id, unsigned flow, unsigned node)
{
    parcels[id] = {{flow, node, NOWHERE, 0}, {}, Simulator::Now(), {}, NO_ROUTE};
}

void Trace::on_queued(uint64_t id, const Address &receiver, unsigned channel)
{
    auto found = parcels.find(id);

    if (found == parcels.end() || !nodes.count(receiver))
        return;

    Parcel &parcel = found->second;

    parcel.hop = {std::get<0>(parcel.hop), std::get<1>(parcel.hop), nodes[receiver], channel};
    parcel.fate = "lost otherwise";

    Hop &hop = hops[parcel.hop];

    if (!hop.queued++)
        hop.first = Simulator::Now();
    hop.last = Simulator::Now();
}

void Trace::on_attempt(uint64_t id, unsigned node, double rate_mbps, unsigned priority)
{
    if (const Parcel *parcel = parcel_at(id, node)) {
        Hop &hop = hops[parcel->hop];

        hop.attempts++;
        hop.rate_mbps += rate_mbps;
        hop.priorities[priority]++;
    }
}

void Trace::set_fate(uint64_t id, unsigned node, const char *fate)
{
    if (Parcel *parcel = parcel_at(id, node))
        parcel->fate = fate;
}

void Trace::on_arrival(uint64_t id, unsigned node)
{
    Parcel &parcel = parcels.at(id);
    Hop &hop = hops[parcel.hop];
    Time delay = Simulator::Now() - parcel.queued_at;

    hop.arrived++;
    hop.delay_ms += delay.GetSeconds() * 1000;
    if (delay > parcel.slowest) {
        parcel.slowest = delay;
        parcel.slowest_hop = parcel.hop;
    }
    parcel.hop = {std::get<0>(parcel.hop), node, NOWHERE, 0};
    parcel.queued_at = Simulator::Now();
    parcel.fate = NO_ROUTE;
}

void Trace::on_delivery(uint64_t id, bool timely)
{
    if (!timely)
        hops[parcels.at(id).slowest_hop].faults["late after waiting longest here"]++;
    parcels.erase(id);
}

void Trace::report_hop(std::ostream &out, const Key &key, const Hop &hop) const
{
    auto [flow, from, to, channel] = key;
    auto place = [&](unsigned node) { return air.nodes.Get(node)->GetObject<MobilityModel>(); };
    auto mean = [](double sum, uint64_t count) { return count ? sum / count : 0; };

    out << "flow " << flow << " hop " << from;
    if (to != NOWHERE) {
        out << ">" << to << " channel " << channel << ", " << std::setprecision(0)
            << place(from)->GetDistanceFrom(place(to)) << " m, " << std::setprecision(1)
            << hop.first.GetSeconds() << " to " << hop.last.GetSeconds() << " s: " << hop.queued
            << " packets, " << hop.attempts << " attempts at " << mean(hop.rate_mbps, hop.attempts)
            << " Mbit/s, " << mean(hop.delay_ms, hop.arrived) << " ms, priority";
        for (auto [priority, attempts] : hop.priorities)
            out << " " << priority << " (" << attempts << ")";
    }
    for (const auto &[fault, packets] : hop.faults)
        out << "; " << packets << " " << fault;
    out << "\n";
}

void Trace::report(std::ostream &out)
{
    for (const auto &[id, parcel] : std::exchange(parcels, {}))
        hops[parcel.hop].faults[parcel.fate]++;
    out << std::fixed;
    for (const auto &[key, hop] : hops)
        report_hop(out, key, hop);
}
