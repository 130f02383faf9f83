/* Hands the replies of claimed connections to the receive queue's AF_XDP socket and leaves every
 * other packet to the kernel. src/nic/filter/mod.rs fills the maps and mirrors their layout.
 *
 * The verifier inlines array lookups, so a reply costs two indexed loads and a comparison. */
#include "common.h"

#define CLAIMS_PER_PORT 4
#define MAX_FLOWS 1024
#define PROTOCOL_ICMP 1
#define PROTOCOL_TCP 6
#define PROTOCOL_ICMPV6 58

/* All that identifies a reply, except its local port. Fields are in network byte order, and an
 * IPv4 address fills the first word of its field. */
struct flow {
    u32 target[4];
    u32 local[4];
    u16 target_port;
    u8 protocol;
    u8 ip_version;
};

/* Positions in `flows`, counted from 1; a 0 ends the list. */
struct claims {
    u16 flow[CLAIMS_PER_PORT];
};

MAP(ports, MAP_ARRAY, struct claims, 65536);
MAP(flows, MAP_ARRAY, struct flow, MAX_FLOWS);
MAP(sockets, MAP_XSK, u32, 1); /* Resized to the number of queues before loading. */

INLINE int same_address(const u32 *left, const u32 *right, u8 ip_version)
{
    if (ip_version == 4)
        return left[0] == right[0];
    return left[0] == right[0] && left[1] == right[1] && left[2] == right[2] && left[3] == right[3];
}

/* TCP has no port 0, so that stands for any server. */
INLINE int is_from(const struct flow *flow, const u32 *address, u16 port)
{
    if (flow->protocol == PROTOCOL_TCP && !flow->target_port)
        return 1;
    return flow->target_port == port && same_address(flow->target, address, flow->ip_version);
}

INLINE int steer(struct xdp_md *context, u8 ip_version, u8 protocol, const u32 *source,
                 const u32 *destination, const struct udp *transport)
{
    /* An echo's identifier, which stands for its port, is where UDP has its length. */
    int is_icmp = protocol == PROTOCOL_ICMP || protocol == PROTOCOL_ICMPV6;
    u32 port = NET16(is_icmp ? transport->length : transport->destination);
    const struct claims *claims = bpf_map_lookup_elem(&ports, &port);
    if (!claims)
        return XDP_PASS;

#pragma unroll
    for (int i = 0; i < CLAIMS_PER_PORT; i++) {
        if (!claims->flow[i])
            break;
        u32 index = claims->flow[i] - 1;
        const struct flow *flow = bpf_map_lookup_elem(&flows, &index);
        if (flow && flow->ip_version == ip_version && flow->protocol == protocol &&
            is_from(flow, source, transport->source) &&
            same_address(flow->local, destination, ip_version))
            return bpf_redirect_map(&sockets, context->rx_queue_index, XDP_PASS);
    }
    return XDP_PASS;
}

INLINE int inspect(struct xdp_md *context, u16 ether_type, const void *network, const void *end)
{
    if (ether_type == NET16(ETHER_IPV4)) {
        const struct ipv4 *ip = network;
        const struct udp *transport = (const void *)(ip + 1);
        if ((const void *)(transport + 1) > end || !is_plain_ipv4(ip))
            return XDP_PASS;
        return steer(context, 4, ip->protocol, &ip->source, &ip->destination, transport);
    }
    if (ether_type == NET16(ETHER_IPV6)) {
        const struct ipv6 *ip = network;
        const struct udp *transport = (const void *)(ip + 1);
        if ((const void *)(transport + 1) > end)
            return XDP_PASS;
        /* An extension header, a fragment's included, matches no flow's protocol. */
        return steer(context, 6, ip->next_header, ip->source, ip->destination, transport);
    }
    return XDP_PASS;
}

SECTION("xdp")
int xgen_filter(struct xdp_md *context)
{
    const void *end = (void *)(long)context->data_end;
    const struct ethernet *ethernet = (void *)(long)context->data;
    const struct vlan *vlan = (const void *)(ethernet + 1);
    if ((const void *)(vlan + 1) > end)
        return XDP_PASS;
    if (ethernet->type == NET16(ETHER_VLAN))
        return inspect(context, vlan->type, vlan + 1, end);
    return inspect(context, ethernet->type, ethernet + 1, end);
}
