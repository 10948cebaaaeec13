"""Jobs and studies in Redis. Each operation is one Lua script, so it happens whole or not at all.

lua/keys.lua names the keys, lua/lifecycle.lua is the state machine, and records.py is the format.
"""
