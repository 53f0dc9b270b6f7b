"""Write a control plugin for sitewatt: subclass `Plugin` in plugin.py, and test it on a `Bench`."""

from .bench import Bench
from .plugin import Plugin, command
from .ports import Control, Input, OptionalInput, Output, SeriesInput, SeriesOutput
from .schema import setting
from .setup import Device, Setup, Site
from .step import Answer, Step
from .values import ControlRange, Health, Moment, Outcome, Pending, Refusal, Request, Sample, Slot

__all__ = [
    "Answer",
    "Bench",
    "Control",
    "ControlRange",
    "Device",
    "Health",
    "Input",
    "Moment",
    "OptionalInput",
    "Outcome",
    "Output",
    "Pending",
    "Plugin",
    "Refusal",
    "Request",
    "Sample",
    "SeriesInput",
    "SeriesOutput",
    "Setup",
    "Site",
    "Slot",
    "Step",
    "command",
    "setting",
]
