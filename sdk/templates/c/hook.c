#include "rnshook.h"

RNS_ABOUT("Drops packets that have come too far.");
RNS_NUMBER_PARAM(max_hops, "32", 0, 255, "The most hops that a packet may have made.");

static rns_counter dropped = {.name = "too_far"};

RNS_HOOK(PreIngress, packet) {
    if (packet->hops <= max_hops) return RNS_CONTINUE;
    rns_count(&dropped, 1);
    rns_string destination = rns_hex(RNS_ARRAY(packet->destination_hash));
    rns_log("dropped a packet for %s after %u hops", destination.text, packet->hops);
    return RNS_DROP;
}
