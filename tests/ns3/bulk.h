/* A TCP transfer that sends as much as the path takes. */
#ifndef QOLSR_NS3_BULK_H
#define QOLSR_NS3_BULK_H

#include <ns3/inet-socket-address.h>
#include <ns3/node.h>
#include <ns3/nstime.h>
#include <ns3/socket.h>

class Bulk
{
  public:
    Bulk(ns3::Ptr<ns3::Node> from, ns3::Ptr<ns3::Node> to, ns3::InetSocketAddress address,
         ns3::Time start, ns3::Time end);
    Bulk(const Bulk &) = delete;

    /* In order, and before the end. */
    uint64_t received_bytes() const
    {
        return received;
    }

  private:
    void connect(ns3::Ptr<ns3::Node> from, ns3::InetSocketAddress address);
    void on_room(ns3::Ptr<ns3::Socket> socket, uint32_t);
    void on_accept(ns3::Ptr<ns3::Socket> socket, const ns3::Address &);
    void on_data(ns3::Ptr<ns3::Socket> socket);

    ns3::Time end;
    uint64_t received = 0;
};

#endif
