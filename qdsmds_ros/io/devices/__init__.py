"""Live devices on serial ports, sockets and MQTT, for the node and for `qdsmds listen`.

A connection gives text, and a `Reader` keeps it open on a thread of its own. A `Device` turns that
text into measurements and says what is wrong.
"""
