"""The Faust agents that drive the stages, with checkpoints and recovery."""
