"""Bytes as text, and text for messages."""

_LEGACY_ENCODINGS = ["utf_16", "utf_32", "cp1252", "latin_1"]


def decoded(data: bytes) -> str:
    try:  # first, because the library takes UTF-8 with a minus sign for Windows-1252
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # Tables and bulletins are no prose, so no text is too odd to be accepted.
        return str(from_bytes(data, cp_isolation=_LEGACY_ENCODINGS, threshold=100).best())


def shortened(text: str, most: int = 60) -> str:
    """A file's own text, short enough for a message."""
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
