"""The stations of a receiver network as ADS-B positions show them: clocks, places and faults."""
