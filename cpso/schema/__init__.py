"""Requests and replies, which the library, the service and the client share."""
