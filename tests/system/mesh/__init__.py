"""What the tests build their networks from."""

from .network import Mesh
from .node import Node, ctl
from .system import free_port, isolate, wait_for

__all__ = ["Mesh", "Node", "ctl", "free_port", "isolate", "wait_for"]
