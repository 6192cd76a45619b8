"""Weigh-in-motion files: tables with a row for each vehicle, and the fixed-width MON format."""

from jaxrel.app.wim.reader import WimFile, read_wim

__all__ = ["read_wim"]
