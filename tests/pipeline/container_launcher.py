"""A run launcher that does what Kubernetes's does, with a process in the place of a pod."""

import os
import subprocess

from dagster._core.launcher import RunLauncher
from dagster._grpc.types import ExecuteRunArgs
from dagster._serdes import ConfigurableClass


class ContainerLauncher(RunLauncher, ConfigurableClass):
    """Starts each run through the image's entrypoint, which gives it a new, empty home."""

    def __init__(self, inst_data=None):
        super().__init__()
        self._inst_data = inst_data

    @property
    def inst_data(self):
        return self._inst_data

    @classmethod
    def config_type(cls):
        return {}

    @classmethod
    def from_config_value(cls, inst_data, config_value):
        return cls(inst_data)

    def launch_run(self, context):
        run = context.dagster_run
        arguments = ExecuteRunArgs(run.job_code_origin, run.run_id, self._instance.get_ref())
        subprocess.Popen([os.environ["ENTRYPOINT"], *arguments.get_command_args()])

    def terminate(self, run_id):
        return False
