"""Figures from the review by Robinson, Fowler and Bard, "A Review of Real-Time Control Strategies for Furnace
Batch Sizing in Semiconductor Manufacturing": standardized waits, averaged over forecast errors 0 and 0.3."""

from collections.abc import Sequence

_FIGURE_6_RULES = ("mbs:1", "nach", "mcr", "rhcr")
_FIGURE_6 = {  # by traffic
    0.1: (0.2252, 0.1599, 0.1773, 0.1652),
    0.2: (0.3655, 0.2232, 0.2324, 0.2224),
    0.3: (0.4379, 0.2703, 0.2742, 0.2664),
    0.4: (0.4803, 0.3113, 0.3116, 0.3056),
    0.5: (0.5141, 0.3515, 0.3516, 0.3463),
    0.6: (0.5579, 0.4017, 0.4015, 0.3973),
    0.7: (0.6301, 0.4794, 0.4812, 0.4776),
    0.8: (0.7855, 0.6339, 0.6382, 0.6358),
    0.9: (1.2651, 1.1118, 1.1103, 1.1067),
}
FIGURE_6 = {traffic: dict(zip(_FIGURE_6_RULES, waits, strict=True)) for traffic, waits in _FIGURE_6.items()}

_FIGURE_8_RULES = ("mbs", "nach", "mcr", "rhcr")
_FIGURE_8 = {  # by factor and level
    ("traffic", "0.5"): (1.6305, 1.3216, 1.3552, 1.3284),
    ("traffic", "0.8"): (2.9459, 2.7266, 2.7658, 2.7352),  # printed with NACH and MCR swapped
    ("capacity", "high"): (2.3531, None, None, 2.2049),  # the two printed cells repeat those of time = high
    ("capacity", "same"): (2.2302, 1.8079, 1.8321, 1.8061),
    ("capacity", "low"): (2.2814, 2.0996, 2.1162, 2.0845),
    ("time", "high"): (2.3254, 2.1626, 2.2164, 2.1769),
    ("time", "same"): (1.8222, 1.7402, 1.7185, 1.7041),
    ("time", "low"): (2.7169, 2.1695, 2.2466, 2.2145),
    ("mix", "dominant"): (2.2443, 1.9733, 2.0112, 1.9839),
    ("mix", "equal"): (2.3321, 2.0751, 2.1098, 2.0797),
    ("error", "0.0"): (2.2877, 2.0153, 2.0162, 2.0102),
    ("error", "0.3"): (2.2887, 2.0331, 2.1048, 2.0534),
    ("overall", ""): (2.2882, 2.0241, 2.0605, 2.0318),
}


def _ratios_to_mbs(waits: Sequence[float | None]) -> dict[str, float]:
    by_rule = {rule: wait for rule, wait in zip(_FIGURE_8_RULES, waits, strict=True) if wait is not None}
    mbs = by_rule.pop("mbs")
    return {rule: wait / mbs for rule, wait in by_rule.items()}


FIGURE_8_RATIOS = {level: _ratios_to_mbs(waits) for level, waits in _FIGURE_8.items()}
