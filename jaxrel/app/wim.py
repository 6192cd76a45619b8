"""The public home of the reader of weigh-in-motion files."""

from jaxrel.app.tables.wim.reader import WimFile as WimFile
from jaxrel.app.tables.wim.reader import read_wim

__all__ = ["read_wim"]
