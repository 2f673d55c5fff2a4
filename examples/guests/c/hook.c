// Uses every context, host function and action once. Each SDK has this same hook.
// To build it, put it in a project from `rns-ctl hook new tour --lang c`.
#include "rnshook.h"

RNS_ABOUT("A tour of the SDK.");
RNS_ROLE("trusted");
RNS_NUMBER_PARAM(max_hops, "32", 0, 255, "The most hops that a packet may have made.");
RNS_TEXT_PARAM(greeting, "hello", "What a reply starts with.");
RNS_FLAG_PARAM(verbose, "yes", "Whether to log each incoming packet.");

static rns_counter too_far = {.name = "too_far"};
static rns_map seen = {.name = "seen"}, notes = {.name = "notes"};

#define HEX(array) rns_hex(RNS_ARRAY(array)).text
#define FILL(array, byte) __builtin_memset(array, byte, sizeof(array))

RNS_INIT() {
    if (!*greeting) rns_fail("the greeting is empty");
    rns_log("started with max_hops=%lld", max_hops);
}

RNS_HOOK(PreIngress, packet) {
    uint8_t hash[32];
    if (verbose && rns_packet_hash(hash))
        rns_log("packet type=%u to=%u/%s hops=%u context=%u interface=%llu len=%u/%u payload=%u "
                "hash=%s",
                packet->packet_type, packet->destination_type, HEX(packet->destination_hash),
                packet->hops, packet->context, packet->interface_id, rns_packet_bytes(packet).len,
                packet->frame_len, rns_packet_payload(packet).len, HEX(hash));
    rns_map_add(&seen, RNS_ARRAY(packet->destination_hash), 1, 0);
    if (packet->hops > max_hops) {
        rns_count(&too_far, 1);
        return RNS_DROP;
    }
    return packet->packet_type == RNS_PACKET_PROOF ? RNS_HALT : RNS_CONTINUE;
}

RNS_HOOK(PreEgress, packet) {
    if (packet->packet_type == RNS_PACKET_LINK_REQUEST) return rns_set_hops(packet, 7);
    rns_bytes bytes = rns_packet_bytes(packet);
    uint8_t longer[500];
    if (packet->packet_type != RNS_PACKET_DATA ||
        packet->destination_type != RNS_DESTINATION_SINGLE || bytes.len >= sizeof longer)
        return RNS_CONTINUE;
    __builtin_memcpy(longer, bytes.data, bytes.len);
    longer[bytes.len] = '!';
    return rns_replace(packet, (rns_bytes){longer, bytes.len + 1});
}

RNS_HOOK(AnnounceReceived, announce) {
    rns_log("announce to=%s hops=%u interface=%llu identity=%s name=%s data=%s",
            HEX(announce->destination_hash), announce->hops, announce->interface_id,
            HEX(announce->identity_hash), HEX(announce->name_hash),
            rns_hex(rns_announce_app_data(announce)).text);
    rns_emit_event("key", RNS_ARRAY(announce->public_key));
    return RNS_CONTINUE;
}

RNS_HOOK(LinkEstablished, link) {
    rns_log("link id=%s to=%s interface=%llu state=%d", HEX(link->link_id),
            HEX(link->destination_hash), link->interface_id, rns_link_state(link->link_id));
    return RNS_CONTINUE;
}

RNS_HOOK(InterfaceUp, interface) {
    uint64_t id = interface->interface_id;
    rns_log("interface name=%s mode=%d bitrate=%lld announces=%d", rns_interface_name(id).text,
            rns_interface_mode(id), rns_interface_bitrate(id), rns_announce_rate(id));
    return RNS_CONTINUE;
}

RNS_HOOK(BackbonePeerPenalty, peer) {
    if (peer->peer_ip_family != 4) return RNS_CONTINUE;
    rns_log("peer ip=%s port=%u listener=%llu interface=%llu for=%llu sent=%u level=%u barred=%llu",
            rns_hex((rns_bytes){peer->peer_ip, 4}).text, peer->peer_port, peer->server_interface_id,
            peer->peer_interface_id, peer->connected_for_secs, peer->had_received_data,
            peer->penalty_level, peer->blacklist_for_secs);
    return RNS_CONTINUE;
}

static void look_up(uint8_t byte) {
    uint8_t hash[16], hop[16];
    FILL(hash, byte);
    rns_bytes via = rns_next_hop(hash, hop) ? RNS_ARRAY(hop) : RNS_NONE;
    rns_log("lookup path=%d hops=%d via=%s blackholed=%d", rns_has_path(hash), rns_hops_to(hash),
            rns_hex(via).text, rns_is_blackholed(hash));
}

static void read_node(void) {
    uint8_t identity[16] = {0}, random[16];
    rns_transport_identity(identity);
    rns_random(random, sizeof random);
    rns_log("node identity=%s now=%lld wall=%lld random=%s", HEX(identity), rns_now_ns(),
            rns_wall_ns(), HEX(random));
}

static void keep_notes(void) {
    rns_bytes kept = rns_text("kept"), gone = rns_text("gone"), sum = rns_text("sum");
    rns_map_set(&notes, kept, rns_text("for an hour"), 3600 * 1000);
    rns_map_set(&notes, gone, rns_text("soon"), 0);
    rns_map_add(&notes, sum, 5000000000, 0);
    rns_map_add(&notes, sum, -1, 0);
    uint8_t value[128];
    int len = rns_map_get(&notes, kept, value, sizeof value);
    bool deleted = rns_map_delete(&notes, gone), again = rns_map_delete(&notes, gone);
    bool pinned = !rns_map_set(&notes, rns_text("pinned"), rns_text("by the hook"), 0);
    rns_log("notes kept=%s sum=%lld deleted=%d again=%d gone=%d pinned=%d",
            rns_hex(len < 0 ? RNS_NONE : (rns_bytes){value, len}).text, rns_map_number(&notes, sum),
            deleted, again, !rns_map_has(&notes, gone), pinned);
}

static void inject_each(void) {
    int64_t id = rns_find_interface("Sample TCP");
    if (id < 0) return;
    static const uint8_t plain[20] = "\x08\0pppppppppppppppppp";
    static const uint8_t announce[20] = "\x01\0aaaaaaaaaaaaaaaaaa";
    uint8_t to[16], hash[32], identity[16], key[64], name[10], random[10], hop[16], tunnel[32];
    FILL(to, 1), FILL(hash, 2), FILL(identity, 3), FILL(key, 4);
    FILL(name, 5), FILL(random, 6), FILL(hop, 9), FILL(tunnel, 10);
    rns_bytes packet = RNS_ARRAY(plain);
    int taken = rns_inject_send_on_interface(id, packet);
    taken += rns_inject_broadcast_on_all_interfaces(packet, id);
    taken += rns_inject_deliver_local(to, packet, hash, id);
    taken += rns_inject_announce_received(to, identity, key, name, random, 7, id, rns_text("app"));
    taken += rns_inject_path_updated(to, 8, hop, id);
    taken += rns_inject_forward_to_local_clients(packet, 0);
    taken += rns_inject_forward_plain_broadcast(packet, true, 0);
    taken += rns_inject_cache_announce(hash, RNS_ARRAY(announce));
    taken += rns_inject_tunnel_synthesize(id, rns_text("tunnel"), to);
    taken += rns_inject_tunnel_established(tunnel, id);
    taken += rns_inject_send_on_interface(id, rns_text("no packet"));
    rns_log("injected %d of 11", taken);
}

RNS_HOOK(Tick, tick) {
    if (!tick->triggered) return RNS_CONTINUE;
    rns_bytes payload = rns_tick_payload(tick), label = rns_tick_label(tick);
    if (rns_equal(payload, rns_text("fail"))) rns_fail("asked to fail");
    if (rns_equal(payload, rns_text("tour"))) {
        look_up(0x11);
        look_up(0xdd);
        read_node();
        keep_notes();
        inject_each();
    }
    rns_reply(rns_text(rns_format("%s %.*s: ", greeting, (int)label.len, label.data).text));
    rns_reply(payload);
    return RNS_CONTINUE;
}
