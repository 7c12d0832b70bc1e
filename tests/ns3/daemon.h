/*
 * The engine's host: what daemon/linux/main is to it on a real node. This header names none of the
 * engine's, so that a change to those recompiles one file.
 */
#ifndef QOLSR_NS3_DAEMON_H
#define QOLSR_NS3_DAEMON_H

#include <map>
#include <ns3/ipv4-address.h>
#include <ns3/node.h>
#include <string>
#include <vector>

struct DaemonOptions {
    std::vector<std::string> settings; /* KEY=VALUE */
    bool deaf, verbose;
};

/* From a flow's admission until its path is in place. */
extern const unsigned ADMISSION_SETTLE_MS;

/* Throws std::invalid_argument, with qolsrd's own words, if it would refuse one. */
void check_settings(const std::vector<std::string> &settings);

/* On a node that routes by a Kernel. `rate_kbps` is as radio_kbps() gives it. */
void start_daemon(ns3::Ptr<ns3::Node> node, const DaemonOptions &options, uint32_t rate_kbps,
                  uint64_t seed);

/* Asks for a flow from this node, as `qolsr flow add` does. */
bool admit_flow(ns3::Ptr<ns3::Node> node, ns3::Ipv4Address destination, uint32_t rate_kbps,
                uint32_t packet_bytes);

/* Adds the size of each message in an OLSR packet to the sum for its type. */
void add_message_bytes(const uint8_t *packet, size_t size, std::map<std::string, uint64_t> &sums);

#endif
