"""Where snapshots come from: a receiver, a recording, the simulator. Nothing here needs Qt."""
