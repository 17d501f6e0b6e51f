"""The settings, which serve the function, the traits and the flags."""

from mdwidgets.checks import Setting

SETTINGS: dict[str, Setting] = {}
