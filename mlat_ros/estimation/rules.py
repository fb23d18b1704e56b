"""The rules that must earn their place. Only tests and benchmarks/ablation.py switch any off."""

from enum import IntEnum, auto

from mlat_ros.estimation.records import Model
from mlat_ros.jit import step


class Rule(IntEnum):
    """docs/filter.md says what each does, and what is lost without it."""

    MOTION_MODELS = auto()
    NO_SUDDEN_STOP = auto()
    PATH_MEMORY = auto()
    NLOS_BIAS = auto()
    ONE_SIDED = auto()
    SOFT_GAIN = auto()
    LEARN_BLOCKING = auto()
    LEARN_NOISE = auto()
    OWN_NOISE = auto()
    MULTIPATH = auto()
    DELAY_SEARCH = auto()
    DELAY_UNCERTAINTY = auto()
    ALTITUDE_GATE = auto()
    FLIGHT = auto()
    SQUARED_HEIGHT = auto()
    BAROMETRIC_BIAS = auto()
    PLACE_PRIOR = auto()
    SPEED_PRIOR = auto()
    SKIP_SEARCH = auto()
    PATH_SUPPORT = auto()
    PRECISE = auto()
    CORRELATED = auto()
    GHOSTS = auto()
    SINGLE_FIXES = auto()


@step
def applies(model: Model, rule: Rule) -> bool:
    return not model.switched_off >> rule.value & 1
