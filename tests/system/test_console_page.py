"""The console's page, in Chromium, against real nodes."""

import base64
import re
import subprocess

import pytest
from playwright.sync_api import expect

from mesh import ctl, free_port, wait_for, wat
from mesh.browser import Browser, follow, overflows, press, region, submit
from mesh.console import Console
from mesh.flood import Flood
from mesh.network import client
from mesh.packets import PATH_RESPONSE, Destination
from mesh.peering import Public, bans
from test_radio_readings import Gateway

TABS = "Pipeline", "Hooks", "Peers", "Paths", "Logs", "Audit", "Tickets", "Overview"
A_RATE = r"[1-9][\d.]*/s"


@pytest.fixture
def browser(mesh):
    browser = Browser(mesh)
    yield browser
    assert browser.errors == []
    assert all(re.match(r"http://127\.0\.0\.1:\d+/", url) for url in browser.requests)


@pytest.fixture
def visit(mesh, browser):
    """Opens the page of a node, which is reached with a ticket on these terms."""

    def visit(node, *terms, **options):
        ticket = node.ticket(*terms)
        ctl("fleet", "add", "roof", ticket)
        page = browser.open(Console(mesh).url, **options)
        follow(page, "roof")
        page.ticket = ticket
        return page

    return visit


def test_a_flood_is_stopped_from_shadow_to_confirm(mesh, browser, visit):
    public = Public(mesh)
    node = public.node
    page = visit(public.node)
    Flood(mesh, public.join("127.0.0.2"), 20, hops=12)
    announces = page.locator("figure", has_text="Announces")
    expect(announces.locator("li")).to_contain_text(re.compile(A_RATE))

    follow(page, "Hooks")
    press(page, "Load a stock hook")
    page.get_by_role("button", name="announce_filter").click()
    page.get_by_label("max_hops").fill("many")
    press(page, "Load")
    expect(page.get_by_role("alert")).to_contain_text("max_hops")
    page.get_by_label("max_hops").fill("8")
    submit(page, "Load")

    shadow = region(page, "Shadow")
    expect(shadow).to_contain_text(re.compile(r"Would have dropped[1-9]"))
    expect(shadow.locator("tbody tr").first).to_contain_text(re.compile("127.0.0.2.*continuedrop"))
    known = node.json("stats")["path_count"]
    wait_for(lambda: node.json("stats")["path_count"] > known, "the flood to go on")
    follow(page, "Pipeline")
    stop = page.get_by_role("listitem", name="AnnounceReceived")
    expect(stop).to_contain_text(re.compile(f"would drop {A_RATE}"))

    stop.get_by_role("link").click()
    press(page, "Promote")
    submit(page, "Promote")
    timer = page.get_by_role("timer")
    expect(timer).to_have_text(re.compile(r"4:[0-5]\d"))
    expect(timer).not_to_have_text(timer.inner_text())
    assert node.hook("announce_filter")["confirm_within"]
    follow(page, "Pipeline")
    expect(stop).to_contain_text(re.compile(f"passes 0/sdrops {A_RATE}"))
    press(page, "Confirm")
    expect(timer).to_have_count(0)

    hook = node.hook("announce_filter")
    known = node.json("stats")["path_count"]
    assert (hook["confirm_within"], hook["params"]) == (None, {"max_hops": "8"})
    wait_for(lambda: node.hook("announce_filter")["dropped"] > hook["dropped"] + 20, "more drops")
    assert node.json("stats")["path_count"] == known
    follow(page, "Overview")
    press(page, "Day")
    expect(page.get_by_role("img", name=re.compile(r"Drops, at most [0-9.]*[1-9]"))).to_be_visible()
    assert page.ticket[7:40] not in "".join(browser.frames)


def test_a_dropped_file_is_loaded_triggered_changed_rolled_back_and_unloaded(node, visit):
    page = visit(node)
    follow(page, "Hooks")
    dropped = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], "my echo.wat"));
            return transfer;
        }""",
        wat.echo(),
    )
    page.get_by_text("Drop a .wasm").dispatch_event("drop", {"dataTransfer": dropped})
    page.get_by_label("Parameters").fill("colour=red\nnothing=")
    page.get_by_role("radio", name="Live At once").check()
    submit(page, "Load")
    assert node.hook("my_echo")["params"] == {"colour": "red", "nothing": ""}

    press(page, "Trigger")
    page.get_by_label("Payload").fill("héllo")
    submit(page, "Trigger")
    expect(page.get_by_role("dialog")).to_contain_text("Replyhéllo")
    press(page, "Close")
    press(page, "New webhook")
    submit(page, "Make it")
    url = page.get_by_label("URL").input_value()
    [result] = page.request.post(url, data="ping").json()["hooks"]
    assert base64.b64decode(result["reply"]) == b"ping"
    press(page, "Close")

    press(page, "Change")
    page.get_by_role("dialog").get_by_label("Parameters").fill("colour=blue")
    page.get_by_role("radio", name="Live, with a deadline").check()
    submit(page, "Change")
    expect(page.get_by_role("timer")).to_be_visible()
    assert node.hook("my_echo")["params"] == {"colour": "blue"}
    press(page, "Roll back")
    submit(page, "Roll back")
    expect(region(page, "Settings")).to_contain_text("colour=red")
    expect(page.get_by_role("timer")).to_have_count(0)
    press(page, "Unload")
    submit(page, "Unload")
    expect(region(page, "Hooks")).to_contain_text("No hook is loaded")
    follow(page, "Tickets")
    page.get_by_role("button", name="Delete webhook").click()
    submit(page, "Delete")
    assert page.request.post(url).status == 404


def test_map_entries_are_written_and_shown_as_the_command_does(node, visit):
    node.load("echo", wat.echo())
    page = visit(node)
    follow(page, "Hooks")
    follow(page, "echo")
    keys = ["ab" * 16, "-7", "word", "text:12", "hex:00ff", "text:hex:zz", "9" * 19, "é"]
    for key in keys:
        node.ctl("map", "set", "echo", "typed", "--", key)
        press(page, "Set an entry")
        page.get_by_role("textbox", name="Map").fill("clicked")
        page.get_by_label("Key").fill(key)
        submit(page, "Set")

    def dump(name):
        return {own["key"]: own["key_hex"] for own in node.json("map", "dump", "echo", name)}

    assert dump("clicked") == dump("typed")
    cells = region(page, "Maps").locator("tbody td:first-child")
    expect(cells).to_have_count(len(keys))
    assert set(cells.all_inner_texts()) == set(dump("typed"))
    press(page, "Delete word")
    expect(cells).to_have_count(len(keys) - 1)
    assert "word" not in dump("clicked")


def test_peers_are_kicked_banned_and_let_in_again(mesh, visit):
    public = Public(mesh)
    kicked = public.join("127.0.0.2")
    banned = public.join("::1")
    page = visit(public.node)
    follow(page, "Peers")
    press(page, f"Kick {kicked.address}")
    kicked.wait_until_closed()
    press(page, f"Ban {banned.address}")
    page.get_by_label("Reason").fill("flood")
    submit(page, "Ban")
    banned.wait_until_closed()
    [(name, ban)] = bans(public.node).items()
    assert (ban["reason"], ban["until"] - ban["since"]) == ("flood", 86_400)
    press(page, f"Unban {name}")
    expect(region(page, "Bans")).to_contain_text("Nobody is banned")
    public.join("::1")


def test_paths_are_searched_on_the_node_and_shown_a_page_at_a_time(hub, visit):
    identity = Destination().identity
    far = [Destination(f"test.{number}", identity) for number in range(120)]
    hub["A"].send(*(own.announce().but(context=PATH_RESPONSE) for own in far))
    wait_for(lambda: len(hub.node.paths()) == 120, "the paths")
    page = visit(hub.node)
    follow(page, "Paths")
    paths = region(page, "Paths")
    press(paths, "Next")
    expect(paths).to_contain_text("51 to 100 of 120")
    page.get_by_role("searchbox", name="Destination").press_sequentially(
        far[7].hash.hex()[:8], delay=150
    )
    expect(paths).to_contain_text("1 to 1 of 1")
    press(paths, f"Drop {far[7].hash.hex()}")
    expect(paths).to_contain_text("No path matches")
    assert len(hub.node.paths()) == 119


def test_a_ticket_is_narrowed_shown_as_a_qr_code_inspected_and_revoked(mesh, node, visit):
    page = visit(node, "read,logs,tickets")
    follow(page, "Tickets")
    press(page, "Narrow")
    expect(page.get_by_role("checkbox", name="trigger")).to_be_disabled()
    page.get_by_role("checkbox", name=re.compile("^read")).uncheck()
    page.get_by_role("checkbox", name=re.compile("^logs")).check()
    page.get_by_label("Label").fill("for the night shift")
    said = page.get_by_label("What it will allow")
    expect(said).to_contain_text("may, on roof, read the hooks' logs. It works until")
    submit(page, "Make it")

    picture = mesh.folder / "qr.png"
    page.get_by_role("img", name="QR code").screenshot(path=picture)
    scan = ["zbarimg", "--quiet", "--raw", "--nodbus", picture]
    scanned = subprocess.run(scan, capture_output=True, text=True, check=True).stdout.strip()
    assert scanned.lower() == page.get_by_label("which is a secret").input_value()
    ctl("--ticket", scanned, "logs")
    ctl("--ticket", scanned, "stats", status=3)
    press(page, "Close")

    press(page, "Inspect a ticket")
    page.get_by_role("textbox", name="Ticket").fill(scanned)
    submit(page, "Inspect")
    expect(page.get_by_role("dialog")).to_contain_text("for the night shift")
    press(page, "Close")
    press(page, "Revoke for the night shift")
    submit(page, "Revoke")
    ctl("--ticket", scanned, "logs", status=3)
    follow(page, "Audit")
    expect(region(page, "Audit log")).to_contain_text("/ticket/revoke")


def test_what_the_ticket_does_not_allow_is_shown_as_such_and_never_asked(node, visit):
    node.load("echo", wat.echo())
    page = visit(node, "read")
    for tab, scope in ("Logs", "logs"), ("Audit", "tickets"), ("Tickets", "tickets"):
        follow(page, tab)
        expect(page.get_by_role("main")).to_contain_text(f"It needs the scope “{scope}”")
    follow(page, "Hooks")
    follow(page, "echo")
    unload = page.get_by_role("button", name="Unload")
    expect(unload).to_be_disabled()
    unload.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("It needs the scope “load”")
    assert [own for own in node.json("audit") if own["result"] == "refused"] == []


def test_a_ticket_that_counts_uses_is_spent_only_on_request(node, visit):
    page = visit(node, "admin", "--uses", "5")
    for tab in TABS:
        follow(page, tab)
        expect(page.get_by_role("main")).to_contain_text("Not asked for yet")
    press(page, "Load this page")
    expect(region(page, "Interfaces")).to_be_visible()
    expect(page.get_by_role("main")).to_contain_text("4 uses left")
    assert ctl("--ticket", page.ticket, "info", "--json").json["uses_left"] == 4


def test_a_node_comes_back_by_itself_and_a_new_console_must_be_opened_anew(mesh, browser, node):
    ctl("fleet", "add", "roof", node.ticket())
    console = Console(mesh)
    page = browser.open(console.url)
    assert console.token not in page.url
    follow(page, "roof")
    follow(page, "Hooks")
    main = page.get_by_role("main")
    expect(main).to_contain_text("No hook is loaded")
    node.kill()
    expect(main).to_contain_text(re.compile("Stale.*Last seen.*No hook is loaded"))
    expect(page.get_by_role("button", name="Load a file")).to_be_disabled()
    node.start().load("first", wat.echo())
    expect(page.get_by_role("link", name="first")).to_be_visible()
    expect(main).not_to_contain_text("Stale")

    console.stop()
    expect(main).to_contain_text("The console has stopped")
    console.start()
    expect(main).to_contain_text("Open the URL")
    page.goto(console.url)
    expect(page.get_by_role("row", name="roof")).to_contain_text("direct")


def test_a_link_on_another_site_opens_the_console(mesh, browser):
    console = Console(mesh)
    page = browser.open("about:blank")
    page.set_content(f'<a href="{console.url}">console</a>')
    follow(page, "console")
    expect(page.get_by_role("heading", name="No node yet")).to_be_visible()


def test_a_dialog_is_closed_when_another_node_takes_the_name(mesh, node, visit):
    page = visit(node)
    follow(page, "Peers")
    press(page, "Ban an address")
    expect(page.get_by_role("dialog")).to_be_visible()
    ctl("fleet", "add", "roof", mesh.node().ticket(), "--replace")
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_a_role_and_a_pattern_lock_what_they_keep_out_of_reach(hub, visit):
    hub.node.ctl("hook", "load", "stock:beacon")
    page = visit(hub.node, "admin", "--hook", "b*", "--role", "observer")
    switch = page.get_by_role("button", name="Switch off A")
    expect(switch).to_have_attribute("title", re.compile("confined to hooks"))
    follow(page, "Hooks")
    follow(page, "beacon")
    unload = page.get_by_role("button", name="Unload")
    expect(unload).to_have_attribute("title", re.compile("role “trusted”"))
    expect(page.get_by_role("button", name="Trigger", exact=True)).to_be_enabled()


def test_text_from_strangers_stays_text_and_fits_a_phone(mesh, visit):
    markup = "<img src=x onerror=alert(1)>"
    node = mesh.node({f"{markup}{'W' * 60}": client(free_port())})
    text = f"{markup}\u202e{'W' * 200}".encode()
    log = wat.imported("log", "i32 i32"), wat.data(0, text)
    say = f"(call $log (i32.const 0) (i32.const {len(text)})) (i32.const 0)"
    node.load("W" * 64, wat.module("Tick", say, *log), "--set", f"note={text.decode()}")
    node.ctl("peer", "ban", "192.0.2.1", "--reason", markup)
    page = visit(node, "admin", "--label", markup, width=360)
    main = page.get_by_role("main")

    def check(expected):
        expect(main).to_contain_text(expected)
        assert page.locator("main img").count() == 0 and "\u202e" not in main.inner_text()
        assert not overflows(page), page.url

    for tab in TABS:
        follow(page, tab)
        check({"Pipeline": "WWW", "Hooks": "WWW", "Paths": "No path"}.get(tab, markup))
    follow(page, "Hooks")
    follow(page, "W" * 64)
    check(markup)
    follow(page, "Fleet")
    check(markup)


def test_a_radios_figures_are_shown(mesh, visit):
    gateway = Gateway(mesh)
    gateway.report()
    row = region(visit(gateway.node), "Interfaces").get_by_role("row", name="Radio")
    expect(row).to_contain_text(re.compile("Airtime12.5%.*Noise-112 dBm.*RSSI-97 dBm.*Battery64%"))


def test_from_no_node_to_a_loaded_hook_with_the_keyboard_alone(mesh, browser, node):
    page = browser.open(Console(mesh).url)
    keys = page.keyboard

    def reach(role, name, within=page):
        """Tabs to something, and presses Enter on it."""
        target = within.get_by_role(role, name=name).first
        expect(target).to_be_enabled()
        for _ in range(60):
            keys.press("Tab")
            if target.evaluate("own => own === document.activeElement"):
                return keys.press("Enter")
        pytest.fail(f"the keyboard does not reach {name}")

    expect(page.get_by_role("heading", name="No node yet")).to_be_visible()
    reach("button", "Add a node")
    keys.type("roof")
    keys.press("Tab")
    keys.insert_text(node.ticket())
    reach("button", re.compile("^Add$"))
    reach("link", "roof")
    reach("link", "Hooks")
    reach("button", "Load a stock hook")
    reach("button", "traffic_stats")
    expect(page.get_by_label("Name", exact=True)).to_be_focused()
    keys.press("Enter")
    reach("button", "Promote")
    reach("button", re.compile("^Cancel$"))
    # Focus is back on the button, and outlasts the page's updates.
    expect(page.get_by_role("main")).to_contain_text("now")
    expect(page.get_by_role("button", name="Promote")).to_be_focused()
    keys.press("Enter")
    reach("button", "Promote", page.get_by_role("dialog"))
    reach("button", "Confirm")
    wait_for(lambda: node.hook("traffic_stats")["confirm_within"] is None, "the confirmation")
    assert not node.hook("traffic_stats")["shadow"]
