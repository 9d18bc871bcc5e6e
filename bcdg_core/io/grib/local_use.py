"""Section 2 of a GRIB2 message, in which a user's own element says what it is.

The WMO leaves this section to each producer, and other readers pass over it. With it, a file that
was copied away from its run still opens under the element's name and in its unit, even if its
parameter is also that of a built-in element.
"""

from bcdg_core.base.elements import Element
from bcdg_core.base.settings.own_elements import defined_by

_MARK = b"bcdg"
_INDICATOR, _TOTAL_LENGTH = 16, slice(8, 16)  # section 0, and the part of it that counts the bytes
_LOCAL_USE, _HEADER = 2, 5  # a section starts with four bytes of length and one of number


def with_definition(message: bytes, element: Element) -> bytes:
    """The message, which has no section 2, with one if the element is a user's own."""
    if element.definition is None:
        return message
    content = _MARK + element.definition.encode()
    section = (_HEADER + len(content)).to_bytes(4) + bytes([_LOCAL_USE]) + content
    start = _after_identification(message)
    whole = bytearray(message[:start] + section + message[start:])
    whole[_TOTAL_LENGTH] = len(whole).to_bytes(8)
    return bytes(whole)


def defined_element(message: bytes) -> Element | None:
    """The user's own element that a message holds, if it holds one."""
    start = _after_identification(message)
    if not message.startswith(bytes([_LOCAL_USE]) + _MARK, start + 4):
        return None
    end = start + int.from_bytes(message[start : start + 4])
    return defined_by(message[start + _HEADER + len(_MARK) : end].decode())


def _after_identification(message: bytes) -> int:
    return _INDICATOR + int.from_bytes(message[_INDICATOR : _INDICATOR + 4])
