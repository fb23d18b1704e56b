"""Reading back what was exported."""

import io

from asterix.base import Bits, RawDatablock
from asterix.generated import Cat_019_1_3, Cat_020_1_10

from helpers import AIRPORT
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings


def blocks(data):
    return [own.unparse().to_bytes() for own in RawDatablock.parse(Bits.from_bytes(data))]


def records(data, category=20):
    found = RawDatablock.parse(Bits.from_bytes(data))
    parse = {19: Cat_019_1_3, 20: Cat_020_1_10}[category].cv_uap.parse
    chosen = [own for own in found if own.get_category() == category]
    return [one for own in chosen for one in parse(own.get_raw_records())]


def item(record, name):
    """Return an item's bytes, which are none if the record lacks it."""
    own = record.get_item(name)
    return b"" if own is None else own.unparse().to_bytes()


def signed(data, bits=None):
    """Read the last bits of some bytes as two's complement."""
    bits = bits or 8 * len(data)
    return (int.from_bytes(data, "big") + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def feet(record):
    return signed(item(record, "090"), 14) * 25 if item(record, "090") else None


def ground_bit(record):
    return item(record, "020")[1] >> 4 & 1


def exported(rows, batch=None, weights=None, site=AIRPORT, **settings):
    with Exporter(site, ExportSettings(**settings), file := io.BytesIO()) as exporter:
        exporter.take(rows, batch, weights)
    return file.getvalue()
