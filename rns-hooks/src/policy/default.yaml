# The built-in policy. A node's own policy is laid over it: an item with a name that stands here
# replaces this one, and any other is added.

types:
  - { name: pointer, base: i32 }
  - { name: int, base: i32 }
  - { name: long, base: i64 }
  - { name: interface, base: i64 }
  - { name: length, base: i32, constraints: ["value >= 0"] }
  - { name: handle, base: i32, constraints: ["value >= 0"] }
  - { name: amount, base: i64, constraints: ["value >= 0"] }
  - { name: milliseconds, base: i64, constraints: ["value >= 0"] }
  # A verdict, or the address of a result.
  - { name: verdict, base: i32, constraints: ["value >= 0"] }

entries:
  - { name: on_pre_ingress, signature: { params: [pointer], return_type: verdict } }
  - { name: on_pre_dispatch, signature: { params: [pointer], return_type: verdict } }
  - { name: on_announce_received, signature: { params: [pointer], return_type: verdict } }
  - { name: on_path_updated, signature: { params: [pointer], return_type: verdict } }
  - { name: on_announce_retransmit, signature: { params: [pointer], return_type: verdict } }
  - { name: on_link_request_received, signature: { params: [pointer], return_type: verdict } }
  - { name: on_link_established, signature: { params: [pointer], return_type: verdict } }
  - { name: on_link_closed, signature: { params: [pointer], return_type: verdict } }
  - { name: on_interface_up, signature: { params: [pointer], return_type: verdict } }
  - { name: on_interface_down, signature: { params: [pointer], return_type: verdict } }
  - { name: on_interface_config_changed, signature: { params: [pointer], return_type: verdict } }
  - { name: on_backbone_peer_connected, signature: { params: [pointer], return_type: verdict } }
  - { name: on_backbone_peer_disconnected, signature: { params: [pointer], return_type: verdict } }
  - { name: on_backbone_peer_idle_timeout, signature: { params: [pointer], return_type: verdict } }
  - { name: on_backbone_peer_write_stall, signature: { params: [pointer], return_type: verdict } }
  - { name: on_backbone_peer_penalty, signature: { params: [pointer], return_type: verdict } }
  - { name: on_send_on_interface, signature: { params: [pointer], return_type: verdict } }
  - { name: on_broadcast_on_all_interfaces, signature: { params: [pointer], return_type: verdict } }
  - { name: on_deliver_local, signature: { params: [pointer], return_type: verdict } }
  - { name: on_tunnel_synthesize, signature: { params: [pointer], return_type: verdict } }
  - { name: on_tick, signature: { params: [pointer], return_type: verdict } }
  - { name: on_post_ingress, signature: { params: [pointer], return_type: verdict } }
  - { name: on_post_dispatch, signature: { params: [pointer], return_type: verdict } }
  - { name: on_pre_egress, signature: { params: [pointer], return_type: verdict } }
  - { name: on_peer_connecting, signature: { params: [pointer], return_type: verdict } }

host_functions:
  - { name: host_has_path, signature: { params: [pointer], return_type: int } }
  - { name: host_get_hops, signature: { params: [pointer], return_type: int } }
  - { name: host_get_next_hop, signature: { params: [pointer, pointer], return_type: int } }
  - { name: host_is_blackholed, signature: { params: [pointer], return_type: int } }
  - { name: host_get_interface_name, signature: { params: [interface, pointer, length], return_type: int } }
  - { name: host_get_interface_mode, signature: { params: [interface], return_type: int } }
  - { name: host_get_interface_bitrate, signature: { params: [interface], return_type: long } }
  - { name: host_find_interface, signature: { params: [pointer, length], return_type: long } }
  - { name: host_get_transport_identity, signature: { params: [pointer], return_type: int } }
  - { name: host_get_announce_rate, signature: { params: [interface], return_type: int } }
  - { name: host_get_link_state, signature: { params: [pointer], return_type: int } }
  - { name: host_get_packet_hash, signature: { params: [pointer], return_type: int } }
  - { name: host_get_param, signature: { params: [pointer, length, pointer, length], return_type: int } }
  - { name: host_fail, signature: { params: [pointer, length] } }
  - { name: host_monotonic_ns, signature: { return_type: long } }
  - { name: host_wall_ns, signature: { return_type: long } }
  - { name: host_random, signature: { params: [pointer, length] } }
  - { name: host_log, signature: { params: [pointer, length] } }
  - { name: host_emit_event, signature: { params: [pointer, length, pointer, length], return_type: int } }
  - { name: host_reply, signature: { params: [pointer, length], return_type: int } }
  - { name: host_counter_open, signature: { params: [pointer, length], return_type: int } }
  - { name: host_counter_add, signature: { params: [handle, amount] } }
  - { name: host_map_open, signature: { params: [pointer, length], return_type: int } }
  - { name: host_map_get, signature: { params: [handle, pointer, length, pointer, length], return_type: int } }
  - { name: host_map_set, signature: { params: [handle, pointer, length, pointer, length, milliseconds], return_type: int } }
  - { name: host_map_delete, signature: { params: [handle, pointer, length], return_type: int } }
  - { name: host_map_add, signature: { params: [handle, pointer, length, long, milliseconds], return_type: long } }
  - { name: host_inject_action, signature: { params: [pointer, length], return_type: int } }
  - { name: host_list_interfaces, signature: { params: [pointer, length], return_type: int } }
  - { name: host_get_listener, signature: { params: [interface], return_type: long } }
  - { name: host_get_address, signature: { params: [interface, pointer], return_type: int } }
  - { name: host_count_peers, signature: { params: [pointer, length], return_type: int } }
  - { name: host_is_banned, signature: { params: [pointer], return_type: int } }
  - { name: host_get_reading, signature: { params: [interface, pointer, length], return_type: long } }
  - { name: host_get_airtime, signature: { params: [interface, length], return_type: long } }
  - { name: host_is_path_wanted, signature: { params: [pointer], return_type: int } }
  - { name: host_recall_identity, signature: { params: [pointer, pointer], return_type: int } }
  - { name: host_get_own_destination, signature: { params: [pointer, length, pointer], return_type: int } }
  - { name: host_get_troubles, signature: { params: [pointer, length], return_type: int } }
  - { name: host_kick, signature: { params: [interface], return_type: int } }
  - { name: host_ban, signature: { params: [pointer, length, amount, pointer, length], return_type: int } }
  - { name: host_request_path, signature: { params: [pointer], return_type: int } }
  - { name: host_send, signature: { params: [pointer, pointer, length], return_type: int } }
  - { name: host_announce, signature: { params: [pointer, length, pointer, length], return_type: int } }
  - { name: host_send_message, signature: { params: [pointer, pointer, length, pointer, length], return_type: int } }

capabilities:
  - name: Basics
    apis: [host_get_param, host_fail, host_get_packet_hash]
    constraints: ["read_only = true"]
  - name: Lookup
    apis:
      - host_has_path
      - host_get_hops
      - host_get_next_hop
      - host_is_blackholed
      - host_get_interface_name
      - host_get_interface_mode
      - host_get_interface_bitrate
      - host_find_interface
      - host_get_transport_identity
      - host_get_announce_rate
      - host_get_link_state
      - host_list_interfaces
      - host_get_listener
      - host_get_address
      - host_count_peers
      - host_is_banned
      - host_get_reading
      - host_get_airtime
      - host_is_path_wanted
      - host_recall_identity
    constraints: ["read_only = true"]
  - name: Clock
    apis: [host_monotonic_ns, host_wall_ns, host_random]
    constraints: ["read_only = true"]
  - name: Report
    apis: [host_log, host_emit_event, host_reply, host_counter_open, host_counter_add]
    constraints: ["side_effects = state"]
  - name: Maps
    apis: [host_map_open, host_map_get, host_map_set, host_map_delete, host_map_add]
    constraints: ["side_effects = state"]
  # `wasi` stands for the whole subset: clocks, random bytes, and standard output to the log.
  - name: Wasi
    apis: [wasi]
    constraints: ["side_effects = state"]
  - name: Inject
    apis: [host_inject_action]
  - name: Troubles
    apis: [host_get_troubles]
    constraints: ["read_only = true"]
  - name: Ban
    apis: [host_kick, host_ban]
  - name: Send
    apis: [host_request_path, host_send, host_announce, host_get_own_destination]
  - name: Message
    apis: [host_send_message, host_get_own_destination]

roles:
  - name: observer
    exported: ["*"]
    constraints:
      - "use_capability: Basics"
      - "use_capability: Lookup"
      - "use_capability: Clock"
      - "use_capability: Report"
      - "use_capability: Maps"
      - "use_capability: Wasi"
      - "side_effects = state"
      - "memory <= 16MiB"
      - "fuel <= 10M"
      - "max_faults <= 100"
      - "budget_ms <= 250"
      - "map_entries <= 10k"
  - name: filter
    inherits: observer
    constraints:
      - "verdicts: drop, modify, halt"
      - "memory <= 64MiB"
      - "fuel <= 100M"
      - "max_faults <= 1k"
      - "map_entries <= 100k"
  - name: trusted
    inherits: filter
    constraints:
      - "use_capability: Inject"
      - "use_capability: Troubles"
      - "use_capability: Ban"
      - "use_capability: Send"
      - "use_capability: Message"
      - "side_effects = network"
      - "memory <= 1GiB"
      - "fuel <= 1G"
      - "max_faults <= 1M"
      - "budget_ms <= 500"
      - "map_entries <= 10M"
      - "longest_ban <= 31536000"
