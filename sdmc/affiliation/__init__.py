"""Tests of affiliation: that of Jun, Pinkse and Wan (2010), and a scan over blocks."""
