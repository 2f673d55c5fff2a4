// Write rnshook hooks in C. This header is the whole SDK, and needs no C library.
//
//     #include "rnshook.h"
//
//     RNS_HOOK(PreIngress, packet) {
//         return packet->hops > 32 ? RNS_DROP : RNS_CONTINUE;
//     }
//
//     clang --target=wasm32 -Os -ffreestanding -nostdlib -mbulk-memory
//           -Wl,--no-entry,--stack-first -o hook.wasm hook.c
//
// Any number of a hook's files may include it. A name that ends in `_` is the header's own.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef RNSHOOK_H
#define RNSHOOK_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// ---- The ABI: numbers, contexts and imports, as sdk/abi/tests/generated writes them

// clang-format off
// generated: abi
#define RNS_ABI_VERSION 1
#define RNS_NO_ACTION 255
#define RNS_MAX_ACTION_ 135

enum {
    RNS_CONTINUE = 0,
    RNS_DROP = 1,
    RNS_MODIFY = 2,
    RNS_HALT = 3,
};

enum {
    RNS_POINT_PRE_INGRESS = 0,
    RNS_POINT_PRE_DISPATCH = 1,
    RNS_POINT_ANNOUNCE_RECEIVED = 2,
    RNS_POINT_PATH_UPDATED = 3,
    RNS_POINT_ANNOUNCE_RETRANSMIT = 4,
    RNS_POINT_LINK_REQUEST_RECEIVED = 5,
    RNS_POINT_LINK_ESTABLISHED = 6,
    RNS_POINT_LINK_CLOSED = 7,
    RNS_POINT_INTERFACE_UP = 8,
    RNS_POINT_INTERFACE_DOWN = 9,
    RNS_POINT_INTERFACE_CONFIG_CHANGED = 10,
    RNS_POINT_BACKBONE_PEER_CONNECTED = 11,
    RNS_POINT_BACKBONE_PEER_DISCONNECTED = 12,
    RNS_POINT_BACKBONE_PEER_IDLE_TIMEOUT = 13,
    RNS_POINT_BACKBONE_PEER_WRITE_STALL = 14,
    RNS_POINT_BACKBONE_PEER_PENALTY = 15,
    RNS_POINT_SEND_ON_INTERFACE = 16,
    RNS_POINT_BROADCAST_ON_ALL_INTERFACES = 17,
    RNS_POINT_DELIVER_LOCAL = 18,
    RNS_POINT_TUNNEL_SYNTHESIZE = 19,
    RNS_POINT_TICK = 20,
    RNS_POINT_POST_INGRESS = 21,
    RNS_POINT_POST_DISPATCH = 22,
    RNS_POINT_PRE_EGRESS = 23,
    RNS_POINT_PEER_CONNECTING = 24,
};

enum {
    RNS_PACKET_DATA = 0,
    RNS_PACKET_ANNOUNCE = 1,
    RNS_PACKET_LINK_REQUEST = 2,
    RNS_PACKET_PROOF = 3,
};

enum {
    RNS_DESTINATION_SINGLE = 0,
    RNS_DESTINATION_GROUP = 1,
    RNS_DESTINATION_PLAIN = 2,
    RNS_DESTINATION_LINK = 3,
};

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint8_t flags; // The packet's first byte.
    uint8_t hops; // The hop count as it is on the wire.
    uint8_t _pad0[2];
    uint8_t destination_hash[16]; // The destination, or the link id.
    uint8_t context; // The packet's context byte.
    uint8_t _pad1[3];
    uint8_t packet_hash_[32];
    int16_t rssi; // How strongly a radio heard it, in dBm; 0 if it did not just come from one.
    int16_t snr; // Its signal-to-noise ratio in hundredths of a dB, if `rssi` is not 0.
    uint64_t interface_id; // The interface it came in or goes out on; 0 for a broadcast.
    uint32_t data_offset_;
    uint32_t data_len_;
    uint32_t point; // The number of the point.
    uint32_t frame_len; // Its true length; more than `data_len` if it was cut.
    uint32_t payload_offset_;
    uint8_t packet_type; // 0 data, 1 announce, 2 link request, 3 proof.
    uint8_t destination_type; // 0 single, 1 group, 2 plain, 3 link.
    uint8_t action; // The tag of the action being dispatched; 255 at ingress.
    uint8_t _pad3;
} rns_packet;
_Static_assert(sizeof(rns_packet) == 96, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint8_t _pad0[4];
    uint64_t interface_id; // The interface.
    uint32_t point; // The number of the point.
    uint8_t _pad1[4];
} rns_interface;
_Static_assert(sizeof(rns_interface) == 24, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint32_t point; // The number of the point.
    uint32_t triggered; // 1 for a trigger, 0 for the node's own tick.
    uint32_t payload_offset_;
    uint32_t payload_len_;
    uint32_t label_offset_;
    uint32_t label_len_;
    uint8_t _pad0[4];
} rns_tick;
_Static_assert(sizeof(rns_tick) == 32, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint8_t hops; // Hops from this node to the destination.
    uint8_t _pad0[3];
    uint8_t destination_hash[16]; // The destination.
    uint64_t interface_id; // The interface; 0 if there is no single one.
    uint32_t point; // The number of the point.
    uint32_t verified; // 1 if the fields below are filled in, which they are at `AnnounceReceived`.
    uint8_t identity_hash[16]; // The hash of the identity that signed the announce.
    uint8_t name_hash[10]; // The hash of the application name and aspects.
    uint8_t _pad1[6];
    uint8_t public_key[64]; // The identity's encryption key, then its signing key.
    uint32_t app_data_offset_;
    uint32_t app_data_len_;
} rns_announce;
_Static_assert(sizeof(rns_announce) == 144, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint8_t _pad0[4];
    uint8_t link_id[16]; // The link.
    uint64_t interface_id; // The interface towards the side that asked for the link; 0 if unknown.
    uint32_t point; // The number of the point.
    uint8_t _pad1[4];
    uint8_t destination_hash[16]; // The destination that the link was asked of; zeros if unknown.
} rns_link;
_Static_assert(sizeof(rns_link) == 56, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t context_type_;
    uint8_t peer_ip_family; // 4 or 6.
    uint16_t peer_port; // The peer's port.
    uint8_t had_received_data; // 1 if the peer sent anything.
    uint64_t server_interface_id; // The listener.
    uint64_t peer_interface_id; // The peer's own interface; 0 if it has none.
    uint64_t connected_for_secs; // How long it was connected.
    uint8_t penalty_level; // The level of its penalty.
    uint8_t _pad0[7];
    uint64_t blacklist_for_secs; // How long its address is barred.
    uint8_t peer_ip[16]; // Its address; IPv4 takes the first four bytes.
    uint32_t point; // The number of the point.
    uint8_t _pad1[4];
} rns_peer;
_Static_assert(sizeof(rns_peer) == 72, "ABI");

typedef struct __attribute__((packed, aligned(4), may_alias)) {
    uint32_t verdict; // The verdict's number.
    uint32_t modified_data_offset; // Where the replacement packet is.
    uint32_t modified_data_len; // Its length; 0 for none.
    uint32_t inject_actions_offset; // Where encoded actions lie, one directly after another.
    uint32_t inject_actions_count; // How many there are.
    uint32_t log_offset; // Where a log line is.
    uint32_t log_len; // Its length; 0 for none.
} rns_hook_result;
_Static_assert(sizeof(rns_hook_result) == 28, "ABI");

#define RNS_AT_PreIngress(pick) pick("on_pre_ingress", rns_packet)
#define RNS_AT_PreDispatch(pick) pick("on_pre_dispatch", rns_packet)
#define RNS_AT_AnnounceReceived(pick) pick("on_announce_received", rns_announce)
#define RNS_AT_PathUpdated(pick) pick("on_path_updated", rns_announce)
#define RNS_AT_AnnounceRetransmit(pick) pick("on_announce_retransmit", rns_announce)
#define RNS_AT_LinkRequestReceived(pick) pick("on_link_request_received", rns_link)
#define RNS_AT_LinkEstablished(pick) pick("on_link_established", rns_link)
#define RNS_AT_LinkClosed(pick) pick("on_link_closed", rns_link)
#define RNS_AT_InterfaceUp(pick) pick("on_interface_up", rns_interface)
#define RNS_AT_InterfaceDown(pick) pick("on_interface_down", rns_interface)
#define RNS_AT_InterfaceConfigChanged(pick) pick("on_interface_config_changed", rns_interface)
#define RNS_AT_BackbonePeerConnected(pick) pick("on_backbone_peer_connected", rns_peer)
#define RNS_AT_BackbonePeerDisconnected(pick) pick("on_backbone_peer_disconnected", rns_peer)
#define RNS_AT_BackbonePeerIdleTimeout(pick) pick("on_backbone_peer_idle_timeout", rns_peer)
#define RNS_AT_BackbonePeerWriteStall(pick) pick("on_backbone_peer_write_stall", rns_peer)
#define RNS_AT_BackbonePeerPenalty(pick) pick("on_backbone_peer_penalty", rns_peer)
#define RNS_AT_SendOnInterface(pick) pick("on_send_on_interface", rns_packet)
#define RNS_AT_BroadcastOnAllInterfaces(pick) pick("on_broadcast_on_all_interfaces", rns_packet)
#define RNS_AT_DeliverLocal(pick) pick("on_deliver_local", rns_packet)
#define RNS_AT_TunnelSynthesize(pick) pick("on_tunnel_synthesize", rns_packet)
#define RNS_AT_Tick(pick) pick("on_tick", rns_tick)
#define RNS_AT_PostIngress(pick) pick("on_post_ingress", rns_packet)
#define RNS_AT_PostDispatch(pick) pick("on_post_dispatch", rns_packet)
#define RNS_AT_PreEgress(pick) pick("on_pre_egress", rns_packet)
#define RNS_AT_PeerConnecting(pick) pick("on_peer_connecting", rns_peer)

#define RNS_IMPORT_(name) __attribute__((import_module("env"), import_name(#name))) name
void RNS_IMPORT_(host_log)(const void *text, int32_t len);
int32_t RNS_IMPORT_(host_has_path)(const void *destination);
int32_t RNS_IMPORT_(host_get_hops)(const void *destination);
int32_t RNS_IMPORT_(host_get_next_hop)(const void *destination, void *out);
int32_t RNS_IMPORT_(host_is_blackholed)(const void *identity);
int32_t RNS_IMPORT_(host_get_interface_name)(int64_t id, void *out, int32_t out_len);
int32_t RNS_IMPORT_(host_get_interface_mode)(int64_t id);
int32_t RNS_IMPORT_(host_get_transport_identity)(void *out);
int32_t RNS_IMPORT_(host_get_announce_rate)(int64_t id);
int32_t RNS_IMPORT_(host_get_link_state)(const void *link_id);
int32_t RNS_IMPORT_(host_inject_action)(const void *action, int32_t len);
int32_t RNS_IMPORT_(host_emit_event)(const void *kind, int32_t kind_len, const void *payload, int32_t payload_len);
int64_t RNS_IMPORT_(host_get_interface_bitrate)(int64_t id);
int64_t RNS_IMPORT_(host_find_interface)(const void *name, int32_t len);
int32_t RNS_IMPORT_(host_get_packet_hash)(void *out);
int64_t RNS_IMPORT_(host_monotonic_ns)(void);
int64_t RNS_IMPORT_(host_wall_ns)(void);
void RNS_IMPORT_(host_random)(void *out, int32_t len);
int32_t RNS_IMPORT_(host_reply)(const void *data, int32_t len);
void RNS_IMPORT_(host_fail)(const void *text, int32_t len);
int32_t RNS_IMPORT_(host_get_param)(const void *name, int32_t name_len, void *out, int32_t out_len);
int32_t RNS_IMPORT_(host_map_open)(const void *name, int32_t len);
int32_t RNS_IMPORT_(host_map_get)(int32_t map, const void *key, int32_t key_len, void *out, int32_t out_len);
int32_t RNS_IMPORT_(host_map_set)(int32_t map, const void *key, int32_t key_len, const void *value, int32_t value_len, int64_t ttl_ms);
int32_t RNS_IMPORT_(host_map_delete)(int32_t map, const void *key, int32_t key_len);
int64_t RNS_IMPORT_(host_map_add)(int32_t map, const void *key, int32_t key_len, int64_t delta, int64_t ttl_ms);
int32_t RNS_IMPORT_(host_counter_open)(const void *name, int32_t len);
void RNS_IMPORT_(host_counter_add)(int32_t counter, int64_t amount);
int32_t RNS_IMPORT_(host_list_interfaces)(void *out, int32_t out_len);
int64_t RNS_IMPORT_(host_get_listener)(int64_t id);
int32_t RNS_IMPORT_(host_get_address)(int64_t id, void *out);
int32_t RNS_IMPORT_(host_count_peers)(const void *address, int32_t bits);
int32_t RNS_IMPORT_(host_is_banned)(const void *address);
int64_t RNS_IMPORT_(host_get_reading)(int64_t id, const void *name, int32_t name_len);
int64_t RNS_IMPORT_(host_get_airtime)(int64_t id, int32_t len);
int32_t RNS_IMPORT_(host_is_path_wanted)(const void *destination);
int32_t RNS_IMPORT_(host_recall_identity)(const void *destination, void *out);
int32_t RNS_IMPORT_(host_get_own_destination)(const void *name, int32_t name_len, void *out);
int32_t RNS_IMPORT_(host_get_troubles)(void *out, int32_t out_len);
int32_t RNS_IMPORT_(host_kick)(int64_t id);
int32_t RNS_IMPORT_(host_ban)(const void *address, int32_t bits, int64_t seconds, const void *reason, int32_t reason_len);
int32_t RNS_IMPORT_(host_request_path)(const void *destination);
int32_t RNS_IMPORT_(host_send)(const void *destination, const void *data, int32_t len);
int32_t RNS_IMPORT_(host_announce)(const void *name, int32_t name_len, const void *app_data, int32_t app_data_len);
int32_t RNS_IMPORT_(host_send_message)(const void *destination, const void *title, int32_t title_len, const void *text, int32_t text_len);
// end of generated
// clang-format on

// ---- Declaring a hook

// RNS_CONTINUE, RNS_DROP, RNS_MODIFY, RNS_HALT, or what rns_replace returns.
typedef uint32_t rns_verdict;

// Starts the function for a point. `name` points to its context, until the function returns.
#define RNS_HOOK(point, name)                                    \
    RNS_MANIFEST_("lazy_hash=", #point);                         \
    __attribute__((export_name(RNS_AT_##point(RNS_EXPORT_OF_)))) \
    rns_verdict rns_on_##point(__attribute__((unused)) RNS_AT_##point(RNS_TYPE_OF_) * name)

// Starts a function that runs once in each instance. In it, rns_fail refuses the load.
#define RNS_INIT()                                                       \
    static void rns_init_(void);                                         \
    __attribute__((export_name("on_init"))) int32_t rns_on_init_(void) { \
        rns_init_();                                                     \
        return 0;                                                        \
    }                                                                    \
    static void rns_init_(void)

// Says what the hook does.
#define RNS_ABOUT(text) RNS_MANIFEST_("about=", text)

// Asks for a role, such as "observer".
#define RNS_ROLE(role) RNS_MANIFEST_("role=", role)

// Each declares a parameter, and a variable of that name that holds it. The default is a string,
// as an operator would write it. A value that does not suit refuses the load.
#define RNS_NUMBER_PARAM(name, default_, least, most, help) \
    RNS_PARAM_(int64_t, name, default_, help, rns_number_(#name, default_, least, most))
#define RNS_FLAG_PARAM(name, default_, help) \
    RNS_PARAM_(bool, name, default_, help, rns_flag_(#name, default_))
#define RNS_TEXT_PARAM(name, default_, help) \
    RNS_PARAM_(const char *, name, default_, help, rns_param_(#name, default_))

// ---- Bytes and text

// A run of bytes that something else owns.
typedef struct {
    const uint8_t *data;
    uint32_t len;
} rns_bytes;

// No bytes at all, as opposed to an empty run.
#define RNS_NONE ((rns_bytes){NULL, 0})

// All of an array, such as `packet->destination_hash`.
#define RNS_ARRAY(array) ((rns_bytes){(array), sizeof(array)})

// The bytes of a string, without its final zero.
static inline rns_bytes rns_text(const char *text) {
    uint32_t len = 0;
    while (text[len]) len++;
    return (rns_bytes){(const uint8_t *)text, len};
}

// Whether two runs hold the same bytes.
static inline bool rns_equal(rns_bytes a, rns_bytes b) {
    uint32_t same = 0;
    while (same < a.len && same < b.len && a.data[same] == b.data[same]) same++;
    return same == a.len && same == b.len;
}

// A string of up to 255 bytes, by value.
typedef struct {
    char text[256];
} rns_string;

// The first 127 bytes in hexadecimal: `rns_log("%s", rns_hex(bytes).text)`.
static inline rns_string rns_hex(rns_bytes bytes) {
    rns_string out = {{0}};
    for (uint32_t i = 0; i < 2 * bytes.len && i < sizeof out.text - 2; i++)
        out.text[i] = "0123456789abcdef"[bytes.data[i / 2] >> (i % 2 ? 0 : 4) & 15];
    return out;
}

// Formats with %s, %.*s, %d, %u, %lld, %llu and %%. It ends at any other conversion, or when full.
__attribute__((format(printf, 1, 2))) static inline rns_string rns_format(const char *format, ...) {
    rns_string out = {{0}};
    va_list arguments;
    va_start(arguments, format);
    for (uint32_t len = 0; *format; format++) {
        char digits[21], *first = digits + sizeof digits;
        rns_bytes part = {(const uint8_t *)format, 1};
        if (*format != '%' || *++format == '%') {
        } else if (*format == 's') {
            part = rns_text(va_arg(arguments, const char *));
        } else if (format[0] == '.' && format[1] == '*' && format[2] == 's') {
            part.len = va_arg(arguments, int);
            part.data = va_arg(arguments, const uint8_t *);
            format += 2;
        } else {
            bool wide = format[0] == 'l' && format[1] == 'l';
            if (wide) format += 2;
            if (*format != 'd' && *format != 'u') break;
            uint64_t value = wide ? va_arg(arguments, uint64_t) : va_arg(arguments, uint32_t);
            if (*format == 'd' && !wide) value = (int32_t)value;
            bool negative = *format == 'd' && (int64_t)value < 0;
            if (negative) value = -value;
            do *--first = '0' + value % 10;
            while (value /= 10);
            if (negative) *--first = '-';
            part = (rns_bytes){(const uint8_t *)first, digits + sizeof digits - first};
        }
        for (uint32_t i = 0; i < part.len && len < sizeof out.text - 1; i++)
            out.text[len++] = part.data[i];
    }
    va_end(arguments);
    return out;
}

// ---- Output

// Writes a line to the hook's log. It takes what rns_format does.
#define rns_log(...) rns_log_bytes(rns_text(rns_format(__VA_ARGS__).text))

// Ends the call as a fault. In start-up it refuses the load. It takes what rns_format does.
#define rns_fail(...) rns_fail_(rns_text(rns_format(__VA_ARGS__).text))

// Writes a line of up to 1,024 bytes to the hook's log.
static inline void rns_log_bytes(rns_bytes line) { host_log(line.data, line.len); }

static inline _Noreturn void rns_fail_(rns_bytes reason) {
    host_fail(reason.data, reason.len);
    __builtin_trap();
}

// Sends an event of up to 1,024 bytes to those who follow the log. Returns whether it was taken.
static inline bool rns_emit_event(const char *kind, rns_bytes payload) {
    return host_emit_event(kind, rns_text(kind).len, payload.data, payload.len) == 0;
}

// Appends to the reply to a trigger, which holds 16 KiB. Returns whether it was taken.
static inline bool rns_reply(rns_bytes bytes) { return host_reply(bytes.data, bytes.len) == 0; }

// ---- What lies behind a context

// Room for a context and its data. Define it alike in all of a hook's files for longer frames.
#ifndef RNS_ARENA_LEN
#define RNS_ARENA_LEN 8192
#endif
__attribute__((weak, aligned(8))) uint8_t rns_arena_[RNS_ARENA_LEN];

// The packet, header included. Of one that is cut, this is the start.
static inline rns_bytes rns_packet_bytes(const rns_packet *packet) {
    return (rns_bytes){rns_arena_ + packet->data_offset_, packet->data_len_};
}

// The same bytes, to change. Return RNS_MODIFY for that to count.
static inline uint8_t *rns_packet_edit(rns_packet *packet) {
    return rns_arena_ + packet->data_offset_;
}

// What follows its header.
static inline rns_bytes rns_packet_payload(const rns_packet *packet) {
    rns_bytes all = rns_packet_bytes(packet);
    return (rns_bytes){all.data + packet->payload_offset_, all.len - packet->payload_offset_};
}

// Whether it is too long for the arena. Then it cannot be modified.
static inline bool rns_packet_is_cut(const rns_packet *packet) {
    return packet->frame_len > packet->data_len_;
}

// Writes Reticulum's hash of the packet at hand, as it came. False at a point without one.
static inline bool rns_packet_hash(uint8_t out[static 32]) { return host_get_packet_hash(out); }

// Changes its hop count, and returns the verdict that makes that count.
static inline rns_verdict rns_set_hops(rns_packet *packet, uint8_t hops) {
    rns_packet_edit(packet)[1] = packet->hops = hops;
    return RNS_MODIFY;
}

// Puts another packet in its place. Return the result at once.
static inline rns_verdict rns_replace(rns_packet *packet, rns_bytes other) {
    static rns_hook_result result = {.verdict = RNS_MODIFY};
    if (other.len > RNS_ARENA_LEN - packet->data_offset_)
        rns_fail_(rns_text("the replacement is longer than the arena"));
    __builtin_memmove(rns_packet_edit(packet), other.data, other.len);
    result.modified_data_offset = (uintptr_t)rns_packet_edit(packet);
    result.modified_data_len = other.len;
    return (uintptr_t)&result;
}

// An announce's app data.
static inline rns_bytes rns_announce_app_data(const rns_announce *announce) {
    return (rns_bytes){rns_arena_ + announce->app_data_offset_, announce->app_data_len_};
}

static inline bool rns_is_utf8_(rns_bytes text) {
    for (uint32_t i = 0; i < text.len;) {
        uint32_t point = text.data[i++];
        if (point < 0x80) continue;
        uint32_t more = point >= 0xf0 ? 3 : point >= 0xe0 ? 2 : 1;
        uint32_t least = more == 3 ? 0x10000 : more == 2 ? 0x800 : 0x80;
        if (point < 0xc0 || point > 0xf4 || more > text.len - i) return false;
        for (point &= 0x3f >> more; more > 0; more--) {
            if (text.data[i] >> 6 != 2) return false;
            point = point << 6 | (text.data[i++] & 0x3f);
        }
        if (point < least || point > 0x10ffff || (point >= 0xd800 && point < 0xe000)) return false;
    }
    return true;
}

// The bytes or the string at the start of some MessagePack.
static inline rns_bytes rns_unpack_(const uint8_t *item, uint32_t room) {
    if (room == 0) return RNS_NONE;
    uint32_t head, len;
    if (item[0] >> 5 == 5) {
        head = 1, len = item[0] & 0x1f;
    } else if (room >= 2 && (item[0] == 0xc4 || item[0] == 0xd9)) {
        head = 2, len = item[1];
    } else if (room >= 3 && (item[0] == 0xc5 || item[0] == 0xda)) {
        head = 3, len = item[1] << 8 | item[2];
    } else {
        return RNS_NONE;
    }
    return len <= room - head ? (rns_bytes){item + head, len} : RNS_NONE;
}

// The name that an LXMF client or a NomadNet node gives itself, in UTF-8 and without spaces or
// control bytes at its ends; or RNS_NONE. Anybody can give any name.
static inline rns_bytes rns_announce_display_name(const rns_announce *announce) {
    // The hashes of `lxmf.delivery` and `nomadnetwork.node`.
    static const uint8_t lxmf[] = {0x6e, 0xc6, 0x0b, 0xc3, 0x18, 0xe2, 0xc0, 0xf0, 0xd9, 0x08};
    static const uint8_t nomadnet[] = {0x21, 0x3e, 0x63, 0x11, 0xbc, 0xec, 0x54, 0xab, 0x4f, 0xde};
    rns_bytes app = RNS_ARRAY(announce->name_hash), name = rns_announce_app_data(announce);
    if (rns_equal(app, RNS_ARRAY(lxmf))) {
        // Since LXMF 0.5, the name is the first item of a list.
        if (name.len >= 1 && name.data[0] > 0x90 && name.data[0] <= 0x9f)
            name = rns_unpack_(name.data + 1, name.len - 1);
        else if (name.len >= 3 && name.data[0] == 0xdc)
            name = rns_unpack_(name.data + 3, name.len - 3);
    } else if (!rns_equal(app, RNS_ARRAY(nomadnet))) {
        return RNS_NONE;
    }
    while (name.len > 0 && name.data[0] <= ' ') name.data++, name.len--;
    while (name.len > 0 && name.data[name.len - 1] <= ' ') name.len--;
    return name.len > 0 && rns_is_utf8_(name) ? name : RNS_NONE;
}

// Whether a radio has just heard it. Only then do `rssi` and `snr` say anything.
static inline bool rns_packet_has_signal(const rns_packet *packet) { return packet->rssi != 0; }

// A trigger's payload.
static inline rns_bytes rns_tick_payload(const rns_tick *tick) {
    return (rns_bytes){rns_arena_ + tick->payload_offset_, tick->payload_len_};
}

// The labels of the caller's ticket, with `/` between. Only the first is the issuer's word.
static inline rns_bytes rns_tick_label(const rns_tick *tick) {
    return (rns_bytes){rns_arena_ + tick->label_offset_, tick->label_len_};
}

// ---- Asking the node. A number that it does not have is -1.

// Whether the node has a path to a destination.
static inline bool rns_has_path(const uint8_t to[static 16]) { return host_has_path(to) > 0; }

// Hops to a destination.
static inline int rns_hops_to(const uint8_t to[static 16]) { return host_get_hops(to); }

// Writes the next hop to a destination, if there is one.
static inline bool rns_next_hop(const uint8_t to[static 16], uint8_t out[static 16]) {
    return host_get_next_hop(to, out) > 0;
}

// Whether an identity is blackholed.
static inline bool rns_is_blackholed(const uint8_t identity[static 16]) {
    return host_is_blackholed(identity) > 0;
}

// Writes the node's transport identity, if it has one.
static inline bool rns_transport_identity(uint8_t out[static 16]) {
    return host_get_transport_identity(out) > 0;
}

// A link's state: 0 pending, 1 handshake, 2 active, 3 stale, 4 closed.
static inline int rns_link_state(const uint8_t id[static 16]) { return host_get_link_state(id); }

// The id of the interface with this name.
static inline int64_t rns_find_interface(const char *name) {
    return host_find_interface(name, rns_text(name).len);
}

// An interface's name; empty if there is no such interface.
static inline rns_string rns_interface_name(uint64_t id) {
    rns_string name = {{0}};
    host_get_interface_name(id, name.text, sizeof name.text - 1);
    return name;
}

// An interface's mode, by Reticulum's numbers.
static inline int rns_interface_mode(uint64_t id) { return host_get_interface_mode(id); }

// An interface's speed in bits a second.
static inline int64_t rns_interface_bitrate(uint64_t id) { return host_get_interface_bitrate(id); }

// Announces sent on an interface per 1,000 seconds.
static inline int rns_announce_rate(uint64_t id) { return host_get_announce_rate(id); }

// Nanoseconds on a clock that never goes back.
static inline int64_t rns_now_ns(void) { return host_monotonic_ns(); }

// Nanoseconds since 1970.
static inline int64_t rns_wall_ns(void) { return host_wall_ns(); }

// Writes random bytes from the operating system.
static inline void rns_random(void *out, uint32_t len) { host_random(out, len); }

// Whether the node has asked for a path to a destination, and waits for it.
static inline bool rns_is_path_wanted(const uint8_t to[static 16]) {
    return host_is_path_wanted(to) > 0;
}

// Writes the public key of a destination's identity, if the node knows it.
static inline bool rns_recall_identity(const uint8_t of[static 16], uint8_t out[static 64]) {
    return host_recall_identity(of, out) > 0;
}

// ---- Peers and radios

// An IP address; IPv4 is held as `::ffff:a.b.c.d`. A prefix that goes with one is as in CIDR: at
// most 32 for IPv4, and 128 for IPv6.
typedef struct {
    uint8_t bytes[16];
} rns_ip;

// The address a.b.c.d.
static inline rns_ip rns_ipv4(uint8_t a, uint8_t b, uint8_t c, uint8_t d) {
    return (rns_ip){{[10] = 0xff, 0xff, a, b, c, d}};
}

// Whether it is an IPv4 address.
static inline bool rns_is_ipv4(rns_ip ip) {
    return rns_equal((rns_bytes){ip.bytes, 12}, (rns_bytes){rns_ipv4(0, 0, 0, 0).bytes, 12});
}

// An address as it is usually written: `rns_log("%s", rns_ip_text(ip).text)`.
static inline rns_string rns_ip_text(rns_ip ip) {
    const uint8_t *bytes = ip.bytes;
    if (rns_is_ipv4(ip))
        return rns_format("%u.%u.%u.%u", bytes[12], bytes[13], bytes[14], bytes[15]);
    // `::` stands for the longest run of two or more groups of zero.
    int gap = -1, longest = 1;
    for (int i = 0, run = 0; i < 8; i++) {
        run = bytes[2 * i] || bytes[2 * i + 1] ? 0 : run + 1;
        if (run > longest) gap = i + 1 - run, longest = run;
    }
    rns_string out = {{0}};
    char *end = out.text;
    for (int i = 0; i < 8; i++) {
        if (i == gap) {
            *end++ = ':', *end++ = ':', i += longest - 1;
            continue;
        }
        if (i > 0 && end[-1] != ':') *end++ = ':';
        int group = bytes[2 * i] << 8 | bytes[2 * i + 1];
        for (int shift = 12; shift >= 0; shift -= 4)
            if (group >> shift || shift == 0) *end++ = "0123456789abcdef"[group >> shift & 15];
    }
    return out;
}

static inline int rns_bits_(rns_ip ip, uint8_t prefix) { return prefix + 96 * rns_is_ipv4(ip); }

// The address of the peer at a peer point.
static inline rns_ip rns_peer_ip(const rns_peer *peer) {
    const uint8_t *own = peer->peer_ip;
    rns_ip ip = rns_ipv4(own[0], own[1], own[2], own[3]);
    if (peer->peer_ip_family != 4) __builtin_memcpy(ip.bytes, own, sizeof ip.bytes);
    return ip;
}

// Writes up to `room` ids of the interfaces that run and are no peers, and returns how many it
// wrote.
static inline uint32_t rns_list_interfaces(uint64_t *out, uint32_t room) {
    uint32_t count = host_list_interfaces(out, room * sizeof *out);
    return count < room ? count : room;
}

// The listener that an interface is a peer of, or the device that it is a radio of; or -1.
static inline int64_t rns_interface_listener(uint64_t id) { return host_get_listener(id); }

// Writes the address of a listener's peer and returns its port, or returns -1.
static inline int rns_interface_address(uint64_t id, rns_ip *out) {
    return host_get_address(id, out->bytes);
}

// Writes what a radio last reported, in hundredths: `rssi`, `noise_floor` and `interference` of a
// dBm; `snr` of a dB; `quality`, `airtime_short`, `airtime_long`, `channel_load_short`,
// `channel_load_long` and `battery` of a percent; `charging`, 0 or 100; and `temperature` of a
// degree Celsius. False if it has not.
static inline bool rns_interface_reading(uint64_t id, const char *name, int64_t *out) {
    int64_t reading = host_get_reading(id, name, rns_text(name).len);
    if (reading != INT64_MIN) *out = reading;
    return reading != INT64_MIN;
}

// The microseconds that a packet of this length takes on an interface, or -1. For LoRa, that
// includes the preamble.
static inline int64_t rns_airtime_us(uint64_t id, uint32_t len) {
    return host_get_airtime(id, len);
}

// The connected peers whose address shares its first `prefix` bits with this one.
static inline int rns_count_peers(rns_ip ip, uint8_t prefix) {
    return host_count_peers(ip.bytes, rns_bits_(ip, prefix));
}

// Whether an address is banned.
static inline bool rns_is_banned(rns_ip ip) { return host_is_banned(ip.bytes) > 0; }

// ---- Troubles, which need the role `trusted`

// One thing that is wrong with the node, or worth watching.
typedef struct {
    // `interface` for one that is down, `hook` for one that has stopped, `ban`, or `battery` for
    // each radio that has one. Later nodes may know more.
    rns_bytes kind;
    rns_bytes subject; // The interface's or hook's name, or the banned addresses.
    rns_bytes
        detail; // The cause, the hook's status, the ban's reason, or the battery's percentage.
} rns_trouble;

// Writes as many of the node's troubles as fit, for rns_next_trouble. Of bans, it has the
// newest 32.
static inline rns_bytes rns_troubles(uint8_t *room, uint32_t room_len) {
    uint32_t len = host_get_troubles(room, room_len);
    return (rns_bytes){room, len < room_len ? len : room_len};
}

static inline bool rns_cut_(rns_bytes *rest, uint8_t end, rns_bytes *part) {
    uint32_t len = 0;
    while (len < rest->len && rest->data[len] != end) len++;
    if (len == rest->len) return false;
    *part = (rns_bytes){rest->data, len};
    *rest = (rns_bytes){rest->data + len + 1, rest->len - len - 1};
    return true;
}

// Takes the first trouble off what rns_troubles returned. False when there is none left.
static inline bool rns_next_trouble(rns_bytes *rest, rns_trouble *out) {
    return rns_cut_(rest, '\t', &out->kind) && rns_cut_(rest, '\t', &out->subject) &&
           rns_cut_(rest, '\n', &out->detail);
}

// ---- Having the node act, which it does once the call has ended without a fault. These need the
// role `trusted`, and return false if what is asked is invalid or past a limit.

// Closes a peer's connection.
static inline bool rns_kick(uint64_t id) { return host_kick(id) == 0; }

// Shuts a range of addresses out of every listener, for no longer than the hook's `longest_ban`.
static inline bool rns_ban(rns_ip ip, uint8_t prefix, int64_t seconds, const char *reason) {
    return host_ban(ip.bytes, rns_bits_(ip, prefix), seconds, reason, rns_text(reason).len) == 0;
}

// Asks the mesh for a path.
static inline bool rns_request_path(const uint8_t to[static 16]) {
    return host_request_path(to) == 0;
}

// Sends up to 383 bytes. The node finds the path, and encrypts them.
static inline bool rns_send(const uint8_t to[static 16], rns_bytes data) {
    return host_send(to, data.data, data.len) == 0;
}

// Announces the hook's own destination with a name such as `myapp.status`, and up to 300 bytes.
static inline bool rns_send_announce(const char *name, rns_bytes app_data) {
    return host_announce(name, rns_text(name).len, app_data.data, app_data.len) == 0;
}

// Writes the hash of the hook's own destination with this name. Its messages come from
// `lxmf.delivery`.
static inline bool rns_own_destination(const char *name, uint8_t out[static 16]) {
    return host_get_own_destination(name, rns_text(name).len, out) > 0;
}

// Sends an LXMF message, of up to 250 bytes with its title. The node tries for some hours.
static inline bool rns_send_message(const uint8_t to[static 16], const char *title,
                                    const char *text) {
    return host_send_message(to, title, rns_text(title).len, text, rns_text(text).len) == 0;
}

// ---- Maps and counters, which the host keeps through reloads and faults

// `static rns_map seen = {.name = "seen"};`. A hook may have 8. A key has up to 64 bytes and a
// value 128. A full map evicts its least recently used entry.
typedef struct {
    const char *name;
    int32_t handle_; // One more than the host's, so that zero means not opened yet.
} rns_map;

static inline int32_t rns_map_open_(rns_map *map) {
    if (map->handle_ <= 0) map->handle_ = host_map_open(map->name, rns_text(map->name).len) + 1;
    if (map->handle_ <= 0) rns_fail_(rns_text("a hook may have 8 maps"));
    return map->handle_ - 1;
}

// Writes as much of a value as fits and returns its whole length, or -1.
static inline int rns_map_get(rns_map *map, rns_bytes key, void *out, uint32_t out_len) {
    return host_map_get(rns_map_open_(map), key.data, key.len, out, out_len);
}

// Whether it has this key.
static inline bool rns_map_has(rns_map *map, rns_bytes key) {
    return rns_map_get(map, key, NULL, 0) >= 0;
}

// A value of 8 bytes as a number, and else 0.
static inline int64_t rns_map_number(rns_map *map, rns_bytes key) {
    int64_t number;
    return rns_map_get(map, key, &number, sizeof number) == sizeof number ? number : 0;
}

// Stores a value for `ttl_ms`, or with 0 for ever. False if it is too long, or an operator's.
static inline bool rns_map_set(rns_map *map, rns_bytes key, rns_bytes value, int64_t ttl_ms) {
    return host_map_set(rns_map_open_(map), key.data, key.len, value.data, value.len, ttl_ms) == 0;
}

// Removes an entry. False if there is none, or an operator set it.
static inline bool rns_map_delete(rns_map *map, rns_bytes key) {
    return host_map_delete(rns_map_open_(map), key.data, key.len) == 0;
}

// Adds to a number and returns the sum. `ttl_ms` counts from the first addition.
static inline int64_t rns_map_add(rns_map *map, rns_bytes key, int64_t delta, int64_t ttl_ms) {
    return host_map_add(rns_map_open_(map), key.data, key.len, delta, ttl_ms);
}

// `static rns_counter drops = {.name = "drops"};`: a total in the node's stats. A hook may have
// 256; any more count nothing.
typedef struct {
    const char *name;
    int32_t handle_;
} rns_counter;

// Adds to a counter.
static inline void rns_count(rns_counter *counter, uint32_t amount) {
    if (counter->handle_ == 0)
        counter->handle_ = host_counter_open(counter->name, rns_text(counter->name).len) + 1;
    if (counter->handle_ > 0) host_counter_add(counter->handle_ - 1, amount);
}

// ---- Actions. The driver carries them out once the call has ended without a fault. They need the
// role `trusted`, and return false if the action is invalid or past a limit.

typedef struct {
    uint8_t bytes[RNS_MAX_ACTION_];
    uint32_t len;
} rns_action_;

static inline void rns_put_array_(rns_action_ *action, const void *bytes, uint32_t len) {
    __builtin_memcpy(action->bytes + action->len, bytes, len);
    action->len += len;
}
static inline void rns_put_byte_(rns_action_ *to, uint8_t byte) { rns_put_array_(to, &byte, 1); }
static inline void rns_put_flag_(rns_action_ *to, bool flag) { rns_put_byte_(to, flag); }
static inline void rns_put_id_(rns_action_ *to, uint64_t id) { rns_put_array_(to, &id, 8); }
static inline void rns_put_data_(rns_action_ *to, rns_bytes data) { rns_put_array_(to, &data, 8); }
static inline void rns_put_optional_id_(rns_action_ *to, uint64_t id) {
    rns_put_id_(to, id);
    rns_put_flag_(to, id != 0);
}
static inline void rns_put_optional_data_(rns_action_ *to, rns_bytes data) {
    rns_put_flag_(to, data.data != NULL);
    if (data.data) rns_put_data_(to, data);
}

// clang-format off
// generated: actions
// Send a packet on one interface.
static inline bool rns_inject_send_on_interface(uint64_t interface, rns_bytes packet) {
    rns_action_ action = {{0}, 1};
    rns_put_id_(&action, interface);
    rns_put_data_(&action, packet);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Send a packet on every interface. To exclude no interface, pass 0.
static inline bool rns_inject_broadcast_on_all_interfaces(rns_bytes packet, uint64_t exclude) {
    rns_action_ action = {{1}, 1};
    rns_put_data_(&action, packet);
    rns_put_optional_id_(&action, exclude);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Hand a packet to one of the node's own destinations.
static inline bool rns_inject_deliver_local(const uint8_t destination[static 16], rns_bytes packet, const uint8_t packet_hash[static 32], uint64_t interface) {
    rns_action_ action = {{2}, 1};
    rns_put_array_(&action, destination, 16);
    rns_put_data_(&action, packet);
    rns_put_array_(&action, packet_hash, 32);
    rns_put_id_(&action, interface);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Make the node remember an identity as announced. It makes no path. For no app data, pass RNS_NONE.
static inline bool rns_inject_announce_received(const uint8_t destination[static 16], const uint8_t identity[static 16], const uint8_t public_key[static 64], const uint8_t name_hash[static 10], const uint8_t random_hash[static 10], uint8_t hops, uint64_t interface, rns_bytes app_data) {
    rns_action_ action = {{3}, 1};
    rns_put_array_(&action, destination, 16);
    rns_put_array_(&action, identity, 16);
    rns_put_array_(&action, public_key, 64);
    rns_put_array_(&action, name_hash, 10);
    rns_put_array_(&action, random_hash, 10);
    rns_put_byte_(&action, hops);
    rns_put_id_(&action, interface);
    rns_put_optional_data_(&action, app_data);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Report a path as updated. It does not change the path table.
static inline bool rns_inject_path_updated(const uint8_t destination[static 16], uint8_t hops, const uint8_t next_hop[static 16], uint64_t interface) {
    rns_action_ action = {{4}, 1};
    rns_put_array_(&action, destination, 16);
    rns_put_byte_(&action, hops);
    rns_put_array_(&action, next_hop, 16);
    rns_put_id_(&action, interface);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Send a packet to the programs on the shared instance. To exclude no interface, pass 0.
static inline bool rns_inject_forward_to_local_clients(rns_bytes packet, uint64_t exclude) {
    rns_action_ action = {{5}, 1};
    rns_put_data_(&action, packet);
    rns_put_optional_id_(&action, exclude);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Send a packet to all local programs, or on all other interfaces. To exclude no interface, pass 0.
static inline bool rns_inject_forward_plain_broadcast(rns_bytes packet, bool to_local, uint64_t exclude) {
    rns_action_ action = {{6}, 1};
    rns_put_data_(&action, packet);
    rns_put_flag_(&action, to_local);
    rns_put_optional_id_(&action, exclude);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Store an announce in the announce cache.
static inline bool rns_inject_cache_announce(const uint8_t packet_hash[static 32], rns_bytes packet) {
    rns_action_ action = {{7}, 1};
    rns_put_array_(&action, packet_hash, 32);
    rns_put_data_(&action, packet);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Send data to a plain destination, as a request for a tunnel is sent.
static inline bool rns_inject_tunnel_synthesize(uint64_t interface, rns_bytes data, const uint8_t destination[static 16]) {
    rns_action_ action = {{8}, 1};
    rns_put_id_(&action, interface);
    rns_put_data_(&action, data);
    rns_put_array_(&action, destination, 16);
    return host_inject_action(action.bytes, action.len) == 0;
}

// Report a tunnel as established. The driver only logs it.
static inline bool rns_inject_tunnel_established(const uint8_t tunnel_id[static 32], uint64_t interface) {
    rns_action_ action = {{9}, 1};
    rns_put_array_(&action, tunnel_id, 32);
    rns_put_id_(&action, interface);
    return host_inject_action(action.bytes, action.len) == 0;
}
// end of generated
// clang-format on

// ---- What the macros expand to, and the exports that every hook has

#define RNS_EXPORT_OF_(export, type) export
#define RNS_TYPE_OF_(export, type) type

// Clang has no attribute for a custom section, so the assembler writes the line.
#define RNS_MANIFEST_(...) \
    __asm__(".section .custom_section.rnshook,\"\",@\n.ascii " #__VA_ARGS__ ", \"\\n\"\n")

#define RNS_PARAM_(type, name, default_, help, value)                                \
    static type name;                                                                \
    __attribute__((constructor)) static void rns_read_##name(void) { name = value; } \
    RNS_MANIFEST_("param=", #name, "\t", default_, "\t", help)

// The host allows 64 parameters of 16 KiB together; each needs a final zero as well.
__attribute__((weak)) char rns_values_[(16 << 10) + 64];
__attribute__((weak)) uint32_t rns_values_used_;

static inline const char *rns_param_(const char *name, const char *default_) {
    char *value = rns_values_ + rns_values_used_;
    int32_t room = sizeof rns_values_ - rns_values_used_;
    int32_t len = host_get_param(name, rns_text(name).len, value, room);
    if (len < 0) return default_;
    if (len >= room) rns_fail("the parameter `%s` does not fit", name);
    rns_values_used_ += len + 1;
    while (len > 0 && (uint8_t)value[len - 1] <= ' ') value[--len] = 0;
    while (*value && (uint8_t)*value <= ' ') value++;
    return value;
}

static inline int64_t rns_number_(const char *name, const char *default_, int64_t least,
                                  int64_t most) {
    const char *text = rns_param_(name, default_);
    int sign = *text == '-' ? -1 : 1;
    if (*text == '-' || *text == '+') text++;
    int64_t number = 0;
    bool valid = *text;
    for (; valid && *text; text++)
        valid = *text >= '0' && *text <= '9' && number <= INT64_MAX / 10 &&
                number >= INT64_MIN / 10 &&
                !__builtin_add_overflow(number * 10, sign * (*text - '0'), &number);
    if (valid && number >= least && number <= most) return number;
    rns_fail("the parameter `%s` must be a whole number from %lld to %lld", name, least, most);
}

static inline bool rns_flag_(const char *name, const char *default_) {
    static const char *const words[] = {"no", "yes", "false", "true", "off", "on", "0", "1"};
    rns_string given = rns_format("%s", rns_param_(name, default_));
    for (char *letter = given.text; *letter; letter++)
        if (*letter >= 'A' && *letter <= 'Z') *letter += 'a' - 'A';
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        if (rns_equal(rns_text(given.text), rns_text(words[i]))) return i % 2;
    rns_fail("the parameter `%s` must be yes or no", name);
}

#define RNS_EXPORT_(name) __attribute__((weak, export_name(#name))) name

void __wasm_call_ctors(void);
void RNS_EXPORT_(_initialize)(void) { __wasm_call_ctors(); }
int32_t RNS_EXPORT_(__rns_abi_version)(void) { return RNS_ABI_VERSION; }
uintptr_t RNS_EXPORT_(__rns_arena)(void) { return (uintptr_t)rns_arena_; }
uint32_t RNS_EXPORT_(__rns_arena_len)(void) { return RNS_ARENA_LEN; }

#endif
