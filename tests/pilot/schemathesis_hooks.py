"""Generated syncs would wait long, and seldom be in a session or name a published file."""

import secrets

import schemathesis


@schemathesis.hook
def before_call(context, case, kwargs):
    body = case.body if isinstance(case.body, dict) else {}
    if isinstance(body.get("wait"), int | float) and 0.01 < body["wait"] <= 30:
        body["wait"] = 0.01
    reports = body.get("reports")
    if isinstance(reports, list) and reports:
        body.update(session=secrets.token_hex(16), first_report=0, next_order=0)
        for report in reports[::2]:
            if isinstance(report, dict) and "file" in report:
                report["file"] = "a.bin"
