"""One Python worker in a process of its own, as a runner's PROCESS environment starts it.

This is what the entry point of Beam's containers does, less installing packages and restarting.
"""

import argparse
import os

import grpc
from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
from apache_beam.runners.worker import sdk_worker_main
from google.protobuf import json_format

from tests.runners import tripwire


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--id", type=lambda text: text.strip("'"))  # Prism adds the quotes.
    parser.add_argument("--provision_endpoint")
    flags, _ = parser.parse_known_args()

    with grpc.insecure_channel(flags.provision_endpoint) as channel:
        service = beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
        request = beam_provision_api_pb2.GetProvisionInfoRequest()
        job = service.GetProvisionInfo(request, metadata=[("worker_id", flags.id)]).info

    os.environ.update(
        WORKER_ID=flags.id,
        PIPELINE_OPTIONS=json_format.MessageToJson(job.pipeline_options),
        CONTROL_API_SERVICE_DESCRIPTOR=str(job.control_endpoint),
        LOGGING_API_SERVICE_DESCRIPTOR=str(job.logging_endpoint),
        RUNNER_CAPABILITIES=" ".join(job.runner_capabilities),
    )
    tripwire.arm()
    sdk_worker_main.main([])


if __name__ == "__main__":
    main()
