"""The rules that must earn their place. Only tests and benchmarks/ablation.py switch any off."""

from enum import IntEnum, auto

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record


class Rule(IntEnum):
    """docs/filter.md says what each does, and what is lost without it."""

    MOTION_MODELS = auto()
    NO_SUDDEN_STOP = auto()
    PATH_MEMORY = auto()
    LASTING_DELAYS = auto()
    ONE_SIDED = auto()
    SOFT_PULL = auto()
    LEARN_BLOCKING = auto()
    LEARN_NOISE = auto()
    OWN_NOISE = auto()
    ECHOES = auto()
    DELAY_SEARCH = auto()
    UNSETTLED = auto()
    PARKED = auto()
    ALTITUDE_GATE = auto()
    FLIGHT = auto()
    SQUARED_HEIGHT = auto()
    WEATHER = auto()
    NEARBY = auto()
    EARLY = auto()
    IN_LINE = auto()
    UNCHECKED = auto()
    AMBIGUITY = auto()
    GROUND = auto()
    SCORE_MEMORY = auto()
    LOOSE = auto()
    SHORTCUT = auto()
    INERTIA = auto()
    VOUCHERS = auto()
    ON_TRIAL = auto()
    RIVALS = auto()
    DOUBT = auto()
    PRECISE = auto()
    CORRELATED = auto()
    PROBATION = auto()
    TWINS = auto()
    LONE_FIXES = auto()


@step
def applies(model: Record, rule: Rule) -> bool:
    return not model.switched_off >> rule.value & 1
