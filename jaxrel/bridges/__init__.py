"""Bridges as structures: their cross-sections."""

from jaxrel.bridges.beams import Beam
from jaxrel.bridges.influence import InfluenceLine
from jaxrel.bridges.load_tests import LoadTest, sections_of
from jaxrel.bridges.sections import bending_moment, bending_resistance, section_strain
from jaxrel.bridges.simulation import simulate
from jaxrel.bridges.stream import Traffic
from jaxrel.bridges.synthetic import synthetic_traffic
from jaxrel.bridges.traffic_maxima import extremes
from jaxrel.bridges.vehicles import FOOT, KIP, Vehicle, envelope

__all__ = [
    "FOOT",
    "KIP",
    "Beam",
    "InfluenceLine",
    "LoadTest",
    "Traffic",
    "Vehicle",
    "bending_moment",
    "bending_resistance",
    "envelope",
    "extremes",
    "section_strain",
    "sections_of",
    "simulate",
    "synthetic_traffic",
]
