"""Live devices on serial ports, sockets and MQTT, for the node and for `qdsmds listen`.

A connection gives bytes, and a `Reader` keeps it open on a thread of its own. A `Device` cuts each
sender's bytes into lines, turns those into measurements, and says what is wrong.
"""
