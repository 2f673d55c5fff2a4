// The console's own operations, under /@console. Times are seconds since 1970.

export interface Fleet {
  nodes: NodeSummary[];
  editable: boolean;
  problem: string | null;
}

export interface NodeSummary {
  name: string;
  id: string | null;
  saved: boolean;
  reach: "connecting" | "up" | "stale" | "refused";
  pace: "live" | "slow" | "counted";
  problem: string | null;
  connections: number;
  last_seen: number | null;
  route: string | null;
  over_reticulum: boolean;
  version: string | null;
  safe_mode: string | null;
  uses_left: number | null;
  /** None for the local node, whose owner may do everything. */
  ticket: TicketDescription | null;
  health: Health | null;
  /** Why that could not be read the last time. */
  health_problem: string | null;
  rates: { rx_bytes: number; tx_bytes: number; announces: number; dropped: number } | null;
}

export interface Health {
  uptime: number;
  paths: number;
  peers: number;
  hooks: number;
  stopped: { name: string; why: string }[];
  down: { name: string; why: string }[];
  unconfirmed: string[];
}

export interface TicketDescription {
  id: string;
  label: string;
  intact: boolean;
  sentence: string;
  scopes: string[];
  /** The scopes that it has in effect, with those that `admin` stands for. */
  allows: string[];
  role: string;
  /** Its own id comes last, after those of the tickets that it was narrowed from. */
  grants: string[];
  revokes_own_only: boolean;
  hooks: string | null;
  expires: number;
  uses: number | null;
  nodes: { id: string; routes: string[] }[];
}

export interface TicketWish {
  node: string;
  scopes: string[];
  expires_in?: number;
  hooks?: string;
  role?: string;
  uses?: number;
  payload?: string;
  leases_only?: boolean;
  label?: string;
}

export interface RevealedTicket {
  ticket: string;
  about: TicketDescription;
  qr: string[] | null;
}

export interface Webhook {
  id: string;
  node: string;
  node_id: string;
  hook: string;
  payload: string | null;
  created: number;
}

export interface ConsoleOperations {
  "/fleet/list": { input: object; output: Fleet };
  "/fleet/watch": { input: object; output: Fleet };
  "/fleet/add": { input: { name: string; ticket: string; replace?: boolean }; output: string[] };
  "/fleet/remove": { input: { name: string }; output: object };
  "/ticket/inspect": { input: { ticket: string }; output: TicketDescription };
  "/ticket/preview": { input: TicketWish; output: { sentence: string } };
  "/ticket/make": { input: TicketWish; output: RevealedTicket };
  "/ticket/reveal": { input: { node: string }; output: RevealedTicket };
  "/webhook/list": { input: object; output: Webhook[] };
  "/webhook/create": {
    input: { node: string; hook: string; payload?: string };
    output: { id: string; path: string };
  };
  "/webhook/delete": { input: { id: string }; output: object };
}
