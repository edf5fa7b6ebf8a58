"""Tests that fit a model under the null hypothesis, and draw new samples from that fit."""
