import phyauth
from tests.service.rig import FORGED, MODEL, metric, packet, until

HOSTILE = "<img src=x onerror=alert(1)>"


def test_the_live_page_in_a_browser(broker, start_gateway, connect, browser, model):
    model.write_text(MODEL.replace("x/#/+", HOSTILE))
    assert HOSTILE in phyauth.load_model(model).sensors
    gateway, client = start_gateway(broker.url, "--trust-first").ready(), connect(broker)
    assert metric(gateway, "phyauth_decisions_total", reason="revoked") == 0
    assert metric(gateway, "phyauth_alarms_total", alarm="burst") == 0
    for n in range(12):
        client.send(packet(n / 100))
        client.send(packet(n / 100, HOSTILE, reading=FORGED) if n else packet(0, HOSTILE))
    until(lambda: len(client.heard["phyauth/plant/decisions"]) == 24, 20)

    address, page, requests = gateway.await_event("started")["http"], browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    cells = [row.locator("td").all_inner_texts()[:4] for row in page.locator("tr:has(td)").all()]
    assert [(name, state, refused) for name, state, _, refused in cells] == [
        (HOSTILE, "locked out", "11 of 12"),
        ("b", "logged out", "0 of 0"),
        ("a", "ok", "0 of 12"),
    ]
    assert "burst" in page.locator(".incidents").inner_text()
    assert page.locator("img, script, form, a, button").count() == 0
    assert {url.rstrip("/") for url in requests} == {address}
    assert not {"statistic", "threshold"} & set(page.inner_text("body").split())
    page.close()
