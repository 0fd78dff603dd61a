"""What the beat series shows: heart rate variability, one method a file."""
