"""Reports in a web page that someone saved."""

import html
import re

_PAGE = re.compile(r"\s*<(?:!doctype html|html|head|body|pre|code)\b", re.IGNORECASE)
_VERBATIM = re.compile(r"<(pre|code)\b[^<>]*>(.*?)(?:</\1>|\Z)", re.IGNORECASE | re.DOTALL)
_TAG = re.compile(r"</?[a-z][^<>\n]*>", re.IGNORECASE)


def without_page(text: str) -> str:
    """What a page holds in `pre` and `code`, on the same lines. Other text is left as it is."""
    parts = _VERBATIM.split(text) if _PAGE.match(text) else []
    if len(parts) < 2:
        return text
    kept: list[str] = []
    for outside, inside in zip(parts[::3], parts[2::3], strict=False):
        # Two reports on one line of the page must not run together.
        kept.append("\n" * max(outside.count("\n"), bool(kept)) + _TAG.sub("", inside))
    return html.unescape("".join(kept)) + "\n" * bool(parts[-1])
