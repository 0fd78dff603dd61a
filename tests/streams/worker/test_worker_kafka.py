"""Worker processes on Apache Kafka."""

import asyncio
import json
import socket
from contextlib import closing

import msgspec
from aiokafka import AIOKafkaProducer
from kafka import TopicPartition

from simulators.patients.scenarios import Device
from streams.bus.kafka import clients
from streams.bus.kafka.partitioner import partition_of
from streams.bus.kafka.topics import ensure_topics
from streams.messages import codec
from streams.messages.control import EndOfRecording
from streams.messages.topics import Topic
from streams.recordings import open_recording
from streams.recordings.recording import beat_batches, packets
from tests.support import wait_for
from tests.support.kafka_fixtures import read_topic
from tests.support.ward import alerts, expect_events, offline, produce, wire

START = 1_766_200_000.0
READ = 'cardiostream_packets_total{stage="signal"}'


def signal(name, scenario="vt", seconds=130):
    return list(Device(name, scenario, rate_hz=250, start=START).packets(duration_s=seconds))


def of_kind(kind, found):
    return [alert for alert in found if alert["kind"] == kind]


def stop(worker):
    worker.terminate()
    assert worker.wait(120) == 0


def test_mitdb_through_kafka_gives_what_analyze_gives(kafka_settings, start_worker, database, cli):
    ensure_topics(kafka_settings)
    expected = []
    for name in ("119", "233"):
        path = database("mitdb") / f"{name}.hea"
        sent = list(packets(open_recording(path), length_s=2.5))
        produce(kafka_settings, Topic.ECG, sent)
        live = offline(sent)
        analysed = cli("analyze", path, "--jsonl").out.encode().splitlines()
        # A file's end also gives the last part batch of beats, which a live stream still holds.
        assert live == analysed[: len(live)]
        assert all(json.loads(event)["t"] > 1800 for event in analysed[len(live) :])
        expected += live
    start_worker("--stage", "signal")
    start_worker("--stage", "variability")

    assert expect_events(kafka_settings, expected) == 0
    assert 3 in {alert["level"] for alert in of_kind("atypical_vectors", alerts(kafka_settings))}
    for record in read_topic(kafka_settings, Topic.ALERTS):
        alert, headers = json.loads(record.value), dict(record.headers)
        assert headers["ce_id"].decode() == f"{alert['id']}.{alert['revision']}"
        assert record.key.decode() == alert["patient"]


def test_outside_programs_may_write_first_compress_abort_and_send_junk(
    kafka_settings, start_worker, database
):
    sent, ecg = signal("p1"), kafka_settings.topic(Topic.ECG)
    recording = open_recording(database("mitdb") / "100.hea", beats="atr")
    batches = list(beat_batches(recording, patient="rr", start=START))[:100]

    async def compressed(kind, some):
        options = {"bootstrap_servers": kafka_settings.servers, "compression_type": kind}
        async with AIOKafkaProducer(**options) as producer:
            for packet in some:
                await producer.send(ecg, codec.encode_packet_json(packet), b"p1")

    for at, kind in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        asyncio.run(compressed(kind, sent[10 * at : 10 * at + 10]))
    produce(kafka_settings, Topic.BEATS, batches)
    junk = [(b"p1", b"{"), (b"p1", wire(sent[0])[:-1]), (b"p1", None), (b"p2", wire(sent[0]))]
    with closing(clients.producer(kafka_settings)) as producer:
        for key, value in junk:
            producer.send(ecg, value, key).get(60)
    with closing(clients.producer(kafka_settings, transactional_id=ecg)) as producer:
        producer.init_transactions()
        for some, keep in [(sent[40:80], True), (None, False), (sent[80:], True), (None, False)]:
            producer.begin_transaction()
            for value in map(wire, some) if some else [b"aborted"] * 5:
                stored = producer.send(ecg, value, b"p1")
            stored.get(60)
            producer.commit_transaction() if keep else producer.abort_transaction()

    worker = start_worker()
    assert expect_events(kafka_settings, [*offline(sent), *offline(batches)]) == 0
    assert len(read_topic(kafka_settings, Topic.REJECTED, lambda found: len(found) >= 4)) == 4
    assert worker.metric("cardiostream_rejected_total") == 4
    assert worker.metric('cardiostream_alerts_total{kind="vt"') == 1
    assert "p1" not in worker.get("/metrics")

    # The holes at the partition's end must not look like lag, or no silence would be reported.
    [lost] = of_kind("link_lost", alerts(kafka_settings, lambda found: of_kind("link_lost", found)))
    assert (lost["patient"], lost["state"]) == ("p1", "raised")
    beats = read_topic(kafka_settings, Topic.HEARTBEATS)
    heartbeat = json.loads(beats[-1].value)
    assert heartbeat["partitions"]["ecg"] == list(range(heartbeat["partition_count"]["ecg"]))
    assert (heartbeat["beds"], heartbeat["lags"].keys()) == (2, {"ecg", "beats"})


def test_a_clean_stop_repeats_nothing_and_a_damaged_snapshot_costs_one_bed(
    kafka_settings, start_worker
):
    sound, damaged = signal("sound"), signal("damaged")
    worker = start_worker()
    produce(kafka_settings, Topic.ECG, sound[:40])
    wait_for(lambda: worker.metric(READ) >= 40, "the packets to be read")
    stop(worker)

    worker = start_worker()
    produce(kafka_settings, Topic.ECG, sound[40:])
    assert expect_events(kafka_settings, offline(sound)) == 0
    produce(kafka_settings, Topic.ECG, damaged[:5])
    wait_for(lambda: worker.metric('cardiostream_beds{stage="signal"}') == 2, "the second bed")
    stop(worker)

    *_, saved = (r for r in read_topic(kafka_settings, "ecg-state") if r.key == b"damaged")
    with closing(clients.producer(kafka_settings)) as producer:
        producer.send(saved.topic, saved.value[:-20], saved.key, partition=saved.partition).get(60)
    produce(kafka_settings, Topic.ECG, damaged[5:])
    start_worker("--stage", "signal")
    found = alerts(
        kafka_settings, lambda found: len({a["patient"] for a in of_kind("vt", found)}) > 1
    )
    assert [alert["patient"] for alert in of_kind("state_lost", found)] == ["damaged"]


def test_a_worker_goes_on_when_retention_has_deleted_its_place(kafka_settings, start_worker):
    sent = signal("p1")
    worker = start_worker("--stage", "signal")
    produce(kafka_settings, Topic.ECG, sent[:15])
    wait_for(lambda: worker.metric(READ) >= 15, "the packets to be read")
    stop(worker)
    produce(kafka_settings, Topic.ECG, sent[15:])
    place = TopicPartition(kafka_settings.topic(Topic.ECG), partition_of(b"p1", 2))
    with closing(clients.admin(kafka_settings)) as admin:
        admin.delete_records({place: 20})

    worker = start_worker("--stage", "signal")
    found = alerts(kafka_settings, lambda found: of_kind("vt", found))
    assert "deleted" in of_kind("state_lost", found)[0]["message"]
    assert not of_kind("asystole", found)
    assert worker.metric("cardiostream_expired_records_total") > 0


def test_a_backlog_is_marked_and_leaves_the_live_bed_alone(kafka_settings, start_worker):
    live = signal("p1", "healthy")
    stored = [msgspec.structs.replace(packet, backlog=True) for packet in signal("p1", seconds=45)]
    start_worker()
    produce(kafka_settings, Topic.ECG, live[:60])
    produce(kafka_settings, Topic.BACKLOG, [*stored, EndOfRecording(patient="p1")])
    found = alerts(
        kafka_settings, lambda found: any(a["state"] == "cleared" for a in of_kind("vt", found))
    )
    assert all(a["retrospective"] and a["id"].endswith("-r") for a in of_kind("vt", found))
    assert of_kind("vt", found)[-1]["message"] == "The recording ended"

    produce(kafka_settings, Topic.ECG, live[60:])
    trends = read_topic(kafka_settings, Topic.TRENDS, lambda found: len(found) >= 2)
    assert [r.value for r in trends] == [e for e in offline(live) if b'"trend"' in e]

    def stored_until(records):
        batches = (json.loads(record.value) for record in records)
        return max((each["t"] for each in batches if each["retrospective"]), default=0)

    # Beats may be sent up to half a second after the alerts that they led to.
    beats = read_topic(kafka_settings, Topic.BEATS, lambda found: stored_until(found) > START + 44)
    assert stored_until(beats) < START + 46


def test_a_metrics_port_in_use_is_named(kafka_settings, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = cli("worker", "--metrics-port", taken.getsockname()[1])
    assert result.code == 1
    assert "choose another port with --metrics-port" in result.err


def test_a_worker_takes_on_partitions_that_are_added_while_it_runs(kafka_settings, start_worker):
    first = start_worker("--stage", "signal")
    with closing(clients.admin(kafka_settings)) as admin:
        admin.create_partitions({kafka_settings.topic(Topic.ECG): 3})
    wait_for(lambda: first.metric("cardiostream_partitions") == 3, "the new partition")
    patient = next(name for name in "abcdefgh" if partition_of(name.encode(), 3) == 2)
    sent = signal(patient, seconds=20)
    produce(kafka_settings, Topic.ECG, sent)
    assert expect_events(kafka_settings, offline(sent)) == 0
