"""Names each part of a configuration that a replay could not follow, and how much it touches."""

from collections import Counter

from harness.core.rules import Rules
from harness.core.trace import Trace
from harness.engine.http.routes import Routes
from harness.sites.loading import site_of

MOST_NOTES = 20
_GUESSES = {
    "$host": "The server was chosen by the reply's status and the request's path",
    "$server_port": "The server was chosen by the reply's status and the request's path",
    "$scheme": "All requests are assumed to have the same",
    "$request_body": "Such requests are assumed to differ, and are not cached",
}


def site_notes(routes: Routes, trace: Trace, rules: Rules) -> list[str]:
    site, info, touched = site_of(rules), trace.info, Counter[str]()
    if routes.counts:
        for settings, count in zip(routes.settings(site), routes.counts, strict=True):
            touched.update(dict.fromkeys(settings.doubts, count))
            shows_sizes = {"content_length", "upstream_bytes"} & {*info.columns}
            if settings.gzip and not (settings.local or shows_sizes):
                touched[
                    f"{settings.line_of('gzip')}: nginx compresses what it sends, and the log "
                    "lacks $upstream_http_content_length, so the origin's bytes may be too low."
                ] += count
    for (at, what), count in routes.doubts.items():
        touched[f"{at}: " * bool(at) + _guess(what, trace)] += count
    notes = [
        f"{text} That touches {_share(count / info.requests)} of the requests."
        for text, count in (+touched).most_common()
    ]
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [
            f"{len(notes) - MOST_NOTES:,} more such doubts touch fewer requests. `harness config` "
            "lists every directive that is not modelled."
        ]
    return site.doubts + notes


def _guess(what: str, trace: Trace) -> str:
    header = what.removeprefix("$").removeprefix("upstream_").removeprefix("http_")
    header = "cookie" if header.startswith("cookie_") else header
    if header in ("cookie", "authorization", "set_cookie") and header in trace.info.columns:
        return (
            f"the log shows that there was a {header.replace('_', '-').title()} header, but not "
            f"{what}. Each is assumed to be the one that this line looks for. Log what it tests."
        )
    if not what.startswith("$"):
        return f"The log does not show {what}."
    return f"the log does not show {what}. {_GUESSES.get(what, 'It is assumed to be empty')}."


def _share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
