"""`mlat compile`."""

from argparse import Namespace
from collections import Counter

from mlat_ros import jit
from mlat_ros.base.errors import InputError
from mlat_ros.files.sites import read_site
from mlat_ros.formats.beast import Unframer
from mlat_ros.tracking.settings import FILTERS
from mlat_ros.tracking.tracker import prepare


def compile(options: Namespace) -> None:
    if jit.NUMBA_PROBLEM or not jit.compiles():
        raise InputError(jit.NUMBA_PROBLEM or "NUMBA_DISABLE_JIT is set")
    if not (folders := jit.lasting_folders()):
        raise InputError("there is nowhere to keep the compiled code")
    names = FILTERS if options.all else ("m_ekf", "ekf")
    prepare(read_site(), names)  # The code is the same for every site.
    Unframer(Counter())
    print(f"{', '.join(names)}: compiled in {' and '.join(map(str, folders))}")
