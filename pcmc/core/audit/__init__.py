"""Tests of a method's guarantee, from its inputs and outputs alone."""
