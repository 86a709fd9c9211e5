"""Complete the environment ahead of its first use: `python -m qdsmds_ros.standalone`."""

from qdsmds_ros.standalone.executables import prepare_or_exit

prepare_or_exit()
