"""Scenarios, and the runner that analyses their simulated studies.

``runner`` draws a ``scenario`` into a ``batch``, and applies ``analyses``, whose table is the place
to add one. ``risks`` does that for studies like a real one, and ``programme`` for the thesis's.
"""
