"""From decisions to selections: the pie menu and keyboard, the controller that drives outputs, and the P300 speller."""

from fastbci._pie_menu import PieMenu
from fastbci._utils.stored_pickles import publish
from fastbci.control._controller import Controller
from fastbci.control._keyboard import PieKeyboard
from fastbci.control._speller import Speller

__all__ = ["Controller", "PieKeyboard", "PieMenu", "Speller"]
publish(__name__, Controller, PieKeyboard, PieMenu, Speller)
