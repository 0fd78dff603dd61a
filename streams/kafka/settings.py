"""How to reach Kafka, and how its topics are laid out."""

from detectors.options import Options


class KafkaSettings(Options, frozen=True):
    """How to reach Kafka, and how its topics are laid out."""

    servers: str = "127.0.0.1:9092"
    prefix: str = "cardiostream"
