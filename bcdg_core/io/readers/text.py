"""A file's bytes as plain lines, whatever their encoding, and signs that the last one is cut."""

import codecs
import html
import re

_NOT_UTF_8 = re.compile("[\udc80-\udcff]+")
_PAGE = re.compile(r"\s*<(?:!doctype html|html|head|body|pre|code)\b", re.IGNORECASE)
_VERBATIM = re.compile(r"<(pre|code)\b[^<>]*>(.*?)(?:</\1>|\Z)", re.IGNORECASE | re.DOTALL)
_TAG = re.compile(r"</?[a-z][^<>\n]*>", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d*)([.,]\d*)?")
_ROWS_FOR_A_HABIT = 8
_ROWS_OF_ONE_MAGNITUDE = 30  # a whole number is often shorter than a few before it


def plain_text(data: bytes) -> str:
    """The text, with every kind of line end as a plain newline."""
    text = _without_page(_decoded(data)).replace("\N{NO-BREAK SPACE}", " ")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def shortened(text: str, most: int = 60) -> str:
    """A file's own text, short enough for a message."""
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def is_cut_short(last: str, others: list[str]) -> bool:
    """Whether the cell that ends a file, with no line end, is only the start of its value.

    Many programs write no last line end, so the evidence is the other cells of its column. Two
    signs suffice. One does only where so many cells agree that it cannot well be chance.
    """
    habit, number = len(others) >= _ROWS_FOR_A_HABIT, _NUMBER.fullmatch(last)
    if number and last and not last[-1].isdigit():
        return not any(each[-1:] == last[-1] for each in others)
    numbers = [match for each in others if each and (match := _NUMBER.fullmatch(each))]
    if not (last and number and numbers):
        lengths = {len(each) for each in others}
        alike = len(lengths) == 1 if last else len(numbers) == len(others)
        return habit and alike and len(last) < min(lengths)
    decimals = {len(each[2] or "") for each in numbers}
    fewer_decimals = len(number[2] or "") < min(decimals)
    digits = {len(each[1]) for each in numbers}
    fewer_digits = not number[2] and len(number[1]) < min(digits)
    if fewer_decimals:
        return fewer_digits or (habit and len(decimals) == 1)
    return fewer_digits and len(digits) == 1 and len(numbers) >= _ROWS_OF_ONE_MAGNITUDE


def _decoded(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        return data.decode(encoding, errors="replace")
    # An incremental decoder forgives a character that the end of a file's head cuts in two.
    decode = codecs.getincrementaldecoder("utf-8-sig")
    try:
        return decode().decode(data)
    except UnicodeDecodeError:
        # A file may mix the two, where a name was pasted in or files were joined.
        text = decode("surrogateescape").decode(data, final=True)
        return _NOT_UTF_8.sub(_from_windows, text)


def _from_windows(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    first, second = data[0:16:2], data[1:16:2]
    if second and all(first) and not any(second):
        return "utf-16-le"
    return "utf-16-be" if second and all(second) and not any(first) else None


def _without_page(text: str) -> str:
    """What a page holds in `pre` and `code`, on the same lines. Other text is left as it is."""
    parts = _VERBATIM.split(text) if _PAGE.match(text) else []
    if len(parts) < 2:
        return text
    kept: list[str] = []
    for outside, inside in zip(parts[::3], parts[2::3], strict=False):
        # Two reports on one line of the page must not run together.
        kept.append("\n" * max(outside.count("\n"), bool(kept)) + _TAG.sub("", inside))
    return html.unescape("".join(kept)) + "\n" * bool(parts[-1])
