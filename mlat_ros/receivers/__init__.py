"""From the bytes of Mode S receivers to transmissions on one clock. Start at `correlator.py`."""
