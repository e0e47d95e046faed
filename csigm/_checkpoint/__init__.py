"""Saving a run and resuming it."""

from .interrupts import HeldInterrupts
from .keeper import Checkpoint, Keeper, checked_checkpoint

__all__ = ["Checkpoint", "HeldInterrupts", "Keeper", "checked_checkpoint"]
