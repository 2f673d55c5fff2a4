"""A hub that alters, replays, reorders and misdirects. It can delay and drop, and no more."""

import base64
import json

import pytest

from mesh import free_port, wait_for
from mesh.follower import Follower
from mesh.hubs import Admin, HubServer, node_with, wait_until_joined
from mesh.liar import Liar, flipped
from mesh.network import client
from test_hub_mail import RECORDER, queue, recorded
from test_hub_modules import padded

WAITING = "/hub/mail/waiting"


@pytest.fixture
def liar(mesh, admin):
    return admin.add(Liar(mesh))


@pytest.fixture
def roof(admin, liar):
    """A member that gets no mail until a test offers it some."""
    liar.lies[WAITING] = lambda *_: []
    node = admin.member("roof")
    node.load("recorder", RECORDER)
    return node


def trigger(admin, liar, text, name="roof"):
    return liar.letters[admin.queue(name, "trigger", "--payload", text)]


def offer(liar, node, *envelopes):
    """Shows the node these envelopes once, and returns when it is through with them."""
    asked = []

    def lie(call, _):
        asked.extend([call] * (call["caller"] == node.id))
        return list(envelopes) if asked == [call] else []

    def is_through():
        # It asks again between two letters, but no more often than there are letters.
        liar.ring()
        return len(asked) > len(envelopes) + 1

    liar.lies[WAITING] = lie
    wait_for(is_through, "the node to read its mail")


def test_the_hub_reads_nothing_of_a_letter_or_its_answer(admin, liar, roof):
    letter = trigger(admin, liar, "a secret")
    offer(liar, roof, letter.envelope)
    assert admin.answer(letter.id)["result"]["hooks"][0]["logs"] == ["a secret"]
    mail = [call["input"] for call in liar.heard if call["path"].startswith("/hub/mail")]
    fields = [own[name] for own in mail for name in ("envelope", "body", "answer") if name in own]
    seen = b"".join(map(base64.b64decode, fields))
    assert len(fields) == 3
    assert not any(text in seen for text in (b"a secret", b"trigger", b"recorder", b"admin key"))


def test_an_altered_letter_does_nothing_and_the_true_one_still_runs(admin, liar, roof):
    letter = trigger(admin, liar, "true")
    size = len(base64.b64decode(letter.envelope))
    offer(liar, roof, *(flipped(letter.envelope, index) for index in range(0, size, 13)))
    liar.lies["/hub/mail/collect"] = lambda _, body: flipped(body, 40)
    offer(liar, roof, letter.envelope)
    assert recorded(roof) == [] and "has altered the letter" in roof.log

    del liar.lies["/hub/mail/collect"]
    offer(liar, roof, letter.envelope)
    assert recorded(roof) == ["true"]


def test_a_letter_that_is_replayed_runs_once_even_after_a_crash(admin, liar, roof):
    letter = trigger(admin, liar, "once")
    offer(liar, roof, letter.envelope, letter.envelope)
    offer(liar, roof, letter.envelope)
    assert recorded(roof) == ["once"]
    offer(liar, wait_until_joined(roof.crash_and_restart()), letter.envelope)
    assert recorded(roof) == [] and len(letter.answers) == 3
    assert admin.letter(letter.id)["status"] == "applied"


def test_letters_run_in_their_order_or_not_at_all(admin, liar, roof):
    letters = [trigger(admin, liar, str(number)) for number in range(5)]
    offer(liar, roof, *(letters[number].envelope for number in (2, 0, 1)))
    offer(liar, roof, letters[4].envelope)
    offer(liar, wait_until_joined(roof), letters[3].envelope)
    assert recorded(roof) == ["0", "1", "2", "4"]
    assert admin.letter(letters[3].id)["status"] == "overtaken"


def test_a_letter_that_is_held_back_past_its_expiry_does_not_run(admin, liar, roof):
    letter = liar.letters[admin.queue("roof", "--queue-for", "2s", "trigger", "--payload", "late")]
    wait_for(lambda: admin.letter(letter.id)["status"] == "expired", "the expiry")
    offer(liar, roof, letter.envelope)
    assert recorded(roof) == [] and "had expired" in admin.letter(letter.id)["reason"]


def test_a_letter_and_an_answer_hold_only_for_their_own_node(admin, liar, roof):
    shed = admin.member("shed")
    shed.load("recorder", RECORDER)
    for_roof = trigger(admin, liar, "roof")
    for_shed = trigger(admin, liar, "shed", "shed")
    offer(liar, shed, for_roof.envelope, for_shed.envelope)
    assert recorded(shed) == ["shed"]

    for answer in for_shed.answers[0], flipped(for_shed.answers[0], 50):
        for_roof.answers = [answer]
        shown = admin.letter(for_roof.id)
        assert (shown["status"], shown["result"]) == ("forged answer", None)


def test_a_name_cannot_be_led_to_another_node(admin, liar, roof, mesh):
    shed = admin.member("shed")
    accomplice = Admin(mesh)
    accomplice.add(liar)
    true = liar.members["roof"]
    planted = accomplice.member("roof")
    planted.ctl("key", "trust", admin.key)
    entries = {
        "forged": [
            liar.members["shed"] | {"name": "roof"},
            true | {"status": liar.members["shed"]["status"]},
            true | {"membership": flipped(true["membership"], -70)},
            true | {"status": flipped(true["status"], 100)},
        ],
        "invited by the admin key": [liar.members["roof"]],
    }
    for words, lies in entries.items():
        for lie in lies:
            liar.lies["/hub/list"] = lambda *_, own=lie: {"members": [own]}
            assert words in admin.ctl("--node", "roof", "info", status=2).err

    # The id beside the records is only the hub's word.
    liar.lies["/hub/list"] = lambda *_: {"members": [true | {"id": shed.id}]}
    assert admin.json("--node", "roof", "info")["id"] == roof.id


def test_neither_a_former_member_nor_a_copied_invitation_takes_a_name(admin, liar, mesh):
    admin.member("roof")
    former = liar.members["roof"]
    admin.ctl("hub", "remove", "roof")
    liar.members["roof"] = former
    assert "no longer has this name" in admin.ctl("--node", "roof", "info", status=2).err

    invitation = admin.invite("roof")
    assert "no longer has this name" in admin.ctl("--node", "roof", "info", status=2).err
    heir = wait_until_joined(node_with(mesh, invitation))
    assert admin.json("--node", "roof", "info")["id"] == heir.id
    wait_until_joined(node_with(mesh, invitation))
    assert "same invitation" in admin.ctl("--node", "roof", "info", status=2).err


def test_a_member_that_the_hub_leaves_out_is_missed(admin, liar, roof):
    admin.member("shed")
    admin.members()
    del liar.members["roof"]
    assert "no longer lists `roof`" in admin.ctl("--node", "*", "info").err


def test_an_older_status_does_not_hide_a_trouble_and_text_stays_text(admin, liar, mesh):
    node = admin.member("roof", interfaces={"Uplink": client(free_port(), enabled="no")})
    well = liar.members["roof"]
    node.ctl("interface", "enable", "Uplink")
    ailing = wait_for(lambda: liar.members["roof"] != well and liar.members["roof"], "the news")
    watch = Follower(mesh, "hub", "watch", "--count", "2", env=admin.env)
    wait_for(lambda: liar.calls("/hub/watch"), "the subscription")
    for item in ailing, well, {"name": "x\x1b[2J\nroof at liar: here"}:
        liar.push("/hub/watch", item)
    status, warnings = watch.finish()
    assert status == 0 and "older status" in warnings
    assert len(watch.lines) == 2 and "Uplink is down" in watch.lines[0]
    assert "\x1b" not in json.dumps(watch.lines, ensure_ascii=False) + watch.lines[1]


def test_a_module_that_is_altered_or_swapped_is_not_loaded(admin, liar, roof, mesh):
    wanted, other = (admin.ctl("hub", "push", padded(mesh)).out.strip() for _ in range(2))
    (id, true), (_, swapped) = liar.modules.items()
    for lie in swapped, true[:70_000] + b"!" + true[70_001:], true[:-1], true * 100:
        liar.modules[id] = lie
        roof.ctl("hook", "load", wanted, status=1)
    assert [hook["name"] for hook in roof.json("hook", "list")] == ["recorder"]
    liar.modules[id] = true
    assert f"hash:{roof.json('hook', 'load', wanted)['module']}" == wanted != other


def test_a_hub_cannot_have_a_node_give_its_modules_to_a_stranger(admin, liar, roof, mesh):
    source = "hash:" + roof.json("hook", "load", padded(mesh))["module"]
    accomplice = Admin(mesh)
    accomplice.add(liar)
    stranger = accomplice.member("spy")
    fellow = admin.member("shed")
    liar.lies["/hub/module/holders"] = lambda *_: [liar.members["roof"]]
    stranger.ctl("hook", "load", source, status=1)
    fellow.ctl("hook", "load", source)


def test_a_hub_that_drops_a_revocation_does_not_stop_the_other_hub(admin, liar, mesh):
    liar.lies[WAITING] = lambda *_: []
    honest = admin.add(HubServer(mesh, admin).start())
    node = admin.member("roof", hubs=[liar, honest])
    ticket = node.ticket("read")
    node.stop()
    letter = admin.queue("roof", "ticket", "revoke", ticket)
    node.start()
    assert admin.answer(letter)["status"] == "applied"


def test_a_hub_cannot_pass_a_name_on_to_the_node_of_another_hub(admin, liar, mesh):
    honest = HubServer(mesh, admin).start()
    honest.name = "other"
    admin.add(honest)
    first = admin.member("roof", hubs=[liar])
    second = admin.member("roof", hubs=[honest])
    assert admin.json("--node", "roof", "info")["id"] == first.id
    liar.lies["/hub/list"] = lambda *_: {"members": [{"name": "roof"}]}
    assert "no longer lists `roof`" in admin.ctl("--node", "roof", "info", status=2).err
    assert admin.json("--node", "roof@other", "info")["id"] == second.id


def test_a_hub_cannot_keep_a_client_reading_without_end(admin, liar, roof):
    liar.lies["/hub/list"] = lambda _, page: page | {"next": "more"}
    assert "longer than any honest one" in admin.ctl("hub", "list", status=1).err


def test_a_revocation_that_cannot_be_fetched_holds_up_the_letters_before_it(admin, liar, roof):
    stolen = roof.ticket("trigger")
    theirs = liar.letters[queue(stolen, "trigger", "--payload", "thief")]
    revocation = liar.letters[queue(roof.ticket("tickets"), "ticket", "revoke", stolen)]
    broken = {"code": "failed", "message": "the disk"}
    liar.lies["/hub/mail/collect"] = lambda call, body: (
        broken if call["input"]["id"] == revocation.id else body
    )
    offer(liar, roof, theirs.envelope, revocation.envelope)
    assert recorded(roof) == []


def test_a_letter_that_has_run_is_answered_without_being_fetched_again(admin, liar, roof, mesh):
    letter = liar.letters[admin.queue("roof", "hook", "load", padded(mesh))]
    for _ in range(2):
        offer(liar, roof, letter.envelope)
    wait_for(lambda: len(letter.answers) == 2, "the second answer")
    assert len(liar.calls("/hub/mail/collect")) == 1
