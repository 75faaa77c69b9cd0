"""The live service: continuous trading over HTTP and WebSockets. `server.py` puts it together."""
