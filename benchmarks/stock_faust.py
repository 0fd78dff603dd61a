"""What Faust's own consumer and producer do on Apache Kafka, which the worker does without.

python -m benchmarks.stock_faust
"""

import asyncio
import logging
import os
import tempfile
import time
from contextlib import closing
from pathlib import Path

import faust
import kafka
from aiokafka import TopicPartition

from streams.bus.kafka import clients
from streams.bus.kafka.broker import LocalBroker
from streams.bus.kafka.bus import open_consumer
from streams.bus.kafka.publisher import Publisher
from streams.bus.kafka.settings import KafkaSettings
from tests.support import free_port

COUNT = 20_000
PACKET = bytes(1050)


def fill(settings):
    with closing(clients.producer(settings)) as producer:
        for _ in range(COUNT):
            producer.send("packets", PACKET, b"p1")
        producer.send("out", b"", b"p1")  # The worker's own producer makes no topics.
    with closing(clients.producer(settings, transactional_id="aborts")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send("odd", b"aborted", b"p1").get(30)
        producer.abort_transaction()
    with closing(clients.producer(settings)) as producer:
        producer.send("odd", b"raises", b"p1")
        return producer.send("odd", b"last", b"p1").get(30)


async def us_each(work):
    start = time.process_time()
    await work
    return (time.process_time() - start) / COUNT * 1e6


async def stock(settings, folder):
    app = faust.App(
        "stock",
        broker=f"kafka://{settings.servers}",
        value_serializer="raw",
        datadir=folder,
        web_enabled=False,
        topic_disable_leader=True,
    )
    times, odd, done = [], [], asyncio.Event()

    @app.agent(app.topic("packets"))
    async def packets(stream):
        async for _ in stream:
            times.append(time.process_time())
            if len(times) == COUNT:
                done.set()

    @app.agent(app.topic("odd"))
    async def throws(stream):
        async for value in stream:
            odd.append(value)
            if value == b"raises":
                raise ValueError

    async def send():
        topic = app.topic("out")
        await asyncio.gather(*[await topic.send(key=b"p1", value=b"event") for _ in range(COUNT)])

    await app.start()
    await done.wait()
    send_us = await us_each(send())
    await asyncio.sleep(5)
    await app.stop()
    return (times[-1] - times[0]) / COUNT * 1e6, send_us, odd


async def batched(settings):
    async def read():
        async with open_consumer(settings) as consumer:
            consumer.assign([TopicPartition("packets", number) for number in range(8)])
            count = 0
            while count < COUNT:
                count += sum(map(len, (await consumer.getmany(timeout_ms=100)).values()))

    async def send():
        async with Publisher(settings, linger_ms=0).session() as producer:
            await asyncio.wait([await producer.send("out", b"event", b"p1") for _ in range(COUNT)])

    return await us_each(read()), await us_each(send())


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as work, LocalBroker(Path(work), free_port()) as broker:
        settings = KafkaSettings(servers=broker.servers)
        last = fill(settings)
        read_us, send_us = asyncio.run(batched(settings))
        print(f"aiokafka in batches: {read_us:.0f} us to read a record, {send_us:.0f} to send one")
        read_us, send_us, odd = asyncio.run(stock(settings, work))
        print(f"Faust topic:         {read_us:.0f} us to read a record, {send_us:.0f} to send one")
        with closing(clients.consumer(settings, group_id="stock")) as consumer:
            committed = consumer.committed(kafka.TopicPartition("odd", last.partition))
        print(f"The agent was given {odd}, and raised at offset {last.offset - 1}.")
        print(f"Faust committed offset {committed}.", flush=True)
    os._exit(0)  # Faust's consumer thread may outlive the app.


if __name__ == "__main__":
    main()
