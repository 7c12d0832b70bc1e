#include "daemon.h"

#include <ns3/simulator.h>

#include "kernel.h"
#include "probe.h"

extern "C" {
#include "qolsr/config.h"
#include "qolsr/olsr_flow.h"
#include "qolsr/olsr_view.h"
}

using namespace ns3;

const unsigned ADMISSION_SETTLE_MS = FLOW_SETTLE_MS;

namespace
{

/* The most that a packet takes from the engine to the radio. */
constexpr uint32_t LATENCY_US = 500;

/* For the kernel to wake the daemon, and for that to read the counters. */
constexpr uint32_t TRIPWIRE_MS = 2;

/* Between the frames that keep the rate of an unused link fresh, as qolsrd sends them. */
constexpr uint32_t NUDGE_GAP_MS = 5000;

/* A radio that sent this many packets since the last sample is polled for this many intervals. */
constexpr uint32_t POLLED_FROM_PACKETS = 3, POLLED_INTERVALS = 2;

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

/* 0.0.0.0 for one of no family. */
Ipv4Address from_addr(const addr &address)
{
    return Ipv4Address::Deserialize(address.bytes);
}

probe_realtime to_totals(const Kernel::Totals &totals)
{
    probe_realtime converted = {};

    converted.rx_packets = totals.received.packets;
    converted.rx_bytes = totals.received.bytes;
    converted.tx_packets = totals.sent.packets;
    converted.tx_bytes = totals.sent.bytes;
    return converted;
}

config read_settings(const std::vector<std::string> &assignments)
{
    config settings;
    struct error error;

    config_defaults(&settings);
    for (const std::string &assignment : assignments)
        if (!config_assign(&settings, assignment.c_str(), &error))
            throw std::invalid_argument(error.text);
    return settings;
}

class Daemon : public Object
{
  public:
    static TypeId GetTypeId()
    {
        static TypeId id = TypeId("Daemon").SetParent<Object>();

        return id;
    }

    Daemon(Ptr<Node> node, const DaemonOptions &options, uint32_t rate_kbps, uint64_t seed);
    ~Daemon() override;

    bool admit(Ipv4Address destination, uint32_t rate_kbps, uint32_t packet_bytes);

  private:
    struct Timer {
        EventId event;
        time_ms at = TIME_NEVER;
    };

    olsr_host make_host();
    void attach_kernel();
    void start(uint32_t rate_kbps);
    void set_timer(Timer &timer, time_ms at, void (Daemon::*expire)());
    void settle();
    void run();
    void sample();
    void on_trip();
    void count_flows();
    void poll_stations();
    std::vector<Kernel::NextHop> neighbors() const;
    void nudge();
    void install_pins();
    void send(const Kernel::NextHop &to, const uint8_t *packet, size_t size, bool as_realtime);
    void change_route(const olsr_route *before, const olsr_route *after);
    void log(const char *line) const;

    DaemonOptions options;
    config settings;
    uint32_t node_id;
    uint64_t seed, latency_seed;
    Ptr<Kernel> kernel;
    std::vector<std::unique_ptr<Probe>> probes; /* by radio, which is the engine's interface */
    struct olsr *engine = nullptr;

    Timer engine_timer, count_timer, sample_timer, poll_timer;
    time_ms sampled_at = 0;
    std::map<unsigned, time_ms> polled_until; /* by radio */
    uint64_t realtime_packets = 0;            /* at the latest sample */
    Time sent_at;
    bool pins_stale = false, holding = false;
};

Daemon &self(void *context)
{
    return *static_cast<Daemon *>(context);
}

Daemon::Daemon(Ptr<Node> node, const DaemonOptions &wanted, uint32_t rate_kbps, uint64_t node_seed)
    : options(wanted), settings(read_settings(options.settings)), node_id(node->GetId()),
      seed(node_seed), latency_seed(~node_seed),
      kernel(DynamicCast<Kernel>(node->GetObject<Ipv4>()->GetRoutingProtocol()))
{
    /* Nodes do not boot, and so do not sample, in step. */
    Simulator::ScheduleWithContext(node_id, MicroSeconds(random_below(&seed, 1000000)),
                                   &Daemon::start, this, rate_kbps);
}

Daemon::~Daemon()
{
    if (engine)
        olsr_destroy(engine);
}

/* Starting */

olsr_host Daemon::make_host()
{
    olsr_host host = {};

    host.context = host.log.context = this;
    host.send = [](void *context, unsigned radio, const uint8_t *packet, size_t size) {
        self(context).send({radio, Ipv4Address::GetBroadcast()}, packet, size, false);
    };
    host.send_to = [](void *context, unsigned radio, const addr *remote, const uint8_t *packet,
                      size_t size, bool as_realtime) {
        self(context).send({radio, from_addr(*remote)}, packet, size, as_realtime);
    };
    host.route = [](void *context, const olsr_route *before, const olsr_route *after) {
        self(context).change_route(before, after);
    };
    host.link = [](void *context, unsigned radio, const addr *remote, probe_link *link) {
        auto mac = self(context).kernel->mac_of({radio, from_addr(*remote)});

        return mac && self(context).probes[radio]->link(Mac48Address::ConvertFrom(*mac), link);
    };
    host.pins_changed = [](void *context) { self(context).pins_stale = true; };
    host.clock_us = host.arrival_us = [](void *) { return Simulator::Now().GetMicroSeconds(); };
    if (options.verbose)
        host.log.write = [](void *context, log_level, const char *line) {
            self(context).log(line);
        };
    return host;
}

void Daemon::attach_kernel()
{
    kernel->realtime_dscp = settings.kernel.realtime_dscp;
    kernel->open([this](const Kernel::NextHop &from, const std::vector<uint8_t> &bytes) {
        addr source = to_addr(from.second);

        olsr_receive(engine, from.first, &source, bytes.data(), bytes.size(), now_ms());
        settle();
    });
    kernel->may_hold = [this] {
        internet_state state = olsr_internet_state(engine);

        return state == INTERNET_UNKNOWN || state == INTERNET_SEARCHING;
    };
    kernel->on_holding = [this] {
        holding = true;
        olsr_want_internet(engine, now_ms());
        settle();
    };
}

void Daemon::start(uint32_t rate_kbps)
{
    olsr_settings engine_settings = config_olsr(&settings);
    olsr_host host = make_host();
    addr main_address = to_addr(kernel->address_of(0));

    attach_kernel();
    snprintf(engine_settings.hostname, NAME_SIZE, "n%u", node_id);
    engine = olsr_create(&engine_settings, &main_address, &host, seed, now_ms());
    NS_ABORT_MSG_UNLESS(engine, "out of memory");
    for (unsigned radio = 0; radio < kernel->radio_count(); radio++) {
        olsr_iface_info info = {};

        probes.push_back(
            std::make_unique<Probe>(kernel->device_of(radio), radio, rate_kbps, settings.tuning));
        if (options.deaf)
            probes.back()->hear_only(kernel->realtime_dscp);
        snprintf(info.name, sizeof(info.name), "wlan%u", radio);
        info.addr = to_addr(kernel->address_of(radio));
        info.mtu = 1500;
        NS_ABORT_MSG_UNLESS(olsr_iface_up(engine, radio, &info, now_ms()), "out of memory");
    }
    sample();
    if (!rate_kbps)
        nudge();
}

/* Driving the engine */

void Daemon::set_timer(Timer &timer, time_ms at, void (Daemon::*expire)())
{
    if (at == timer.at)
        return;
    timer.event.Cancel();
    timer.at = at;
    if (at == TIME_NEVER)
        return;

    /* Real clocks do not tick together; these would make all timers of one millisecond collide. */
    Time due = MilliSeconds(std::max(at, now_ms())) + MicroSeconds(seed % 1000);

    timer.event = Simulator::Schedule(Max(due - Simulator::Now(), Time(0)), [=, &timer] {
        timer.at = TIME_NEVER;
        (this->*expire)();
    });
}

/* Follows every call into the engine, since its callbacks may not call it. */
void Daemon::settle()
{
    if (std::exchange(pins_stale, false))
        install_pins();
    if (holding && olsr_internet_state(engine) != INTERNET_SEARCHING) {
        holding = false;
        kernel->release_held();
    }
    set_timer(engine_timer, olsr_deadline(engine), &Daemon::run);
    set_timer(count_timer, olsr_count_deadline(engine), &Daemon::count_flows);
}

void Daemon::run()
{
    olsr_run(engine, now_ms());
    settle();
}

/* As daemon/linux/main/sampling.c does, which never rests on a radio. */
void Daemon::sample()
{
    uint64_t before = std::exchange(realtime_packets, 0);

    for (unsigned radio = 0; radio < probes.size(); radio++) {
        probe_realtime realtime = to_totals(kernel->realtime[radio]);
        probe_sample sample =
            probes[radio]->sample(to_totals(kernel->all[radio]), realtime, now_ms());

        olsr_sample(engine, radio, &sample, now_ms());
        realtime_packets += realtime.rx_packets + realtime.tx_packets;
    }
    for (auto [radio, next_hop] : std::exchange(kernel->realtime_next_hops, {})) {
        addr remote = to_addr(next_hop);

        olsr_link_in_use(engine, radio, &remote, now_ms());
    }
    if (std::exchange(kernel->internet_traffic, false))
        olsr_want_internet(engine, now_ms());
    for (auto [radio, packets] : std::exchange(kernel->routed_packets, {}))
        if (packets >= POLLED_FROM_PACKETS)
            polled_until[radio] = now_ms() + POLLED_INTERVALS * settings.tuning.interval_ms;
    if (poll_timer.at == TIME_NEVER && !polled_until.empty())
        set_timer(poll_timer, now_ms(), &Daemon::poll_stations);
    if (realtime_packets > before)
        count_flows();
    else
        kernel->tripwire = [this] {
            Simulator::Schedule(MilliSeconds(TRIPWIRE_MS), &Daemon::on_trip, this);
        };
    sampled_at = now_ms();
    set_timer(sample_timer, sampled_at + settings.tuning.interval_ms, &Daemon::sample);
    settle();
}

/* Real-time traffic begins after a quiet time. */
void Daemon::on_trip()
{
    time_ms soon = std::max<time_ms>(now_ms(), sampled_at + settings.tuning.interval_ms / 2);

    set_timer(sample_timer, std::min(sample_timer.at, soon), &Daemon::sample);
    count_flows();
}

void Daemon::count_flows()
{
    std::vector<olsr_flow_count> counts;

    for (const auto &[key, total] : kernel->flows) {
        auto [source, destination, received] = key;
        olsr_flow_count &count = counts.emplace_back();

        count.source = to_addr(source);
        count.destination = to_addr(destination);
        count.received = received;
        count.packets = total.packets;
        count.bytes = total.bytes;
    }
    olsr_count_flows(engine, counts.data(), counts.size(), now_ms());
    settle();
}

void Daemon::poll_stations()
{
    bool polled = false;

    for (auto [radio, address] : neighbors()) {
        if (now_ms() >= polled_until[radio])
            continue;

        auto mac = Mac48Address::ConvertFrom(kernel->mac_of({radio, address}).value());
        Probe::Frames frames = probes[radio]->frames_to(mac);
        addr remote = to_addr(address);

        olsr_link_frames(engine, radio, &remote, frames.sent, frames.failed, now_ms());
        polled = true;
    }
    if (polled)
        set_timer(poll_timer, now_ms() + OLSR_FRAMES_POLL_MS, &Daemon::poll_stations);
    settle();
}

/* The far ends of the symmetric links. */
std::vector<Kernel::NextHop> Daemon::neighbors() const
{
    std::vector<Kernel::NextHop> found;

    olsr_each_link(
        engine,
        [](void *list, const olsr_link_view *link) {
            if (link->symmetric)
                static_cast<decltype(&found)>(list)->emplace_back(link->iface,
                                                                  from_addr(link->remote));
        },
        &found);
    return found;
}

void Daemon::nudge()
{
    for (const Kernel::NextHop &neighbor : neighbors())
        kernel->nudge(neighbor);
    Simulator::Schedule(MilliSeconds(NUDGE_GAP_MS), &Daemon::nudge, this);
}

bool Daemon::admit(Ipv4Address destination, uint32_t rate_kbps, uint32_t packet_bytes)
{
    olsr_flow_request request = {};
    olsr_flow_view answer;

    request.destination = to_addr(destination);
    request.rate_kbps = rate_kbps;
    request.packet_bytes = packet_bytes;

    bool admitted = olsr_flow_add(engine, &request, &answer, now_ms());

    if (options.verbose)
        log(answer.reason);
    settle();
    return admitted;
}

/* Carrying out its decisions */

void Daemon::install_pins()
{
    kernel->pins.clear();
    olsr_each_pin(
        engine,
        [](void *context, const olsr_pin *pin) {
            Ipv4Mask mask(static_cast<uint32_t>(~(UINT64_C(0xffffffff) >> pin->source.length)));

            self(context).kernel->pins.push_back({from_addr(pin->source.addr),
                                                  mask,
                                                  from_addr(pin->destination),
                                                  {pin->iface, from_addr(pin->next_hop)}});
        },
        this);
    kernel->priorities.clear();
    for (unsigned radio = 0; radio < OLSR_MAX_IFACES; radio++)
        if (olsr_queue(engine, radio) == QUEUE_BEST_EFFORT)
            kernel->priorities[radio] = QUEUE_BEST_EFFORT_PRIORITY;
}

void Daemon::send(const Kernel::NextHop &to, const uint8_t *packet, size_t size, bool as_realtime)
{
    /* Without a host's latency, all who answer one broadcast would do so in the same slot. */
    sent_at =
        Max(sent_at, Simulator::Now() + MicroSeconds(random_below(&latency_seed, LATENCY_US)));
    Simulator::Schedule(sent_at - Simulator::Now(), [=, copy = std::vector(packet, packet + size)] {
        kernel->send(to, copy, as_realtime);
    });
}

void Daemon::change_route(const olsr_route *before, const olsr_route *after)
{
    const olsr_route *route = after ? after : before;
    auto &table =
        route->traffic == CLASS_REALTIME ? kernel->realtime_routes : kernel->best_effort_routes;

    if (after)
        table[from_addr(route->destination.addr)] = {route->iface, from_addr(route->next_hop)};
    else
        table.erase(from_addr(route->destination.addr));
}

void Daemon::log(const char *line) const
{
    std::cerr << now_ms() << " ms n" << node_id << ": " << line << "\n";
}

} // namespace

void check_settings(const std::vector<std::string> &settings)
{
    read_settings(settings);
}

void start_daemon(Ptr<Node> node, const DaemonOptions &options, uint32_t rate_kbps, uint64_t seed)
{
    node->AggregateObject(CreateObject<Daemon>(node, options, rate_kbps, random_next(&seed)));
}

bool admit_flow(Ptr<Node> node, Ipv4Address destination, uint32_t rate_kbps, uint32_t packet_bytes)
{
    return node->GetObject<Daemon>()->admit(destination, rate_kbps, packet_bytes);
}

void add_message_bytes(const uint8_t *packet, size_t size, std::map<std::string, uint64_t> &sums)
{
    wire_packet reader;
    wire_frame message;
    dialect spoken;

    if (!wire_packet_open(&reader, FAMILY_IPV4, packet, size))
        return;
    while (wire_packet_next(&reader, &message)) {
        message_kind kind = wire_classify(message.header.type, &spoken);

        sums[kind == MESSAGE_UNKNOWN ? std::to_string(message.header.type)
                                     : message_kind_name(kind)] += message.size;
    }
}
