"""The gateway's Prometheus metrics. No label names a patient or a device."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_PREFIX = "cardiostream_gateway_"


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.stored = self._counter("stored", "Messages that Kafka has taken.", "topic")
        self.refused = self._counter("refused", "Messages refused for good.", "code")
        self.failures = self._counter("failures", "Connections and requests that failed.", "code")
        self.closed = self._counter("closed", "Connections closed by a limit.", "reason")
        self.throttled = self._counter("throttled", "Times that a device went over its rate.")
        self.connections = self._gauge("connections", "Open connections.")
        self.unauthenticated = self._gauge("unauthenticated", "Those with no credential yet.")
        self.pending_bytes = self._gauge("pending_bytes", "Bytes that wait for Kafka.")
        self.kafka_up = self._gauge("kafka_up", "1 while Kafka answers.")
        self.credentials_current = self._gauge(
            "credentials_current", "0 while the file of credentials cannot be read."
        )
        self.store_seconds = Histogram(
            f"{_PREFIX}store_seconds",
            "From reading messages to Kafka's having them.",
            buckets=(0.01, 0.025, 0.05, 0.1, 0.25, 1, 5),
            registry=self.registry,
        )

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(_PREFIX + name, meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(_PREFIX + name, meaning, registry=self.registry)
