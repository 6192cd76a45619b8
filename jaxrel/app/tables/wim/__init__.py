"""Weigh-in-motion files: tables with a row for each vehicle, and the fixed-width MON format."""
