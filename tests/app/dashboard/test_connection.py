import signal

from playwright.sync_api import expect

from benchmarks.receiver import SETTINGS, Receiver

TINY = {
    "variables": {"x": [0, 1]},
    "minimize": "x",
    "settings": {"method": "cpso", "generations": 1},
}


def test_a_key_is_asked_for_and_opens_its_owners_list(
    page, start_service, expected_refusals, press, field, export
):
    expected_refusals.add("status of 401")
    service = start_service(CPSO_API_KEYS="s3cret")
    for i in range(21):
        problem = TINY | {"name": f"job {i}"}
        service.http.post("/v1/jobs", json=problem, headers={"Authorization": "Bearer s3cret"})

    page.goto(f"{service.url}/#/jobs")
    press("Not now")
    expect(page.get_by_text("This service needs an API key.")).to_be_visible()
    press("Try again")
    field("Key").fill("wrong")
    press("Use this key")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    field("Key").fill("s3cret")
    field("Key").press("Enter")
    names = page.locator("a.name")
    expect(names).to_have_text([f"job {i}" for i in range(20, 0, -1)])

    page.get_by_role("link", name="Older").click()
    page.reload()
    expect(names).to_have_text(["job 0"])
    field("Status").select_option("failed")
    expect(page.get_by_text("None matches.")).to_be_visible()
    page.go_back()
    names.click()
    code = export("Copy as curl")
    assert "$CPSO_API_KEY" in code
    assert "s3cret" not in code + page.evaluate("JSON.stringify(localStorage)")


def test_a_webhooks_delivery_is_followed_and_a_full_quota_is_explained(
    page, start_service, press, field
):
    service, answers = start_service(**SETTINGS, CPSO_MAX_STORED_MB=5), [503]
    note = page.get_by_role("status", name="Webhook")
    with Receiver(lambda call: answers[-1]) as receiver:

        def open_submitted(kind):
            reply = service.http.post(f"/v1/{kind}", params={"webhook": receiver.url}, json=TINY)
            page.goto(f"{service.url}/#/{kind}/{reply.json()['id']}")

        open_submitted("jobs")
        expect(note).to_contain_text("Not delivered yet")
        expect(note).to_contain_text("503")
        answers.append(204)
        expect(note).to_contain_text(f"Delivered{receiver.url}")
        open_submitted("studies")
        expect(note).to_contain_text("1 attempt,")

    page.goto(service.url)
    expect(field("Problem name")).to_have_value("can")
    page.get_by_text("Ask “what if”").click()
    field("Runs").fill("1000")
    press("Run study")
    expect(page.get_by_role("dialog")).to_contain_text("each key may store 5.00 MB")
    press("Close")
    expect(field("Runs")).to_have_value("1000")


def test_an_absent_worker_or_service_is_reported_and_the_page_carries_on(
    page, start_service, expected_refusals, press, field
):
    expected_refusals.update({"status of 503", "net::ERR_CONNECTION_REFUSED"})
    expected_refusals.update({"net::ERR_CONNECTION_RESET", "net::ERR_EMPTY_RESPONSE"})
    expected_refusals.add("net::ERR_CONTENT_LENGTH_MISMATCH")  # killed in the middle of a reply
    service = start_service()
    page.goto(service.url)
    expect(field("Problem name")).to_have_value("can")
    banner = page.locator("#outage")
    service.part("worker").send_signal(signal.SIGSTOP)
    expect(banner).to_contain_text("No worker is running")

    service.kill()
    field("Problem name").fill("written offline")
    press("Solve")
    expect(banner).to_contain_text("The service is not answering")
    expect(page.locator(".verdict")).to_contain_text("not answering")

    service.start()
    expect(banner).to_be_hidden()
    press("Solve")
    expect(page.get_by_role("region", name="Answer")).to_contain_text("lowest objective268.42")
    expect(page.get_by_role("heading", level=1)).to_have_text("written offline")
