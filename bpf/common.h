/* The little of the kernel's stable ABI and of the wire formats that the programs use.
 * Spelling it out lets them build with clang alone, with no system headers. */
#pragma once

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

#define SECTION(name) __attribute__((section(name), used))
#define INLINE static inline __attribute__((always_inline))

/* Converts between host and network byte order. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define NET16(value) __builtin_bswap16(value)
#else
#define NET16(value) ((u16)(value))
#endif

enum xdp_action { XDP_ABORTED, XDP_DROP, XDP_PASS, XDP_TX, XDP_REDIRECT };

struct xdp_md {
    u32 data;
    u32 data_end;
    u32 data_meta;
    u32 ingress_ifindex;
    u32 rx_queue_index;
};

enum { MAP_ARRAY = 2, MAP_PERCPU_ARRAY = 6, MAP_XSK = 17 };

/* Declares a map with 32-bit keys, in the form that libbpf reads from type information. */
#define MAP(name, kind, value_type, entries)   \
    struct {                                   \
        int (*type)[kind];                     \
        int (*max_entries)[entries];           \
        int (*key_size)[sizeof(u32)];          \
        int (*value_size)[sizeof(value_type)]; \
    } name SECTION(".maps")

static void *(*const bpf_map_lookup_elem)(void *map, const void *key) = (void *)1;
static long (*const bpf_redirect_map)(void *map, u64 key, u64 fallback) = (void *)51;
static long (*const bpf_xdp_adjust_head)(struct xdp_md *context, int delta) = (void *)44;
static long (*const bpf_xdp_adjust_tail)(struct xdp_md *context, int delta) = (void *)65;
static u64 (*const bpf_xdp_get_buff_len)(struct xdp_md *context) = (void *)188;
static long (*const bpf_xdp_load_bytes)(struct xdp_md *context, u32 offset, void *to,
                                        u32 length) = (void *)189;
static long (*const bpf_xdp_store_bytes)(struct xdp_md *context, u32 offset, const void *from,
                                         u32 length) = (void *)190;

enum { ETHER_IPV4 = 0x0800, ETHER_VLAN = 0x8100, ETHER_IPV6 = 0x86dd };
enum { PROTOCOL_TCP = 6, PROTOCOL_UDP = 17 };

struct ethernet {
    u16 destination[3];
    u16 source[3];
    u16 type;
};

struct vlan {
    u16 tag;
    u16 type;
};

struct ipv4 {
    u8 version_and_words;
    u8 service;
    u16 length;
    u16 id;
    u16 fragment;
    u8 ttl;
    u8 protocol;
    u16 checksum;
    u32 source;
    u32 destination;
};

struct ipv6 {
    u32 version_and_flow;
    u16 length;
    u8 next_header;
    u8 hop_limit;
    u32 source[4];
    u32 destination[4];
};

/* TCP's header starts with the same two ports. */
struct udp {
    u16 source;
    u16 destination;
    u16 length;
    u16 checksum;
};

/* Whether the packet has no options and is not a fragment. */
INLINE int is_plain_ipv4(const struct ipv4 *ip)
{
    const u16 more_fragments_and_offset = 0x3fff;
    return ip->version_and_words == 0x45 && !(ip->fragment & NET16(more_fragments_and_offset));
}
