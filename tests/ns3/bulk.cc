#include "bulk.h"

#include <ns3/packet.h>
#include <ns3/simulator.h>
#include <ns3/tcp-socket-factory.h>
#include <ns3/uinteger.h>

using namespace ns3;

namespace
{

/* Linux's segment on an MTU of 1500, and a window that no path here can fill. */
constexpr uint32_t SEGMENT_BYTES = 1448, BUFFER_BYTES = 1 << 20;

constexpr double RETRY_S = 0.1;

Ptr<Socket> open_socket(Ptr<Node> node)
{
    auto socket = Socket::CreateSocket(node, TcpSocketFactory::GetTypeId());

    socket->SetAttribute("SegmentSize", UintegerValue(SEGMENT_BYTES));
    socket->SetAttribute("SndBufSize", UintegerValue(BUFFER_BYTES));
    socket->SetAttribute("RcvBufSize", UintegerValue(BUFFER_BYTES));

    /* RFC 6298, 2.1; ns-3 waits 3 s for the answer to a SYN. */
    socket->SetAttribute("ConnTimeout", TimeValue(Seconds(1)));
    return socket;
}

} // namespace

Bulk::Bulk(Ptr<Node> from, Ptr<Node> to, InetSocketAddress address, Time start, Time until)
    : end(until)
{
    auto listener = open_socket(to);

    listener->Bind(InetSocketAddress(address.GetPort()));
    listener->Listen();
    listener->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address &>(),
                                MakeCallback(&Bulk::on_accept, this));
    Simulator::ScheduleWithContext(from->GetId(), start, &Bulk::connect, this, from, address);
}

/* Until there is a route. */
void Bulk::connect(Ptr<Node> from, InetSocketAddress address)
{
    auto socket = open_socket(from);

    socket->SetSendCallback(MakeCallback(&Bulk::on_room, this));
    if (socket->Connect(address) != 0)
        Simulator::Schedule(Seconds(RETRY_S), &Bulk::connect, this, from, address);
}

void Bulk::on_room(Ptr<Socket> socket, uint32_t)
{
    if (socket->GetTxAvailable() > BUFFER_BYTES / 2)
        socket->Send(Create<Packet>(socket->GetTxAvailable()));
}

void Bulk::on_accept(Ptr<Socket> socket, const Address &)
{
    socket->SetRecvCallback(MakeCallback(&Bulk::on_data, this));
}

void Bulk::on_data(Ptr<Socket> socket)
{
    while (Ptr<Packet> packet = socket->Recv())
        if (Simulator::Now() < end)
            received += packet->GetSize();
}
