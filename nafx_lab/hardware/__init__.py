"""The MAX78000's accelerator in integers: its arithmetic, its limits and its cost."""

from nafx_lab.hardware.costs import cost
from nafx_lab.hardware.dither import quantise
from nafx_lab.hardware.layer import Layer, run
from nafx_lab.hardware.limits import check

__all__ = ["Layer", "check", "cost", "quantise", "run"]
