/* IP and a routing protocol on the nodes of a mesh. */
#ifndef QOLSR_NS3_STACK_H
#define QOLSR_NS3_STACK_H

#include <ns3/ipv4-address.h>

#include "air.h"
#include "daemon.h"

struct Routing {
    std::string protocol; /* qolsr; ns-3's olsr or aodv; mixed, in turn with olsr; or fixed */
    DaemonOptions daemon; /* for qolsr */
    uint64_t seed;
};

/* Of a node, or of the host that INTERNET stands for. Every gateway answers for that one. */
ns3::Ipv4Address address_of(unsigned node, unsigned channel = 0);

void install_stack(const Scenario &scenario, const Air &air, const Routing &routing);

#endif
