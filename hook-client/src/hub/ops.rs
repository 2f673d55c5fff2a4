//! A hub's own operations. `Access::Owner` stands for its admins. The others are open to whoever
//! its relay has let in, and each concerns only the caller's own membership or letters.

use crate::ops::{Done, NodeInfo, OpInfo};
use crate::protocol::Bytes;

/// The most members or letters on a page.
pub const PAGE: usize = 200;

operations! {
    "/hub/hello" Query [Holder] HubHello => NodeInfo, "Prove a key. It is the first call on a connection.";
    "/hub/operations" Query [Holder] HubOperations => Vec<OpInfo>, "The hub's operations, with their schemas.";

    "/hub/invite" Mutation [Owner] HubInvite => Done, "Expect a node under a name.";
    "/hub/remove" Mutation [Owner] HubRemove => Member, "Remove a member with its mail, or an invitation.";
    "/hub/list" Query [Owner] HubList => MemberPage, "A page of the members and invitations.";
    "/hub/watch" Subscription [Owner] HubWatch => Member, "Each member, and again whenever it changes.";
    "/hub/register" Mutation [Holder] HubRegister => Done, "Join, or bring one's entry up to date.";

    "/hub/mail/post" Mutation [Holder] MailPost => Done, "Leave a letter for a member.";
    "/hub/mail/list" Query [Holder] MailList => LetterPage, "A page of one's letters; for an admin, of all.";
    "/hub/mail/withdraw" Mutation [Holder] MailWithdraw => Done, "Take back a letter that has not been collected.";
    "/hub/mail/watch" Subscription [Holder] MailWatch => Done, "An item now, and whenever a letter comes for the member.";
    "/hub/mail/waiting" Query [Holder] MailWaiting => Vec<Bytes>, "The envelopes that wait for the member.";
    "/hub/mail/collect" Mutation [Holder] MailCollect => Bytes, "The body of one of those.";
    "/hub/mail/answer" Mutation [Holder] MailAnswer => Done, "Leave the answer to one of those.";

    "/hub/module/put" Mutation [Owner] ModulePut => ModuleHeld, "Store an encrypted module, or keep one for longer.";
    "/hub/module/get" Query [Holder] ModuleGet => ModulePiece, "A piece of an encrypted module, for a member.";
    "/hub/module/holders" Query [Holder] ModuleHolders => Vec<Member>, "Fellow members that are here and hold a module.";
}

inputs! {
    /// The input of `/hub/hello`.
    struct HubHello {
        /// The caller's key, and its signature over this connection.
        proof: Bytes,
        /// The caller's membership, if it calls a fellow member.
        membership: Bytes,
    }

    /// The input of `/hub/operations`.
    struct HubOperations {}

    /// The input of `/hub/invite`.
    struct HubInvite {
        /// An offer that the caller has signed.
        offer: Bytes,
    }

    /// The input of `/hub/remove`.
    struct HubRemove {
        /// The member's name.
        name: String,
    }

    /// The input of `/hub/list`.
    struct HubList {
        /// Only those that one of these patterns names; by default all.
        patterns: Vec<String>,
        /// The `next` of the page before.
        after: Option<String>,
    }

    /// The input of `/hub/watch`.
    struct HubWatch {}

    /// The input of `/hub/register`.
    struct HubRegister {
        /// The node's membership.
        membership: Bytes,
        /// Its signed status.
        status: Bytes,
        /// The passes of its valid tickets and its admin keys, 16 bytes each.
        passes: Bytes,
        /// Those of tickets that have lately ended. They get onto the relay, to be told so by the node.
        ended_passes: Bytes,
        /// The ids of the modules that it holds, 32 bytes each.
        modules: Bytes,
        /// Its record for the DHT, which the hub may keep there while the node is away.
        record: Bytes,
    }

    /// The input of `/hub/mail/post`.
    struct MailPost {
        /// The signed envelope.
        envelope: Bytes,
        /// The encrypted body.
        body: Bytes,
        /// The pass of the sender's ticket. An admin needs none.
        pass: Bytes,
    }

    /// The input of `/hub/mail/list`.
    struct MailList {
        /// Only those for the node with this id.
        node: Option<String>,
        /// The `next` of the page before.
        after: Option<u64>,
    }

    /// The input of `/hub/mail/withdraw`.
    struct MailWithdraw {
        /// The letter's id.
        id: String,
    }

    /// The input of `/hub/mail/watch`.
    struct MailWatch {}

    /// The input of `/hub/mail/waiting`.
    struct MailWaiting {}

    /// The input of `/hub/mail/collect`.
    struct MailCollect {
        /// The letter's id.
        id: String,
    }

    /// The input of `/hub/mail/answer`.
    struct MailAnswer {
        /// The letter's id.
        id: String,
        /// The signed and encrypted answer.
        answer: Bytes,
        /// Whether the letter is to go on waiting.
        deferred: bool,
    }

    /// The input of `/hub/module/put`.
    struct ModulePut {
        /// The module's id.
        id: String,
        /// The encrypted module. Without it, one that the hub holds is kept for longer.
        sealed: Bytes,
    }

    /// The input of `/hub/module/get`.
    struct ModuleGet {
        /// The module's id.
        id: String,
        /// Where the piece is to start.
        offset: u64,
    }

    /// The input of `/hub/module/holders`.
    struct ModuleHolders {
        /// The module's id.
        id: String,
    }
}

outputs! {
    /// A name at a hub. All but the two signed records is only the hub's word.
    struct Member {
        /// The name.
        name: String,
        /// The node's id, once it has joined.
        id: Option<String>,
        /// Whether it is connected now.
        here: bool,
        /// When it last was.
        last_seen: Option<u64>,
        /// When its invitation expires, if it has not joined.
        invited_until: Option<u64>,
        /// Whether it has just been removed.
        removed: bool,
        /// Its signed membership.
        membership: Bytes,
        /// Its signed status.
        status: Bytes,
    }

    /// Some members, in the order of their names.
    struct MemberPage {
        /// The members.
        members: Vec<Member>,
        /// Where the next page starts, if there is one.
        next: Option<String>,
    }

    /// A letter at a hub.
    struct HeldLetter {
        /// Its signed envelope.
        envelope: Bytes,
        /// Whether the node has fetched it.
        collected: bool,
        /// Whether it was taken back.
        withdrawn: bool,
        /// The node's answer, once there is one.
        answer: Bytes,
    }

    /// Some letters, oldest first.
    struct LetterPage {
        /// The letters.
        letters: Vec<HeldLetter>,
        /// Where the next page starts, if there is one.
        next: Option<u64>,
    }

    /// The output of `/hub/module/put`.
    struct ModuleHeld {
        /// Until when the hub keeps it.
        until: u64,
    }

    /// The output of `/hub/module/get`.
    struct ModulePiece {
        /// The bytes of the whole.
        size: u64,
        /// The piece.
        bytes: Bytes,
    }
}
