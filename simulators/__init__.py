"""Sources of packets: synthetic patients, recordings, link faults and load."""
