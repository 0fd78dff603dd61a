"""What the waveform shows: beats, their labels, signal quality and fibrillation."""
