"""Fill the cache on all cores, so that no test waits for the compiler."""

from testbed.channel import link
from testbed.kernels.compiling import prepare
from testbed.receiver.warm import receiver_tasks
from testbed.waveform.frame import warm_up_frames

prepare([*receiver_tasks("turbo"), link.warm_up, warm_up_frames])
