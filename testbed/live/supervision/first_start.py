"""Have the kernels that a live command needs at hand before any radio is opened."""

from testbed.channel import link
from testbed.kernels.compiling import Progress, Task, prepare
from testbed.live.plan import Plan
from testbed.receiver.warm import receiver_tasks
from testbed.waveform.frame import warm_up_frames


def prepare_kernels(plan: Plan, progress: Progress) -> None:
    """The child processes inherit them."""
    tasks: list[Task] = receiver_tasks(plan.settings.receiver.detector) if plan.receive else []
    if plan.transmit and plan.settings.radio_for("tx").backend == "loopback":
        tasks.append(link.warm_up_usual)
    prepare([*tasks, warm_up_frames], progress)
