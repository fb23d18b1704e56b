"""Bytes on disk: opening, decompressing, decoding, spooling and writing whole."""
