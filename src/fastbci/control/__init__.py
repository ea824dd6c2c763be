"""From decisions to selections: the pie menu and keyboard, the controller that drives outputs, and the P300 speller."""

from fastbci.control.controller import Controller
from fastbci.control.keyboard import PieKeyboard
from fastbci.control.menu import PieMenu
from fastbci.control.speller import Speller

__all__ = ["Controller", "PieKeyboard", "PieMenu", "Speller"]
