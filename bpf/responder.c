/* Answers memcached text requests over IPv4 UDP without leaving the driver, so that the generator
 * is the only limit of a run. Nothing is stored: every get is a hit. src/serve/xdp.rs fills in the
 * settings and mirrors their layout. */
#include "common.h"

#define MAX_KEY 250
#define MAX_TEXT 1022
#define REPLY_TTL 64

struct text {
    u16 length;
    char bytes[MAX_TEXT];
};

/* The verifier reads these as constants. */
const volatile struct {
    u16 port; /* In network byte order. */
    struct text after_key; /* The rest of a hit, from the space after its key. */
    struct text stored;
    struct text version;
} settings SECTION(".rodata");

enum outcome { ANSWERED, NO_ROOM, OUTCOMES };

MAP(outcomes, MAP_PERCPU_ARRAY, u64, OUTCOMES);

struct headers {
    struct ethernet ethernet;
    struct ipv4 ip;
    struct udp udp;
    struct {
        u16 request_id;
        u16 sequence;
        u16 total;
        u16 reserved;
    } frame;
} __attribute__((packed, aligned(2)));

#define LENGTH(literal) (sizeof(literal) - 1)
#define STARTS_WITH(text, end, literal) \
    ((const void *)((text) + LENGTH(literal)) <= (end) && equals(text, literal, LENGTH(literal)))

INLINE int equals(const char *text, const char *literal, int length)
{
#pragma unroll
    for (int i = 0; i < length; i++)
        if (text[i] != literal[i])
            return 0;
    return 1;
}

INLINE int has_byte(u64 word, u8 byte)
{
    const u64 ones = 0x0101010101010101;
    word ^= ones * byte;
    return ((word - ones) & ~word & ones << 7) != 0;
}

INLINE int count(u32 outcome, int action)
{
    u64 *counter = bpf_map_lookup_elem(&outcomes, &outcome);
    if (counter)
        ++*counter;
    return action;
}

INLINE u16 checksum(const struct headers *headers)
{
    const u16 *words = (const void *)headers + sizeof(struct ethernet);
    u32 sum = 0;
#pragma unroll
    for (u32 i = 0; i < sizeof(struct ipv4) / 2; i++)
        sum += words[i];
    sum = (sum & 0xffff) + (sum >> 16);
    return ~(sum + (sum >> 16));
}

/* Resizes the packet for `length` bytes of text and addresses it to its sender. Returns null, with
 * the packet untouched, when the driver's buffer is too small. */
INLINE struct headers *start_reply(struct xdp_md *context, const struct headers *request, u32 length)
{
    struct headers old = *request;
    u32 size = sizeof(old) + length;
    int growth = size - bpf_xdp_get_buff_len(context);
    /* A NIC leaves most room behind the packet, and veth leaves nearly all of it in front. */
    if (bpf_xdp_adjust_tail(context, growth) && bpf_xdp_adjust_head(context, -growth))
        return 0;

    struct headers *reply = (void *)(long)context->data;
    if ((void *)(reply + 1) > (void *)(long)context->data_end)
        return 0;
#pragma unroll
    for (int i = 0; i < 3; i++) {
        reply->ethernet.destination[i] = old.ethernet.source[i];
        reply->ethernet.source[i] = old.ethernet.destination[i];
    }
    reply->ethernet.type = old.ethernet.type;
    reply->ip = (struct ipv4){
        .version_and_words = 0x45,
        .length = NET16(size - sizeof(struct ethernet)),
        .fragment = NET16(0x4000), /* Don't fragment, which makes any id valid. */
        .ttl = REPLY_TTL,
        .protocol = PROTOCOL_UDP,
        .source = old.ip.destination,
        .destination = old.ip.source,
    };
    reply->ip.checksum = checksum(reply);
    reply->udp = (struct udp){
        .source = old.udp.destination,
        .destination = old.udp.source,
        .length = NET16(sizeof(old.udp) + sizeof(old.frame) + length),
    };
    reply->frame = old.frame;
    return reply;
}

INLINE int finish_reply(struct xdp_md *context, u32 offset, const volatile struct text *text)
{
    if (bpf_xdp_store_bytes(context, offset, (const void *)text->bytes, text->length))
        return XDP_ABORTED;
    return count(ANSWERED, XDP_TX);
}

INLINE int answer_with(struct xdp_md *context, const struct headers *request,
                       const volatile struct text *text)
{
    if (!start_reply(context, request, text->length))
        return count(NO_ROOM, XDP_PASS);
    return finish_reply(context, sizeof(*request), text);
}

INLINE int answer_get(struct xdp_md *context, const struct headers *request, u64 text_length)
{
    u64 key_length = text_length - LENGTH("get \r\n");
    /* Keeps the compiler from testing one copy of the length and using another. */
    asm volatile("" : "+r"(key_length));
    if (key_length > MAX_KEY || key_length == 0)
        return XDP_PASS;
    const void *end = (void *)(long)context->data_end;
    const char *line_end = (const char *)(request + 1) + LENGTH("get ") + key_length;
    if (!STARTS_WITH(line_end, end, "\r\n"))
        return XDP_PASS;

    u64 key[MAX_KEY / 8 + 1] = {};
    if (bpf_xdp_load_bytes(context, sizeof(*request) + LENGTH("get "), key, key_length))
        return XDP_PASS;
    /* Several keys or several commands are not one get. */
#pragma unroll
    for (u32 i = 0; i < sizeof(key) / 8; i++) {
        if (!key[i])
            break;
        if (has_byte(key[i], ' ') || has_byte(key[i], '\n'))
            return XDP_PASS;
    }

    u32 key_offset = sizeof(*request) + LENGTH("VALUE ");
    u32 reply_length = LENGTH("VALUE ") + key_length + settings.after_key.length;
    struct headers *reply = start_reply(context, request, reply_length);
    if (!reply)
        return count(NO_ROOM, XDP_PASS);
    if ((void *)reply + key_offset > (void *)(long)context->data_end)
        return XDP_ABORTED;
    __builtin_memcpy(reply + 1, "VALUE ", LENGTH("VALUE "));
    if (bpf_xdp_store_bytes(context, key_offset, key, key_length))
        return XDP_ABORTED;
    return finish_reply(context, key_offset + key_length, &settings.after_key);
}

SECTION("xdp")
int xgen_responder(struct xdp_md *context)
{
    const void *end = (void *)(long)context->data_end;
    const struct headers *request = (void *)(long)context->data;
    const char *text = (const void *)(request + 1);
    if ((const void *)text > end || request->ethernet.type != NET16(ETHER_IPV4) ||
        !is_plain_ipv4((const void *)request + sizeof(struct ethernet)) ||
        request->ip.protocol != PROTOCOL_UDP || request->udp.destination != settings.port ||
        request->frame.sequence != 0 || request->frame.total != NET16(1))
        return XDP_PASS;

    /* UDP's length leaves out the padding of a short Ethernet frame. */
    u64 text_length = NET16(request->udp.length) - sizeof(request->udp) - sizeof(request->frame);
    if (STARTS_WITH(text, end, "get "))
        return answer_get(context, request, text_length);
    if (STARTS_WITH(text, end, "set "))
        return answer_with(context, request, &settings.stored);
    if (STARTS_WITH(text, end, "version\r\n") && text_length == LENGTH("version\r\n"))
        return answer_with(context, request, &settings.version);
    return XDP_PASS;
}
