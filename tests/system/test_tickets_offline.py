"""What is done to a ticket without its node: narrowing, binding, inspecting and drawing it."""

import subprocess

import pytest

from mesh import ctl, wat
from mesh.holder import Admin, Holder, holder

LIMITS = "--hook=team-*", "--role=filter", "--expires=1h", "--uses=5", "--payload=go"


def test_narrowing_needs_no_node_and_reduces_every_term(node):
    parent = holder(node, "admin", "--label", "ops")
    node.stop()
    child = parent.narrow("--allow", "trigger,load", *LIMITS, "--label", "cron")
    terms = child.terms
    assert (terms["scopes"], terms["hooks"]) == (["trigger", "load"], "team-*")
    assert (terms["role"], terms["uses"], terms["label"]) == ("filter", 5, "ops/cron")
    assert (terms["payload"], terms["payload_fixed"]) == ("go", True)
    assert terms["expires"] < parent.terms["expires"] - 22 * 3600
    assert [grant["id"] for grant in terms["grants"]] == [parent.id, child.id]

    node.start().load("team-echo", wat.echo())
    assert child.json("trigger")["hooks"][0]["reply_text"] == "go"
    assert "`read`" in child.refused("hook", "list")


def test_what_narrowing_does_not_mention_is_kept(node):
    parent = holder(node, "trigger,load", *LIMITS)
    kept = "scopes", "hooks", "role", "expires", "uses", "payload", "payload_fixed"
    child = parent.narrow()
    assert [child.terms[term] for term in kept] == [parent.terms[term] for term in kept]
    assert child.id != parent.id


def test_asking_for_more_while_narrowing_is_an_error_that_names_the_limit(node):
    parent = holder(node, "trigger,load", *LIMITS, "--starts-in=10m")
    for more, limit in [
        ("--allow=trigger,read", "`read`"),
        ("--allow=admin", "`admin`"),
        ("--hook=*", "`team-*`"),
        ("--hook=team*", "`team-*`"),
        ("--hook=other", "`team-*`"),
        ("--role=trusted", "`filter`"),
        ("--expires=2h", "expires at"),
        ("--starts-in=1m", "starts at"),
        ("--uses=6", "5 uses"),
        ("--payload=stop", "fixed payload"),
        ("--default-payload=go", "fixed payload"),
    ]:
        refusal = parent.ctl("ticket", "narrow", more, status=3)
        assert limit in refusal.err and refusal.out == "", more


def test_a_role_cannot_be_regained_by_way_of_one_that_is_not_built_in(node):
    detour = holder(node, "load", "--role=observer").narrow("--role=custom")
    assert "`observer`" in detour.refused("ticket", "narrow", "--role=filter")


def test_a_ticket_can_be_narrowed_seven_times_and_still_works(node):
    last = holder(node, "read")
    for _ in range(7):
        last = last.narrow()
    assert last.json("hook", "list") == []
    assert "7 times" in last.ctl("ticket", "narrow", status=2).err


def test_a_narrowed_ticket_does_not_carry_its_parents_secret(node):
    parent = holder(node)
    assert parent.betrayed_by(parent.raw)
    assert not parent.betrayed_by(parent.narrow("--allow=read").raw)


def test_a_bound_ticket_is_useless_without_its_key(mesh, node):
    alice = Admin(mesh)
    mallory = Admin(mesh)
    bound = holder(node, "read", "--holder", alice.public)
    assert bound.terms["bound_to"] == alice.public
    for without in bound, bound.with_flags("--key", mallory.file):
        assert alice.public in without.refused("hook", "list")
        assert alice.public in without.refused("ticket", "narrow")
    assert bound.with_flags("--key", alice.file).json("hook", "list") == []


def test_narrowing_hands_a_ticket_from_a_bearer_to_a_key_and_on_to_a_bearer(mesh, node):
    alice = Admin(mesh)
    bound = holder(node).narrow("--holder", alice.public)
    assert "--key" in bound.refused("hook", "list")
    bearer = bound.with_flags("--key", alice.file).narrow("--allow=read")
    assert bearer.terms["bound_to"] is None and bearer.json("hook", "list") == []


def test_an_admin_key_is_private_and_never_replaced(mesh):
    admin = Admin(mesh)
    assert admin.file.stat().st_mode & 0o777 == 0o600
    assert "already a key" in ctl("--key", admin.file, "key", "new", status=1).err
    assert ctl("--key", admin.file, "key", "show").out.strip() == admin.public


@pytest.mark.parametrize("address", ["203.0.113.7:65535", "[2001:db8::1:2]:65535"])
def test_a_bearer_ticket_with_one_address_has_at_most_320_characters(node, address):
    terms = "--hook=beacon", "--uses=1000", "--expires=365d", "--route", address
    assert len(node.ticket("trigger,read,logs", *terms)) <= 320
    assert len(node.ticket("admin", "--route", address)) <= 320


def test_inspect_explains_a_ticket_in_words_and_never_shows_its_secret(node):
    ticket = node.ticket("trigger,load", *LIMITS, "--label", "cron")
    words = ctl("ticket", "inspect", ticket)
    for phrase in [
        "trigger Tick hooks",
        "load and unload hooks",
        "only those named `team-*`",
        "up to `filter`",
        "at most 5",
        "always `go`",
        "keep it secret",
        "cron",
        node.id,
        node.routes[0],
    ]:
        assert phrase in words.out
    shown = words.out + words.err + ctl("ticket", "inspect", ticket, "--json").out
    assert not Holder(ticket).betrayed_by(shown.encode())


def test_a_ticket_in_the_wrong_place_is_not_repeated_in_the_error(mesh, node):
    ticket = node.ticket()
    for command in ["hook", "list", ticket], ["hook", "show", ticket], ["hook", "load", ticket]:
        failed = node.ctl(*command, status=None)
        assert failed.status != 0 and ticket[-30:] not in failed.out + failed.err
    key = Admin(mesh).file.read_text().strip()
    assert key[-30:] not in node.ctl("key", "trust", key, status=2).err


def test_a_ticket_with_one_letter_changed_is_refused(node):
    ticket = node.ticket("read")
    # This far from the end lies the signature.
    at = len(ticket) - 100
    altered = Holder(ticket[:at] + ("a" if ticket[at] != "a" else "b") + ticket[at + 1 :])
    assert "ALTERED" in altered.ctl("ticket", "inspect", status=3).out
    assert "altered" in altered.refused("hook", "list")
    assert "altered" in altered.refused("ticket", "narrow")
    assert "cut short" in Holder(ticket[:-20]).ctl("hook", "list", status=2).err


def test_the_qr_code_scans_as_a_ticket_that_works(node, tmp_path):
    made = node.ctl("ticket", "create", "--allow", "read", "--qr")
    lines = [line for line in made.err.splitlines() if line and set(line) <= set(" ▀▄█")]
    # A character is two modules, one above the other. On a dark terminal its ink is the light one.
    rows = [[cell in ink for cell in line] for line in lines for ink in ("▀█", "▄█")]
    pixels = b"".join(bytes(255 * light for light in row for _ in range(4)) * 4 for row in rows)
    picture = tmp_path / "ticket.pgm"
    picture.write_bytes(b"P5 %d %d 255\n" % (4 * len(rows[0]), 4 * len(rows)) + pixels)
    scan = subprocess.run(["zbarimg", "-q", "--raw", "--nodbus", picture], capture_output=True)
    scanned = scan.stdout.decode().strip()
    assert scanned.lower() == made.out.strip()
    assert Holder(scanned).json("hook", "list") == []
