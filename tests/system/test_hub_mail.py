"""Changes that wait at a hub for a node that is away."""

import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mesh import ctl, wait_for, wat
from mesh.clock import shifted
from mesh.hubs import HubServer, wait_until_joined
from mesh.network import client
from mesh.system import free_port

pytestmark = pytest.mark.usefixtures("hub_server")

# When it is triggered, it logs its payload.
RECORDER = wat.module(
    "Tick",
    """(if (i32.load offset=8 (local.get $context)) (then
        (call $log (i32.add (local.get $context) (i32.load offset=12 (local.get $context)))
                   (i32.load offset=16 (local.get $context)))))
        (i32.const 0)""",
    wat.imported("log", "i32 i32"),
)


@pytest.fixture
def roof(admin, hub_server):
    node = admin.member("roof")
    node.load("recorder", RECORDER)
    return node


def recorded(node):
    return [line["text"] for line in node.json("logs", "recorder") if line["kind"] == "log"]


def known_ticket(node, *args):
    """A ticket that the node has told its hub of."""
    ticket = node.ticket(*args)
    wait_for(lambda: ctl("--ticket", ticket, "hub", "mail", status=None).status == 0, "the hub")
    return ticket


def queue(ticket, *args, **options):
    done = ctl("--json", "--ticket", ticket, "--queue", *args, **options)
    return done.json["letter"] if done.status == 0 else done.err


def test_a_load_a_parameter_a_ban_and_a_trigger_wait_for_the_node(admin, hub_server, roof):
    roof.stop()
    module = roof.file("echo.wat", wat.echo())
    letters = [
        admin.queue("roof", "hook", "load", module),
        admin.queue("roof", "hook", "load", "stock:announce_filter"),
        admin.queue("roof", "hook", "set", "announce_filter", "block_apps=hush.hush"),
        admin.queue("roof", "peer", "ban", "192.0.2.7", "--for", "1h"),
        admin.queue("roof", "trigger", "echo", "--payload", "for the node alone"),
        admin.queue("roof", "hook", "unload", "absent"),
    ]
    waiting = admin.json("hub", "mail")
    assert [(own["id"], own["status"]) for own in waiting] == [(id, "waiting") for id in letters]
    assert waiting[3]["what"] == "/peer/ban 192.0.2.7" and waiting[3]["node"] == "roof"

    roof.start()
    answers = [admin.answer(id) for id in letters]
    assert [own["status"] for own in answers] == ["applied"] * 5 + ["failed"]
    assert answers[4]["result"]["hooks"][0]["logs"] == ["pong"]
    assert "absent" in answers[5]["reason"] and "pong" in admin.ctl("hub", "mail", letters[4]).out
    assert roof.hook("announce_filter")["params"] == {"block_apps": "hush.hush"}
    assert [ban["range"] for ban in roof.json("peer", "bans")] == ["192.0.2.7"]
    assert [entry["letter"] for entry in roof.json("audit") if entry["letter"]] == letters
    for secret in b"hush.hush", b"for the node alone", b"192.0.2.7", b"pong", b"announce_filter":
        assert secret not in hub_server.stored()


def test_a_revocation_goes_before_earlier_letters_and_before_callers(admin, roof):
    stolen = known_ticket(roof, "trigger")
    owners = known_ticket(roof, "admin")
    roof.stop()
    theirs = queue(stolen, "trigger", "--payload", "thief")
    first = queue(owners, "trigger", "--payload", "owner")
    revocation = queue(owners, "ticket", "revoke", stolen)

    roof.start()
    assert "revoked" in ctl("--ticket", stolen, "trigger", "--payload", "live", status=3).err
    assert admin.answer(revocation, "--ticket", owners)["status"] == "applied"
    assert admin.answer(first, "--ticket", owners)["status"] == "applied"
    refusal = admin.answer(theirs, "--ticket", stolen)
    assert (refusal["status"], refusal["reason"]) == ("refused", "the ticket has been revoked")
    assert recorded(roof) == ["owner"]
    wait_for(lambda: "not told the hub" in queue(stolen, "trigger", status=None), "the hub")


def test_a_letter_can_do_only_what_its_ticket_may_at_that_moment(admin, roof):
    once = known_ticket(roof, "trigger", "--uses", "1", "--payload", "fixed")
    confined = known_ticket(roof, "admin", "--hook", "other-*")
    roof.stop()
    expected = [
        (once, queue(once, "trigger", "--payload", "free"), "fixed payload"),
        (once, queue(once, "trigger"), None),
        (once, queue(once, "trigger"), "no uses left"),
        (confined, queue(confined, "hook", "unload", "recorder"), "does not reach"),
        (confined, queue(confined, "peer", "ban", "192.0.2.7"), "confined"),
    ]
    assert "--allow load" in queue(once, "hook", "unload", "recorder", status=3)
    assert "owner" in queue(confined, "call", "/key/trust", status=3)

    roof.start()
    for ticket, id, reason in expected:
        answer = admin.answer(id, "--ticket", ticket)
        assert answer["status"] == ("refused" if reason else "applied")
        assert not reason or reason in answer["reason"]
    assert recorded(roof) == ["fixed"]


def test_only_a_change_to_a_node_with_a_hub_can_be_queued(admin, roof, node):
    def error_of(*args):
        return admin.ctl("--queue", *args, status=2).err

    assert "only reads" in error_of("--node", "roof", "hook", "list")
    assert "only reads" in error_of("--node", "roof", "call", "/logs/follow")
    for command in ["stats"], ["fleet", "apply", "plan.yaml"], ["hook", "stock"], ["hub", "list"]:
        assert "changes one thing" in error_of("--node", "roof", *command)
    assert "--node" in error_of("--config", roof.folder, "trigger")
    assert "no hub" in error_of("--ticket", node.ticket(), "trigger")
    assert "30 days" in error_of("--node", "roof", "--queue-for", "31d", "trigger")
    admin.ctl("--node", "roof", "--queue-for", "1d", "trigger", status=2)
    assert admin.json("hub", "mail") == []


def test_a_letter_can_be_withdrawn_until_it_is_collected_and_expires(admin, roof):
    ticket = known_ticket(roof, "trigger")
    other = known_ticket(roof, "trigger")
    roof.stop()
    withdrawn, by_admin = (queue(ticket, "trigger", "--payload", "withdrawn") for _ in range(2))
    brief = admin.queue("roof", "--queue-for", "3s", "trigger", "--payload", "expired")
    kept = admin.queue("roof", "trigger", "--payload", "kept")
    assert "no letter" in ctl("--ticket", other, "hub", "withdraw", withdrawn, status=1).err
    ctl("--ticket", ticket, "hub", "withdraw", withdrawn[:6])
    admin.ctl("hub", "withdraw", by_admin)
    wait_for(lambda: admin.letter(brief)["status"] == "expired", "the expiry")

    roof.start()
    assert admin.answer(kept)["status"] == "applied"
    assert recorded(roof) == ["kept"]
    assert admin.letter(withdrawn, "--ticket", ticket)["status"] == "withdrawn"
    assert "too late" in admin.ctl("hub", "withdraw", kept, status=1).err


def test_a_change_by_mail_is_undone_unless_it_is_confirmed_after_it_was_seen(admin, roof):
    roof.stop()
    gate = roof.file("gate.wat", wat.always("PreIngress", wat.DROP))
    load = admin.queue("roof", "hook", "load", gate, "--confirm-within", "4s")
    confirm = "--node", "roof", "--queue", "hook", "confirm", "gate"
    assert "only once `hub mail` shows" in admin.ctl(*confirm, status=2).err
    # The time to confirm starts when the node applies the change.
    written = time.time()
    wait_for(lambda: time.time() > written + 4, "more than that time to pass")
    roof.start()
    assert admin.answer(load)["undone_at"] >= int(written) + 8
    wait_for(lambda: len(roof.json("hook", "list")) == 1, "the undoing")

    # A confirmation that comes late does not keep the next change.
    roof.ctl("hook", "load", gate, "--confirm-within", "1h")
    assert "no longer waits" in admin.answer(admin.json(*confirm)["letter"])["reason"]
    assert roof.hook("gate")["confirm_within"]

    roof.ctl("hook", "unload", "gate")
    admin.answer(admin.queue("roof", "hook", "load", gate, "--confirm-within", "1h"))
    assert admin.answer(admin.json(*confirm)["letter"])["status"] == "applied"
    assert roof.hook("gate")["confirm_within"] is None


def test_an_interface_that_was_switched_off_by_mail_comes_back_unless_confirmed(admin):
    node = admin.member("roof", interfaces={"Uplink": client(free_port())})
    off = "interface", "disable", "Uplink", "--confirm-within"
    assert admin.answer(admin.queue("roof", *off, "2s"))["undone_at"]
    wait_for(lambda: node.json("interface", "list")[0]["enabled"], "the undoing")
    admin.answer(admin.queue("roof", *off, "1h"))
    assert (
        admin.answer(admin.queue("roof", "interface", "confirm", "Uplink"))["status"] == "applied"
    )
    assert node.json("interface", "list")[0]["confirm_within"] is None


def test_accepted_mail_survives_kill_9_of_either_side_and_none_runs_twice(admin, hub_server, roof):
    roof.stop()
    letters = [admin.queue("roof", "peer", "ban", f"192.0.2.{number}") for number in range(40)]
    hub_server.kill()
    hub_server.start()

    def bans():
        return [own["letter"] for own in roof.json("audit") if own["operation"] == "/peer/ban"]

    chance = random.Random(1)
    for victim in roof, hub_server, roof, roof:
        done = roof.log.count("the letter ")
        if roof.process.poll() is not None:
            roof.start()
        wait_for(lambda n=done: roof.log.count("the letter ") >= min(n + 1, 37), "progress", 90)
        time.sleep(chance.random() / 50)
        victim.kill()
        if victim is hub_server:
            hub_server.start()
    roof.start()

    statuses = [admin.answer(id)["status"] for id in reversed(letters)][::-1]
    assert set(statuses) <= {"applied", "uncertain"} and statuses.count("uncertain") <= 3
    assert bans() == [id for id in letters if id in bans()]
    assert len(roof.json("peer", "bans")) >= statuses.count("applied")


def test_quotas_refuse_clearly_and_leave_room_for_others(admin, roof):
    tickets = [known_ticket(roof, "load,trigger") for _ in range(6)]
    roof.stop()
    narrowed = [ctl("ticket", "narrow", tickets[0], "--allow", "trigger").out for _ in range(2)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: queue(narrowed[0], "trigger"), range(64)))
    assert "one sender may have 64 letters" in queue(narrowed[1], "trigger", status=1)
    queue(tickets[0], "trigger")

    large = roof.folder.with_name("large.wasm")
    padding = b"\0" + os.urandom((7 << 20) - 1)
    large.write_bytes(b"\0asm\1\0\0\0" + b"\0\x80\x80\xc0\3" + padding)
    for ticket in [*tickets[1:5], *tickets[1:]]:
        queue(ticket, "hook", "load", large)
    assert "one sender may have 64 letters or 16 MiB" in queue(
        tickets[1], "hook", "load", large, status=1
    )
    assert "all its tickets together" in queue(tickets[5], "hook", "load", large, status=1)
    admin.queue("roof", "hook", "load", large)


def test_a_full_hub_still_takes_an_admins_revocation(admin, mesh):
    small = admin.add(HubServer(mesh, admin, args=["--space", "1"]).start())
    node = admin.member("shed", hubs=[small])
    ticket = known_ticket(node, "trigger")
    assert "--space" in queue(ticket, "trigger", status=1)
    assert admin.answer(admin.queue("shed", "ticket", "revoke", ticket))["status"] == "applied"


def test_a_node_whose_clock_is_behind_keeps_its_mail_until_the_clock_is_set(admin):
    node = admin.member("roof", env=shifted(-86_400 * 3))
    letters = [admin.queue("roof", "peer", "ban", f"192.0.2.{number}") for number in range(2)]
    wait_for(lambda: admin.letter(letters[1])["status"] == "deferred", "the node's word")
    assert "the node's time is" in admin.letter(letters[0])["reason"]
    node.stop()
    node.env = {}
    node.start()
    assert [admin.answer(id)["status"] for id in letters] == ["applied"] * 2


def test_a_letter_that_is_at_two_hubs_runs_once_and_either_hub_will_do(admin, hub_server, mesh):
    second = admin.add(HubServer(mesh, admin).start())
    node = admin.member("roof", hubs=[hub_server, second])
    node.load("recorder", RECORDER)
    node.stop()
    posted = admin.json("--node", "roof", "--queue", "trigger", "--payload", "once")
    assert len(posted["hubs"]) == 2
    hub_server.kill()
    node.start()
    assert admin.answer(posted["letter"], "--hub", second.name)["status"] == "applied"
    hub_server.start()
    wait_until_joined(node)
    assert admin.answer(posted["letter"], "--hub", hub_server.name)["status"] == "applied"
    assert recorded(node) == ["once"]


def test_a_pattern_leaves_a_letter_for_each_node(admin):
    nodes = [admin.member(f"relay-{number}") for number in range(2)]
    nodes[0].stop()
    results = admin.json("--node", "relay-*", "--queue", "peer", "ban", "192.0.2.7")
    assert admin.answer(results[1]["result"]["letter"])["status"] == "applied"
    assert [own["status"] for own in admin.json("hub", "mail", "--node", "relay-0")] == ["waiting"]


def test_a_revocation_does_not_wait_for_the_nodes_clock(admin):
    node = admin.member("roof", env=shifted(-86_400 * 3))
    stolen = node.ticket("trigger", "--expires", "30d")
    assert admin.answer(admin.queue("roof", "ticket", "revoke", stolen))["status"] == "applied"
    assert "revoked" in ctl("--ticket", stolen, "trigger", status=3).err


def test_a_thief_cannot_revoke_the_owner_first_by_dating_a_letter_back(admin, roof):
    stolen = known_ticket(roof, "tickets")
    owners = known_ticket(roof, "tickets")
    roof.stop()
    revocation = queue(owners, "ticket", "revoke", stolen)
    revenge = queue(stolen, "ticket", "revoke", owners, env=shifted(-3600))
    roof.start()
    assert admin.answer(revocation, "--ticket", owners)["status"] == "applied"
    assert admin.answer(revenge, "--ticket", stolen)["status"] == "refused"


def test_revoking_all_by_mail_spares_what_the_admin_wrote_after_it(admin, roof):
    ticket = roof.ticket("read")
    roof.stop()
    admin.queue("roof", "ticket", "revoke", "--all")
    later = admin.queue("roof", "trigger", "--payload", "later")
    written = time.time()
    wait_for(lambda: time.time() > written + 2, "the letters to age")
    roof.start()
    assert admin.answer(later)["status"] == "applied"
    ctl("--ticket", ticket, "info", status=3)


def test_a_confirmation_does_not_keep_a_later_entry_of_a_map(admin, roof):
    def change(value):
        return admin.queue(
            "roof", "map", "set", "recorder", "m", "k", value, "--confirm-within", "1h"
        )

    assert admin.answer(change("seen"))["undone_at"]
    roof.stop()
    change("unseen")
    confirmation = admin.queue("roof", "hook", "confirm", "recorder")
    roof.start()
    assert "another has followed it" in admin.answer(confirmation)["reason"]
    assert admin.answer(admin.queue("roof", "hook", "confirm", "recorder"))["status"] == "applied"


def test_a_letter_of_a_key_that_the_node_does_not_trust_is_refused_for_good(admin):
    node = admin.member("roof", settings="hub_trust = no")
    refusal = admin.answer(admin.queue("roof", "peer", "ban", "192.0.2.7"))
    assert refusal["status"] == "refused" and "does not trust" in refusal["reason"]
    assert node.json("peer", "bans") == []
