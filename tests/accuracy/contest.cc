/*
 * One channel in ns-3, on which our station and some foreign ones send to a common receiver. All
 * hear each other equally well, so frames that collide are lost. Prints each side's goodput and our
 * station's busy share as JSON, and saves what our station hears.
 */
#include <ns3/core-module.h>
#include <ns3/mobility-helper.h>
#include <ns3/wifi-mac-queue.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-net-device.h>
#include <ns3/wifi-phy-state-helper.h>
#include <ns3/yans-wifi-helper.h>

using namespace ns3;

namespace
{

constexpr uint16_t OWN_TYPE = 0x88b5, FOREIGN_TYPE = 0x88b6; /* EtherTypes for experiments */
constexpr uint32_t BACKLOG_PACKETS = 140;                    /* two full aggregates */
constexpr double SATURATED = -1;

struct Side {
    std::string mode; /* as ns-3 names it */
    uint32_t stations = 1, bytes = 1500;
    uint32_t burst = 1; /* packets that reach the queue together */
    double kbps = 0;    /* offered by all its stations */
    uint64_t delivered_bytes = 0;

    void declare(CommandLine &line, const std::string &name)
    {
        line.AddValue(name + "-mode", "such as HtMcs7", mode);
        line.AddValue(name + "-stations", "how many send", stations);
        line.AddValue(name + "-bytes", "of an IP packet", bytes);
        line.AddValue(name + "-burst", "packets at a time", burst);
        line.AddValue(name + "-kbps", "offered; -1 saturates", kbps);
    }
};

Side own, foreign;
Time from, until, on_air;
Address sink;

void send(Ptr<WifiNetDevice> device, const Side *side, uint32_t packets)
{
    while (packets--)
        device->Send(Create<Packet>(side->bytes), sink, side == &own ? OWN_TYPE : FOREIGN_TYPE);
}

void offer(Ptr<WifiNetDevice> device, const Side *side, Ptr<UniformRandomVariable> jitter)
{
    Ptr<WifiMac> mac = device->GetMac();
    Time gap = MicroSeconds(200);

    if (side->kbps == SATURATED) {
        send(device, side,
             BACKLOG_PACKETS -
                 mac->GetTxopQueue(mac->GetQosSupported() ? AC_BE : AC_BE_NQOS)->GetNPackets());
    } else {
        send(device, side, side->burst);
        gap = Seconds(jitter->GetValue(0.9, 1.1) * side->stations * side->burst * side->bytes * 8 /
                      (side->kbps * 1000));
    }
    Simulator::Schedule(gap, offer, device, side, jitter);
}

bool on_delivery(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t type, const Address &)
{
    if (Simulator::Now() >= from)
        (type == OWN_TYPE ? own : foreign).delivered_bytes += packet->GetSize();
    return true;
}

void on_state(Time start, Time duration, WifiPhyState state)
{
    if (state != WifiPhyState::IDLE)
        on_air += Max(Min(start + duration, until) - Max(start, from), Time());
}

YansWifiPhyHelper make_phy(unsigned width_mhz, unsigned streams)
{
    YansWifiChannelHelper channel;
    YansWifiPhyHelper phy;

    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::FixedRssLossModel", "Rss", DoubleValue(-35));
    phy.SetChannel(channel.Create());
    phy.Set("ChannelSettings", StringValue("{0, " + std::to_string(width_mhz) + ", BAND_5GHZ, 0}"));
    for (const char *name :
         {"Antennas", "MaxSupportedTxSpatialStreams", "MaxSupportedRxSpatialStreams"})
        phy.Set(name, UintegerValue(streams));
    phy.SetPcapDataLinkType(WifiPhyHelper::DLT_IEEE802_11_RADIO);
    return phy;
}

Ptr<WifiNetDevice> make_station(const YansWifiPhyHelper &phy, const std::string &standard,
                                const std::string &mode)
{
    const std::map<std::string, WifiStandard> standards = {{"a", WIFI_STANDARD_80211a},
                                                           {"n", WIFI_STANDARD_80211n},
                                                           {"ac", WIFI_STANDARD_80211ac},
                                                           {"ax", WIFI_STANDARD_80211ax}};
    Ptr<Node> node = CreateObject<Node>();
    WifiHelper wifi;
    WifiMacHelper mac;

    MobilityHelper().Install(node);
    wifi.SetStandard(standards.at(standard));
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", StringValue(mode));
    mac.SetType("ns3::AdhocWifiMac");
    return DynamicCast<WifiNetDevice>(wifi.Install(phy, mac, node).Get(0));
}

} // namespace

int main(int argc, char **argv)
{
    const Time traffic_at = MilliSeconds(100);
    std::string standard = "n", pcap;
    unsigned width_mhz = 20, streams = 1;
    double warm_s = 0.05, span_s = 1;
    CommandLine line;

    line.AddValue("standard", "a, n, ac or ax", standard);
    line.AddValue("width", "in MHz", width_mhz);
    line.AddValue("streams", "of every station", streams);
    line.AddValue("warm", "seconds of traffic before the measurement", warm_s);
    line.AddValue("span", "seconds of measurement", span_s);
    line.AddValue("pcap", "where to save what our station hears", pcap);
    own.declare(line, "own");
    foreign.declare(line, "foreign");
    line.Parse(argc, argv);
    Config::SetDefault("ns3::PcapFileWrapper::CaptureSize", UintegerValue(128));
    from = traffic_at + Seconds(warm_s);
    until = from + Seconds(span_s);

    YansWifiPhyHelper phy = make_phy(width_mhz, streams);
    Ptr<WifiNetDevice> receiver = make_station(phy, standard, own.mode), ours;
    auto jitter = CreateObject<UniformRandomVariable>();

    sink = receiver->GetAddress();
    receiver->SetReceiveCallback(MakeCallback(on_delivery));
    for (unsigned i = 0; i <= foreign.stations; i++) {
        const Side *side = i ? &foreign : &own;
        Ptr<WifiNetDevice> device = make_station(phy, standard, side->mode);

        ours = i ? ours : device;
        if (side->kbps == 0)
            continue;

        /* Each sets up its Block Ack agreement undisturbed. */
        Simulator::Schedule(MilliSeconds(1 + 15 * i), send, device, side, 3);
        Simulator::Schedule(traffic_at + Seconds(jitter->GetValue(0, warm_s / 2)), offer, device,
                            side, jitter);
    }
    ours->GetPhy()->GetState()->TraceConnectWithoutContext("State", MakeCallback(on_state));
    if (!pcap.empty())
        Simulator::Schedule(from, [&] { phy.EnablePcap(pcap, ours, true, true); });
    Simulator::Stop(until);
    Simulator::Run();
    printf("{\"own_kbps\": %.0f, \"foreign_kbps\": %.0f, \"busy\": %.5f}\n",
           own.delivered_bytes * 0.008 / span_s, foreign.delivered_bytes * 0.008 / span_s,
           on_air.GetSeconds() / span_s);
    Simulator::Destroy();
}
