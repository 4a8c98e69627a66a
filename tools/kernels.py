"""Jupyter kernels forked from a process that has already imported the large libraries.

Those imports take longer than most notebooks do. Each notebook still gets a process of its
own, and imports dpdwald itself.
"""

import multiprocessing
import os
from typing import Any

from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    [
        "ipykernel.kernelapp",
        "formulaic",
        "matplotlib.figure",
        "scipy.stats",
        "sympy",
        __name__,
    ]
)


def serve(connection_file: str, folder: str) -> None:
    import matplotlib
    from ipykernel.kernelapp import IPKernelApp

    os.setsid()  # the manager signals the kernel's whole process group
    os.chdir(folder)
    matplotlib.use("module://matplotlib_inline.backend_inline")
    IPKernelApp.launch_instance(["-f", connection_file, "--HistoryManager.enabled=False"])


class Fork:
    """A forked kernel, with as much of Popen's interface as a provisioner uses."""

    stdin = stdout = stderr = None

    def __init__(self, connection_file: str, folder: str) -> None:
        self.process = FORKS.Process(target=serve, args=(connection_file, folder))
        self.process.start()
        self.pid, self.kill = self.process.pid, self.process.kill
        self.terminate = self.process.terminate

    def poll(self) -> int | None:
        return self.process.exitcode

    wait = poll  # which the provisioner calls only once the process has ended


class Provisioner(LocalProvisioner):
    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        self.process = Fork(cmd[cmd.index("-f") + 1], options["cwd"])
        self.pid = self.pgid = self.process.pid
        return self.connection_info


class ForkingManager(AsyncKernelManager):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.provisioner = Provisioner(kernel_spec=self.kernel_spec, parent=self)
