"""Messages, the two stages, and the services that move them over Kafka."""
