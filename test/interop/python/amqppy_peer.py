"""An amqppy service that takes commands on stdin and reports on stdout, one JSON object a line."""

import json
import os
import sys

import amqppy

BROKER = os.environ["BROKER"]


def report(**event):
    sys.stdout.write(json.dumps(event) + "\n")
    sys.stdout.flush()


def on_topic(exchange, routing_key, headers, body):
    report(event="message", key=routing_key, headers=headers, body=body)


def on_request(exchange, routing_key, headers, body):
    report(event="message", key=routing_key)
    numbers = json.loads(body)
    return numbers["dividend"] / numbers["divisor"]


def obey(command, **arguments):
    if command == "add_topic":
        amqppy.Worker(BROKER).add_topic(on_topic_callback=on_topic, **arguments).run_async()
    elif command == "add_request":
        amqppy.Worker(BROKER).add_request(on_request_callback=on_request, **arguments).run_async()
    elif command == "publish":
        amqppy.Topic(BROKER).publish(**arguments)
    elif command == "request":
        # An Rpc object serves one request only.
        return amqppy.Rpc(BROKER).request(**arguments)


for line in sys.stdin:
    try:
        report(event="done", value=obey(**json.loads(line)))
    except Exception as error:
        report(event="done", raised=type(error).__name__, text=str(error))
