"""What an ADS-B emitter category says of a target's class and size."""

from typing import NamedTuple


class Body(NamedTuple):
    """A size is in metres, and 0 is unknown."""

    class_id: str = "unknown"
    length: float = 0.0
    width: float = 0.0
    height: float = 0.0


# A category gives a range of weights and no size, so each has that of a typical member.
_TYPICAL = {
    0xA1: Body("aircraft", 9.0, 11.0, 3.0),  # Light, under 7 t.
    0xA2: Body("aircraft", 27.0, 25.0, 8.0),  # Small, to 34 t: a regional airliner.
    0xA3: Body("aircraft", 38.0, 36.0, 12.0),  # Large, to 136 t: an A320 or a 737.
    0xA4: Body("aircraft", 47.0, 38.0, 14.0),  # Large with a strong wake: a 757.
    0xA5: Body("aircraft", 66.0, 62.0, 18.0),  # Heavy: a wide-body airliner.
    0xA6: Body("aircraft", 16.0, 11.0, 5.0),  # High performance: a fighter.
    0xA7: Body("rotorcraft", 13.0, 11.0, 4.0),
    0xB1: Body("glider", 7.0, 17.0, 1.5),
    0xB2: Body("balloon", 18.0, 18.0, 22.0),
    0xB3: Body("parachutist", 3.0, 7.0, 5.0),
    0xB4: Body("aircraft", 6.0, 9.0, 2.5),  # Ultralight.
    0xB6: Body("drone"),  # These come in every size.
    0xC1: Body("vehicle", 11.0, 3.0, 3.5),  # Emergency: a crash tender.
    0xC2: Body("vehicle", 6.0, 2.5, 2.5),  # Service: a van or a tug.
    **dict.fromkeys((0xC3, 0xC4, 0xC5), Body("obstacle")),
}


def body_of(category: int, measured_length: float = 0.0) -> Body:
    """Return the category's typical body, scaled to the length that a sensor has measured.

    With no proportions to go by, the width is that length too, which bounds the body.
    """
    body = _TYPICAL.get(category, Body())
    if not measured_length > 0:
        return body
    if not body.length:
        return body._replace(length=measured_length, width=measured_length)
    scale = measured_length / body.length
    return Body(body.class_id, measured_length, body.width * scale, body.height * scale)
