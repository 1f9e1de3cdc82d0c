"""A protobunny service that takes commands on stdin and reports on stdout, one JSON object a line."""

import asyncio
import functools
import json
import os
import sys

import numpy
from protobunny import asyncio as pb
from protobunny.asyncio.backends.mosquitto.connection import Connection as Mosquitto

from peerlib.codegen import shop
from peerlib.codegen.shop import tasks

TYPES = {"Order": shop.Order, "Pack": tasks.Pack, "HTTPRequest": shop.HttpRequest}


def report(**event):
    print(json.dumps(event), flush=True)


def content_of(message):
    return message.meta if isinstance(message, shop.Order) else message.options


async def on_message(message):
    report(event="message", id=message.id, content=repr(content_of(message)))
    if message.id == "fail":
        raise ValueError("boom é")
    if message.id.startswith("ask"):
        await pb.publish_result(message.make_result(return_value={"answer": message.id}))
    await asyncio.sleep(0.005)


async def on_result(result):
    source = result.source
    report(
        event="result",
        type=type(source).__name__,
        source=source.to_dict(),
        code=int(result.return_code),
        error=result.error,
        value=result.return_value,
    )


async def obey(command, type, ids=()):
    kind = TYPES[type]
    if command == "subscribe":
        await pb.subscribe(kind, on_message)
    elif command == "subscribe_results":
        await pb.subscribe_results(kind, on_result)
    elif command == "publish":
        for id in ids:
            await pb.publish(kind(id=id))
    elif command == "publish_numbers":
        meta = {"array": numpy.array([[1, 2], [3, 4]]), "big": 2**70, "nan": float("nan"), "low": float("-inf")}
        await pb.publish(shop.Order(id="numbers", amount=2**53 + 1, meta=meta))


async def main():
    if port := os.environ.get("MQTT_PORT"):
        # The async MQTT client takes no address from the environment or from connect(), and would use port 1883.
        Mosquitto.__init__ = functools.partialmethod(Mosquitto.__init__, port=int(port))
    await pb.connect()
    while line := await asyncio.to_thread(sys.stdin.readline):
        await obey(**json.loads(line))
        report(event="done")


asyncio.run(main())
