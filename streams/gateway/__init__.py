"""The door for devices that do not speak Kafka."""
