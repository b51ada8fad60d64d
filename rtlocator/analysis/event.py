"""The former name of `analyse.py`."""

from rtlocator.analysis.analyse import analyse, analyse_load_flow

__all__ = ["analyse", "analyse_load_flow"]
