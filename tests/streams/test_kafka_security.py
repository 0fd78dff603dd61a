"""SASL over TLS, against a broker that asks for both."""

import asyncio
import json
from contextlib import closing

import msgspec
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from streams.bus import BusError
from streams.kafka import clients
from streams.kafka.bus import KafkaBus
from streams.kafka.settings import KafkaSettings
from streams.kafka.topics import ensure_topics
from streams.topics import Topic
from tests.support import free_port, wait_for
from tests.support.kafka_fixtures import WorkerProcess, read_topic

PLAIN = "org.apache.kafka.common.security.plain.PlainLoginModule"


@pytest.fixture(scope="module")
def secure(start_broker, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "broker.pem").write_bytes(key + issued.cert_chain_pems[0].bytes())
    broker = start_broker(
        {
            "listener.security.protocol.map": "CLIENT:SASL_SSL,CONTROLLER:PLAINTEXT",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ca.pem",
            "sasl.enabled.mechanisms": "PLAIN",
            "sasl.mechanism.inter.broker.protocol": "PLAIN",
            "listener.name.client.plain.sasl.jaas.config": (
                f'{PLAIN} required username="ward" password="right" user_ward="right";'
            ),
        }
    )
    yield KafkaSettings(
        servers=broker.servers,
        partitions=1,
        connect_timeout_s=0,
        tls_ca_file=str(folder / "ca.pem"),
        sasl_username="ward",
        sasl_password="right",
    )
    broker.kill()


def as_flags(settings):
    names = ("servers", "partitions", "tls_ca_file", "sasl_username", "sasl_password")
    return [f"--set=kafka.{name}={getattr(settings, name)}" for name in names]


def test_every_client_works_over_sasl_and_tls(secure, tmp_path):
    async def publish():
        async with KafkaBus(secure) as bus:
            await (await bus.publish(Topic.ECG, "p1", b"from the bus"))

    asyncio.run(publish())
    with closing(clients.producer(secure)) as producer:
        producer.send(secure.topic(Topic.ECG), b"from a producer", b"p1").get(60)
    with WorkerProcess([*as_flags(secure), "--stage", "signal"], tmp_path / "log") as worker:
        try:
            wait_for(lambda: worker.metric("cardiostream_rejected_total") == 2, "rejects", 300)
        finally:
            worker.terminate()
    assert [json.loads(r.value)["offset"] for r in read_topic(secure, Topic.REJECTED)] == [0, 1]
    assert read_topic(secure, "ecg-state")


def test_wrong_credentials_are_named_and_not_shown(secure, cli):
    wrong = msgspec.structs.replace(secure, sasl_password="hunter2")
    with pytest.raises(BusError, match="refused the credentials of 'ward'"):
        clients.producer(wrong)
    result = cli("worker", *as_flags(wrong))
    assert result.code == 1
    assert "check kafka.sasl_username and kafka.sasl_password" in result.err
    assert "hunter2" not in result.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tls_ca_file": None, "tls": True}, "is not trusted"),
        ({"tls_ca_file": None}, "kafka.tls,"),
        ({"tls_ca_file": "absent.pem"}, "kafka.tls_ca_file: absent.pem: No such file"),
        ({"tls_cert_file": "absent.pem"}, "kafka.tls_cert_file: absent.pem"),
        ({"sasl_username": None, "sasl_password": None}, "kafka.sasl_username are set"),
        ({"sasl_mechanism": "SCRAM-SHA-512"}, "does not offer SASL SCRAM-SHA-512"),
    ],
)
def test_each_wrong_setting_is_named(secure, change, message):
    with pytest.raises(BusError, match=message):
        ensure_topics(msgspec.structs.replace(secure, **change))


def test_with_no_broker_the_message_says_how_to_start_one():
    with pytest.raises(BusError, match="start one with `cardiostream kafka`"):
        ensure_topics(KafkaSettings(servers=f"127.0.0.1:{free_port()}", connect_timeout_s=0))
