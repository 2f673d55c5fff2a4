//! What a ticket allows, in plain words.

use rnshook_runtime::text::excerpt;
use rnshook_ticket::{Payload, PublicKey, Scope, Terms, Ticket, Timestamp};

/// `name` is that of the ticket's node, and is used if it has only one.
pub(crate) fn of_ticket(ticket: &Ticket, name: Option<&str>, now: Timestamp) -> String {
    let nodes = match (ticket.nodes(), name) {
        ([_], Some(name)) => name.into(),
        ([node], None) => format!("the node {}", node.id.fmt_short()),
        (nodes, _) => format!("each of its {} nodes", nodes.len()),
    };
    let each = if ticket.nodes().len() > 1 { " on each node" } else { "" };
    let terms = ticket.terms_to_narrow();
    deeds(&in_effect(ticket), ticket.bound_to(), &nodes)
        + &conditions(&terms)
        + &validity(&terms, each, now)
}

/// For a ticket that a node is yet to issue.
pub(crate) fn of_terms(terms: &Terms, node: &str, now: Timestamp) -> String {
    let scopes: Vec<_> = Scope::ALL.iter().copied().filter(|scope| terms.allows(*scope)).collect();
    deeds(&scopes, None, node) + &conditions(terms) + &validity(terms, "", now)
}

/// The scopes that every grant allows, as a node judges them.
pub(crate) fn in_effect(ticket: &Ticket) -> Vec<Scope> {
    let is_allowed = |scope: &Scope| ticket.grants().iter().all(|own| own.terms().allows(*scope));
    Scope::ALL.iter().copied().filter(is_allowed).collect()
}

fn deeds(scopes: &[Scope], holder: Option<&PublicKey>, nodes: &str) -> String {
    let who = holder.map_or("Whoever has this ticket".into(), |key| {
        format!("Whoever has this ticket and the key {}", key.fmt_short())
    });
    let named = scopes.iter().filter(|scope| **scope != Scope::Admin);
    let meanings: Vec<_> = named.map(|scope| scope.meaning()).collect();
    // Join with semicolons, since the meanings contain commas.
    let deeds = match meanings.split_last() {
        _ if scopes == Scope::ALL => "do everything that a ticket can allow".into(),
        Some((last, others @ [_, ..])) => format!("{}; and {last}", others.join("; ")),
        Some((only, _)) => (*only).into(),
        None => "do nothing".into(),
    };
    format!("{who} may, on {nodes}, {deeds}.")
}

fn conditions(terms: &Terms) -> String {
    let mut text = String::new();
    if let Some(pattern) = &terms.hooks {
        text += &format!(" It reaches only hooks named “{pattern}”.");
    }
    if [Scope::Load, Scope::Reload, Scope::Configure].into_iter().any(|own| terms.allows(own)) {
        let powers = match terms.role.as_str() {
            "observer" => "see all of the node's traffic",
            "filter" => "see, drop and change all of the node's traffic",
            "trusted" => {
                "see, drop and change all of the node's traffic, send their own, and ban peers"
            }
            _ => "do what the node's policy gives that role",
        };
        text += &format!(" Its hooks may have the role “{}”, and so can {powers}.", terms.role);
    }
    if terms.leases_only {
        text += " Hooks that it loads end when it does.";
    }
    if terms.revokes_own_only {
        text += " It can revoke only itself and tickets narrowed from it.";
    }
    if let Payload::Fixed(bytes) = &terms.payload {
        text += &format!(" Its triggers always carry “{}”.", excerpt(bytes, 64));
    }
    text
}

fn validity(terms: &Terms, each: &str, now: Timestamp) -> String {
    let uses = match terms.uses.map(u32::from) {
        Some(1) => format!(" once{each},"),
        Some(uses) => format!(" {uses} times{each},"),
        None => String::new(),
    };
    let until = minute(terms.expires);
    match (terms.expires <= now, terms.not_before > now) {
        (true, _) => format!(" It expired at {until}."),
        (_, true) => format!(" It works{uses} from {} until {until}.", minute(terms.not_before)),
        _ => format!(" It works{uses} until {until}."),
    }
}

fn minute(time: Timestamp) -> String {
    format!("{:.16} UTC", time.to_string().replace('T', " "))
}

#[cfg(test)]
mod tests {
    use rnshook_ticket::SecretKey;

    use super::*;

    const NOW: Timestamp = Timestamp::from_secs(1_800_000_000);

    fn terms(scopes: &str) -> Terms {
        Terms::new(scopes.parse().unwrap(), NOW, Timestamp::from_secs(1_800_003_600))
    }

    #[test]
    fn each_restriction_is_said() {
        let mut terms = terms("trigger,logs");
        terms.hooks = Some("beacon".parse().unwrap());
        terms.uses = 3.try_into().ok();
        terms.payload = Payload::Fixed(b"open\n".into());
        assert_eq!(
            of_terms(&terms, "roof", NOW),
            "Whoever has this ticket may, on roof, trigger Tick hooks; and read the hooks' logs. \
             It reaches only hooks named “beacon”. Its triggers always carry “open\\n”. \
             It works 3 times, until 2027-01-15 09:00 UTC."
        );
    }

    #[test]
    fn admin_beside_a_pattern_is_not_said_to_allow_what_concerns_all_traffic() {
        let mut terms = terms("admin");
        assert!(of_terms(&terms, "roof", NOW).contains("do everything"));
        terms.hooks = Some("own-*".parse().unwrap());
        let said = of_terms(&terms, "roof", terms.expires);
        assert!(said.contains("load and unload hooks") && said.contains("It expired"), "{said}");
        assert!(!["everything", "record packets", "unban"].iter().any(|own| said.contains(own)));
    }

    #[test]
    fn a_ticket_for_two_nodes_says_what_its_hooks_can_do_and_that_each_counts_its_own_uses() {
        let mut terms = terms("load");
        terms.uses = 2.try_into().ok();
        let node = |_| rnshook_ticket::Node::new(SecretKey::generate().public(), Vec::new());
        let ticket =
            Ticket::issue(&SecretKey::generate(), (0..2).map(node).collect(), terms, None, NOW);
        assert_eq!(
            of_ticket(&ticket.unwrap(), Some("roof"), NOW),
            "Whoever has this ticket may, on each of its 2 nodes, load and unload hooks. Its hooks \
             may have the role “filter”, and so can see, drop and change all of the node's traffic. \
             It works 2 times on each node, until 2027-01-15 09:00 UTC."
        );
    }
}
