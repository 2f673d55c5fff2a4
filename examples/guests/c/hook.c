// Uses every context, host function and action once. Each SDK has this same hook.
// To build it, put it in a project from `rns-ctl hook new tour --lang c`.
#include "rnshook.h"

RNS_ABOUT("A tour of the SDK.");
RNS_ROLE("trusted");
RNS_NUMBER_PARAM(max_hops, "32", 0, 255, "The most hops that a packet may have made.");
RNS_TEXT_PARAM(greeting, "hello", "What a reply starts with.");
RNS_FLAG_PARAM(verbose, "yes", "Whether to log each incoming packet.");

static rns_counter too_far = {.name = "too_far"};
static rns_map seen = {.name = "seen"}, notes = {.name = "notes"}, friends = {.name = "friends"};

#define HEX(array) rns_hex(RNS_ARRAY(array)).text
#define FILL(array, byte) __builtin_memset(array, byte, sizeof(array))

RNS_INIT() {
    if (!*greeting) rns_fail("the greeting is empty");
    rns_log("started with max_hops=%lld", max_hops);
}

static void serve_peer(const rns_packet *packet) {
    rns_ip ip;
    int port = rns_interface_address(packet->interface_id, &ip);
    if (port < 0) return;
    rns_log("from ip=%s port=%d listener=%s", rns_ip_text(ip).text, port,
            rns_interface_name(rns_interface_listener(packet->interface_id)).text);
    rns_bytes payload = rns_packet_payload(packet);
    if (rns_equal(payload, rns_text("kick me"))) rns_kick(packet->interface_id);
    if (rns_equal(payload, rns_text("ban us"))) rns_ban(ip, 24, 3600, "asked for it");
}

RNS_HOOK(PreIngress, packet) {
    uint8_t hash[32];
    if (verbose && rns_packet_hash(hash))
        rns_log("packet type=%u to=%u/%s hops=%u context=%u interface=%llu len=%u/%u payload=%u "
                "hash=%s",
                packet->packet_type, packet->destination_type, HEX(packet->destination_hash),
                packet->hops, packet->context, packet->interface_id, rns_packet_bytes(packet).len,
                packet->frame_len, rns_packet_payload(packet).len, HEX(hash));
    if (verbose && rns_packet_has_signal(packet))
        rns_log("signal rssi=%d snr=%d", packet->rssi, packet->snr);
    serve_peer(packet);
    rns_map_add(&seen, RNS_ARRAY(packet->destination_hash), 1, 0);
    if (packet->hops > max_hops) {
        rns_count(&too_far, 1);
        return RNS_DROP;
    }
    return packet->packet_type == RNS_PACKET_PROOF ? RNS_HALT : RNS_CONTINUE;
}

RNS_HOOK(PeerConnecting, peer) {
    rns_ip ip = rns_peer_ip(peer);
    int near = rns_count_peers(ip, rns_is_ipv4(ip) ? 24 : 128);
    rns_log("connecting ip=%s listener=%s near=%d", rns_ip_text(ip).text,
            rns_interface_name(peer->server_interface_id).text, near);
    return near < 2 ? RNS_CONTINUE : RNS_DROP;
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
    rns_log("shown to=%s name=%s", HEX(announce->destination_hash),
            rns_hex(rns_announce_display_name(announce)).text);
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

static void survey(void) {
    uint64_t ids[64];
    for (uint32_t i = 0, count = rns_list_interfaces(ids, 64); i < count; i++) {
        rns_log("own name=%s airtime=%lld listener=%lld", rns_interface_name(ids[i]).text,
                rns_airtime_us(ids[i], 100), rns_interface_listener(ids[i]));
        int64_t snr;
        if (rns_interface_reading(ids[i], "snr", &snr)) rns_log("radio snr=%lld", snr);
    }
    uint8_t room[1024];
    rns_trouble trouble;
    for (rns_bytes rest = rns_troubles(room, sizeof room); rns_next_trouble(&rest, &trouble);)
        rns_log("trouble %.*s|%.*s|%.*s", (int)trouble.kind.len, trouble.kind.data,
                (int)trouble.subject.len, trouble.subject.data, (int)trouble.detail.len,
                trouble.detail.data);
    rns_log("banned=%d", rns_is_banned(rns_ipv4(127, 0, 5, 200)));
}

static void greet_friend(void) {
    uint8_t friend[16], stranger[16], key[64], own[16] = {0}, too_long[384] = {0};
    if (rns_map_get(&friends, rns_text("best"), friend, sizeof friend) != sizeof friend) return;
    FILL(stranger, 0x77);
    rns_own_destination("tour.status", own);
    rns_bytes recalled = rns_recall_identity(friend, key) ? RNS_ARRAY(key) : RNS_NONE;
    rns_log("friend key=%s wanted=%d own=%s", rns_hex(recalled).text, rns_is_path_wanted(stranger),
            HEX(own));
    int taken = rns_request_path(stranger);
    taken += rns_send(friend, rns_text("a packet"));
    taken += rns_send_announce("tour.status", rns_text("touring"));
    taken += rns_send_message(friend, "A title", "A text");
    taken += rns_send(friend, RNS_ARRAY(too_long));
    rns_log("asked %d of 5", taken);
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
        survey();
        greet_friend();
        inject_each();
    }
    rns_reply(rns_text(rns_format("%s %.*s: ", greeting, (int)label.len, label.data).text));
    rns_reply(payload);
    return RNS_CONTINUE;
}
