"""Packets: the LDPC code of 5G NR, check bits, and the ratios that a decoder is given."""
