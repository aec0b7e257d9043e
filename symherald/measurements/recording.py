from .parameters import read_gate as read_gate
